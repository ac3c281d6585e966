"""AdditiveGRALasso as a user meets it."""

import warnings

import numpy as np
import pandas as pd
import pytest

from grlit import AdditiveGRALasso
from grlit.datasets import contaminate, make_regression
from grlit.plots import plot_effects

WARDS = {"east": 2.0, "west": 0.0, "$north$": -1.0}


def truth(X):
    return np.log(X.dose) + 2 * np.cos(X.hour) - X.age + X.ward.map(WARDS).astype(float).fillna(4)


@pytest.fixture(scope="module")
def study():
    rng, n = np.random.default_rng(0), 1600
    X = pd.DataFrame({"dose": rng.lognormal(size=n), "hour": rng.uniform(-3, 3, n)})
    X["age"], X["luck"] = rng.standard_normal((2, n))
    X["ward"], X["shift"] = rng.choice([*WARDS, None], n), pd.Categorical(rng.choice(12, n))
    y, typed = truth(X) + 0.5 * rng.standard_normal(n), X[:600].copy()
    typed.iloc[:, :4] = contaminate(
        typed.iloc[:, :4], 0.03, kinds=["code", "shift"], random_state=1
    )
    return AdditiveGRALasso().fit(typed, y[:600].rename("$y$")), X[600:]


def test_it_recovers_each_shape_despite_wrong_cells(study):
    model, new = study
    shapes = {"dose": "rising curve", "hour": "peaked", "age": "falling line", "ward": "4 levels"}
    table = model.summary()
    assert table["shape"].to_dict() == shapes and (table.probability > 0.99).all()
    assert np.mean((model.predict(new) - truth(new)) ** 2) < 0.06
    parts = np.array([np.log(new.dose).var(), 4 * np.cos(new.hour).var(), new.age.var(), 3.69])
    np.testing.assert_allclose(table.share[list(shapes)], parts / parts.sum(), atol=0.04)
    assert model.transform(new).equals(new[model.selected_])
    assert model.score(new, truth(new)) > 0.99


def test_effects_add_up_and_do_not_run_away(study):
    model, new = study
    effects = model.effects(new)
    assert effects.columns.equals(new.columns) and effects.index.equals(new.index)
    np.testing.assert_allclose(effects.sum(axis=1) + model.intercept_, model.predict(new))
    far = model.predict(new.iloc[[0, 0]].assign(hour=[1e3, 1e9]), clean=False)
    assert abs(far[0] - model.predict(new[:1])[0]) < 8
    assert abs(model.predict(new[:1].assign(dose=1e3))[0] - model.predict(new[:1])[0]) < 8


def test_an_unseen_level_gets_an_average_effect_and_a_wider_interval(study):
    model, new = study
    rows = new.iloc[[0] * 5].assign(ward=[*WARDS, None, "south"])
    table = model.predict_interval(rows)
    assert table.prediction.iloc[4] == pytest.approx(table.prediction.iloc[:4].mean(), abs=0.5)
    assert (table.upper - table.lower).to_numpy().argmax() == 4


def test_rare_levels_are_shrunk():
    rng = np.random.default_rng(0)
    level = np.r_[np.repeat(np.arange(5), 50), np.repeat(np.arange(5, 45), 2)]
    X, y = (
        pd.DataFrame({"g": level.astype(str)}).radd("g"),
        2.0 * (level == 0) + rng.normal(size=330),
    )
    fitted, raw = (
        AdditiveGRALasso().fit(X, y).predict(X),
        pd.Series(y).groupby(level).transform("mean"),
    )
    assert fitted[250:].std() < 0.35 * raw[250:].std() and fitted[0] == pytest.approx(2, abs=0.4)


def test_identifiers_dates_and_near_equal_levels_are_named(table):
    X, y = table
    X = X.assign(
        id=[f"a{k}" for k in range(100)], day=pd.Timestamp("2020-01-01"), text="2021-03-04"
    )
    with pytest.warns(UserWarning, match="left out: 'id', 'day', 'text'"):
        assert AdditiveGRALasso().fit(X, y).selected_ == ["x0", "x1"]
    with pytest.warns(UserWarning, match="'town' differ only.*'Ely', 'ely '"):
        AdditiveGRALasso().fit(table[0].assign(town=["Ely", "ely ", "Rye", "Rye"] * 25), y)
    with pytest.raises(ValueError, match="only identifiers"), pytest.warns(UserWarning):
        AdditiveGRALasso().fit(X[["id"]], y)


