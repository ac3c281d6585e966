"""A computed column is no witness for its sources, and follows them wherever they are repaired."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import monte_carlo
from grlit import AdditiveGRALasso, CellCleaner, RefinedGRALasso, RefinedGRALassoClassifier
from grlit.plots import plot_cell

pytestmark = pytest.mark.filterwarnings("ignore:Replacing wrong cells")

FORMS = {
    "square": lambda X: X.age**2,
    "root": lambda X: np.sqrt(X.age),
    "inverse": lambda X: 1 / X.age,
    "logarithm": lambda X: np.log(X.age).round(3),
    "exponential": lambda X: np.exp(X.age / 300),
    "standardised": lambda X: (X.age - 50.3) / 11.1,
    "centred square": lambda X: (X.age - 50) ** 2,
    "saturating": lambda X: X.age / (X.age + 30),
    "ratio": lambda X: X.age / X.weight,
    "log ratio": lambda X: np.log(X.age / X.weight),
    "like a BMI": lambda X: (1e4 * X.age / X.height**2).round(1),
    "signed product": lambda X: X.age * X.noise,
    "with a dummy": lambda X: X.age * X.smokes,
    "with a level": lambda X: X.age * (X.town == "Ely"),
    "sum": lambda X: X.age + X.weight,
    "difference": lambda X: X.height - X.age,
    "mean": lambda X: ((X.age + X.weight + X.height) / 3).round(2),
}
each_form = pytest.mark.parametrize("form", FORMS)


def people(seed=0, n=300):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {"age": rng.normal(50, 11, n).clip(18), "height": rng.normal(170, 9, n)}
    ).round()
    X["weight"] = rng.normal(X.height - 95, 10).round(1)
    X["noise"], X["smokes"] = rng.standard_normal(n).round(2), 1.0 * (np.arange(n) % 3 == 0)
    return X.assign(town=np.resize(["Ely", "Rye"], n))


def slipped(X, rows=4):
    return X.assign(age=X.age.mask(X.index < rows, 10 * X.age))


@each_form
@pytest.mark.parametrize("place", [0, 6])
def test_a_wrong_source_is_listed_once_and_its_column_follows(form, place):
    true = people()
    X = slipped(true)
    X.insert(place, "c", FORMS[form](X))
    cleaner = CellCleaner().fit(X)
    assert cleaner.computed_.index.tolist() == ["c"] and "age" in cleaner.computed_.sources["c"]
    for listed in (cleaner.outliers(), cleaner.outliers(X=X)):
        listed = listed[listed.row < 4]
        assert sorted(listed.row) == [0, 1, 2, 3] and set(listed.column) == {"age"}
        assert set(listed.suspects) == {"c"}
    for cleaned in (cleaner.transform(X), CellCleaner().fit_transform(X)):
        np.testing.assert_allclose(cleaned.c[:4], FORMS[form](true)[:4], rtol=1e-3, atol=1e-9)


@each_form
def test_a_column_that_was_computed_before_the_mistake_exposes_it(form):
    X = people()
    X["c"] = FORMS[form](X)
    row = X.query("30 < age < 45 and smokes and town == 'Ely' and abs(noise) > 1").index[0]
    X.loc[row, "age"] += 28  # which is plausible by itself
    listed = CellCleaner().fit(X).outliers().set_index("row").loc[[row]]
    assert {"age", "c"} & {*listed.column, *listed.suspects.iloc[0].split(", ")}


def test_measurements_that_agree_closely_are_not_computed():
    rng = np.random.default_rng(1)
    X = people().assign(again=lambda X: rng.normal(X.weight, 0.3).round(1))
    X["trend"], X["other"] = rng.exponential(size=(2, 300)).cumsum(axis=1)
    X["rare"] = X.age * 0 + (np.arange(300) < 30) * rng.normal(size=300)
    found = CellCleaner().fit(X).computed_
    assert found.empty and found.columns.tolist() == ["sources", "formula", "holds"]


def test_chains_of_formulas_and_many_powers():
    X = slipped(true := people())

    def extended(X):
        X = X.assign(cube=X.age**3, log=np.log(X.age), square=X.age**2, total=X.age + X.weight)
        return X.assign(share=X.weight / X.total)

    cleaner = CellCleaner().fit(extended(X))
    assert cleaner.computed_.index.tolist() == ["cube", "log", "square", "total", "share"]
    assert set(cleaner.outliers().column) == {"age"}
    pd.testing.assert_frame_equal(cleaner.transform(extended(X)), extended(true))


def test_a_wide_table_is_searched():
    X = np.random.default_rng(0).normal(50, 5, (150, 600)).round(1)
    X[:, 7], X[:, 400] = X[:, 300] / X[:, 555], X[:, 1] + X[:, 2]
    assert CellCleaner().fit(X).computed_.sources.to_dict() == {7: [300, 555], 400: [1, 2]}


def test_gaps_are_filled_in_step_in_both_directions():
    true = people().assign(c=FORMS["square"])
    X = true.copy()
    X.loc[:9, "c"] = X.loc[5:14, "age"] = np.nan
    cleaned = CellCleaner().fit_transform(X)
    np.testing.assert_allclose(cleaned.c, cleaned.age**2)
    np.testing.assert_allclose(cleaned.age[10:], true.age[10:])


@pytest.mark.parametrize(("verdict", "age"), [(91, 91), ("right", 535), ("wrong", None)])
def test_it_follows_a_verdict(verdict, age):
    X = people()
    X.loc[3, "age"] = 535
    X["c"] = X.age**2
    verdicts = pd.DataFrame({"row": [3], "column": "age", "value": 535, "verdict": verdict})
    cleaner = CellCleaner(verdicts=verdicts)
    for cleaned in (cleaner.fit_transform(X), cleaner.transform(X)):
        assert cleaned.age[3] == age if age else 40 < cleaned.age[3] < 60
        assert cleaned.c[3] == cleaned.age[3] ** 2
    assert 3 not in cleaner.outliers().row.tolist()
    if verdict == 91:
        y = np.random.default_rng(1).normal(cleaned.c / 100)
        model = RefinedGRALasso(verdicts=verdicts).fit(X, y)
        for clean in (True, False):
            assert model.predict(X, clean=clean)[3] == pytest.approx(82.8, abs=1)


def test_it_follows_a_declared_code():
    X = people()
    X.loc[:89, "age"] = 999
    cleaned = CellCleaner(missing_values=[999]).fit_transform(X.assign(c=X.age**2))
    assert cleaned.age.max() < 100 and (cleaned.c == cleaned.age**2).all()


def test_a_trusted_column_stays_a_witness():
    X = slipped(people()).assign(c=FORMS["square"])
    cleaner = CellCleaner(trusted=["c"]).fit(X)
    assert cleaner.computed_.empty and cleaner.transform(X).c.equals(X.c)


@pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso, RefinedGRALassoClassifier])
def test_a_regression_fits_and_predicts_as_on_the_clean_table(cls):
    true = people(n=500).assign(c=FORMS["ratio"])
    y = np.random.default_rng(1).normal(8 * true.c)
    y = y > y.mean() if cls is RefinedGRALassoClassifier else y
    X = slipped(true, 15).assign(c=FORMS["ratio"])
    model = pickle.loads(pickle.dumps(cls().fit(X, y)))
    fit = "decision_function" if cls is RefinedGRALassoClassifier else "predict"
    expected = getattr(cls().fit(true, y), fit)(true)
    assert np.abs(getattr(model, fit)(X) - expected)[:15].mean() < 0.2 * expected.std()
    listed = model.outliers().query("row < 15")
    assert len(listed) == 15 and set(listed.column) == {"age"} and (listed.influence > 0).all()


@pytest.mark.parametrize("wrong", [1, 20])
@pytest.mark.parametrize("form", ["square", "logarithm", "ratio"])
@monte_carlo("runs, least", (4, 3), (50, 45))
def test_a_treatments_interval_covers(form, wrong, runs, least):
    covered = 0
    for seed in range(runs):
        rng, X = np.random.default_rng([seed, 1]), people(seed, 400)[["age", "weight"]]
        c = FORMS[form](X)
        push = (X.age - 50) / 11 + (c - c.mean()) / c.std()
        t = push / 2 > rng.logistic(size=400)
        X = X.assign(age=X.age.mask(X.index < wrong, 10 * X.age + 5), t=t)
        model = RefinedGRALasso(treatment="t").fit(X.assign(c=FORMS[form]), rng.normal(t + push))
        covered += model.summary().lower["t"] < 1 < model.summary().upper["t"]
    assert covered >= least


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_newtons_steps_settle_though_a_repair_makes_them_swing():
    rng, X = np.random.default_rng([15, 1]), people(15, 400)[["age"]]
    push = (X.age - 50) / 11 + (X.age**2 - np.mean(X.age**2)) / (X.age**2).std()
    t = push / 2 > rng.logistic(size=400)
    X = X.assign(age=X.age.mask(X.index < 1, 10 * X.age + 5), t=t, weight=people(15, 400).weight)
    X = X[["age", "weight", "t"]].assign(c=FORMS["square"])
    model = RefinedGRALasso(treatment="t").fit(X, rng.normal(t + push))
    assert model.params_["t"] == pytest.approx(1, abs=0.35)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([-2, -1, 1, 2]), st.sampled_from([1e-6, 1, 1e9]))
def test_whatever_is_repaired_a_product_that_held_still_holds(seed, power, unit):
    rng = np.random.default_rng(seed)
    X = (
        unit
        * rng.lognormal(0, 0.4, (120, 3))
        * rng.choice([1, 100, np.nan], (120, 3), p=[0.94, 0.03, 0.03])
    )
    cleaned = CellCleaner().fit_transform(np.column_stack([X, X[:, 0] * X[:, 1] ** power]))
    np.testing.assert_allclose(cleaned[:, 3], cleaned[:, 0] * cleaned[:, 1] ** power, rtol=1e-4)


def test_a_wrong_computed_cell_gets_its_formulas_value_and_any_can_be_drawn():
    X = slipped(people()).assign(c=FORMS["signed product"])
    true = X.c[30]
    X.loc[30, "c"] += 900
    cleaner = CellCleaner().fit(X)
    assert cleaner.transform(X).c[30] == pytest.approx(true)
    assert "computed from other cells" in plot_cell(cleaner, 0, "c").get_title()