def test_a_u_shape_is_found_among_many_columns():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((200, 200))
        model = AdditiveGRALasso().fit(X, X[:, 77] ** 2 + rng.standard_normal(200))
        assert model.summary()["shape"].to_dict() == {77: "U-shaped"}


def test_straight_truth_costs_little():
    f1, errors = [], []
    for seed in range(15):
        clean, y, beta = make_regression(1100, random_state=seed)
        model = AdditiveGRALasso().fit(contaminate(clean[:100], random_state=seed), y[:100])
        f1.append(2 * model.support_[:5].sum() / (model.support_.sum() + 5))
        errors.append(1 + np.mean((model.predict(clean[100:]) - clean[100:] @ beta) ** 2))
    assert np.mean(f1) >= 0.97 and np.mean(errors) <= 1.2


def test_the_picture_shows_the_effects_in_the_datas_units(study):
    model, new = study
    axes = {ax.get_xlabel(): ax for ax in plot_effects(model)}
    axes["ward"].figure.canvas.draw()
    assert list(axes) == list(model.summary().index)
    hours, curve = axes["hour"].lines[0].get_data()
    rows = new.iloc[[0] * 50].assign(hour=hours[-50:])
    np.testing.assert_allclose(curve[-50:], model.effects(rows).hour, atol=1e-3)  # unselected pairs
    assert len(axes["hour"].lines[-1].get_xdata()) == (model.cell_proba_.hour > 0.5).sum()
    labels = sorted(axes["ward"].get_xticklabels(), key=lambda label: label.get_position()[0])
    assert [label.get_text() for label in labels] == ["$north$", "west", "east", "(missing)"]
    with pytest.raises(ValueError, match="'absent'"):
        plot_effects(model, columns=["absent"])


def test_an_empty_model_can_be_drawn_and_summarised(table):
    model = AdditiveGRALasso().fit(table[0], np.random.default_rng(1).standard_normal(100))
    assert model.summary().empty and plot_effects(model)[0].texts[0].get_text().startswith(
        "No column"
    )
    assert len(plot_effects(model, columns=["x3"])[0].lines) >= 2


@pytest.mark.parametrize("clean", [True, False])
def test_a_batch_of_unseen_levels_is_named(study, clean):
    model, new = study
    with pytest.warns(UserWarning, match=r"In 100% of these rows, column 'ward' has a level"):
        model.predict(new.assign(ward="East"), clean=clean)
    with warnings.catch_warnings(action="error"):
        model.predict(new.assign(ward=new.ward.mask(new.index % 10 == 0, "south")), clean=clean)
        model.predict(new.assign(shift=99), clean=clean)  # it was not selected


@pytest.mark.parametrize("values", [30, 3000])  # a category, or else identifiers
@pytest.mark.filterwarnings("ignore:Columns of identifiers")
def test_numbers_with_a_unit_are_named(values):
    rng = np.random.default_rng(0)
    km = rng.integers(values, size=200)
    X = pd.DataFrame({"trip": [f"{k} km" for k in km], "dose": ["5 mg", "10 mg"] * 100})
    with pytest.warns(UserWarning, match="'trip' holds numbers with the unit 'km'") as caught:
        AdditiveGRALasso().fit(X, km + rng.standard_normal(200))
    assert not any("dose" in str(warning.message) for warning in caught)
    assert (X.trip.str.strip().str.removesuffix("km").astype(float) == km).all()


def test_unseen_levels_are_named_once_and_only_where_rows_are_predicted():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({0: rng.standard_normal(200), 1: ["east", "west"] * 100})
    y = X[0] + 3 * (X[1] == "east") + rng.standard_normal(200)
    model, new = AdditiveGRALasso().fit(X, y), X.replace(["east", "west"], "south")
    with pytest.warns(UserWarning, match="column 1 has a level") as caught:
        model.score(new, y)
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        model.transform(new)
        model.outliers(X=new)
