"""The mistakes that people make, and the real extremes that look like them."""

import numpy as np
import pandas as pd
import pytest

from grlit import AdditiveGRALasso, CellCleaner, RefinedGRALasso, qn
from grlit.datasets import contaminate, load_boston, make_regression

regressors = pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])
all_three = pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso, CellCleaner])
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Replacing wrong cells")


@regressors
@pytest.mark.parametrize("seed", range(4))
def test_no_skewed_tail_excuses_a_gross_value(cls, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.lognormal(3, 0.6, 300), rng.standard_normal((300, 3))])
    y = 0.2 * X[:, 0] + rng.standard_normal(300)
    model = cls().fit(X, y)
    for value in (100 * np.median(X[:, 0]), 999, -999, 1e9, 1e300):
        assert y.min() < model.predict([[value, 0, 0, 0]])[0] < y.max(), value
    assert model.predict([[60, 0, 0, 0]])[0] == pytest.approx(12, abs=1)


def days(rng, day):
    X = pd.DataFrame({"day": day, "other": rng.uniform(-2, 2, len(day))})
    return X, 0.1 * X.day + X.other + 0.3 * rng.standard_normal(len(day))


@regressors
@pytest.mark.parametrize("order", ["in order", "shuffled", "uneven", "downwards"])
def test_a_trend_runs_on(cls, order):
    rng = np.random.default_rng(0)
    day, later = np.arange(100.0), np.arange(100.0, 301)
    if order == "shuffled":
        day = rng.permutation(day)[:80]
    if order == "uneven":
        day = np.sort(rng.uniform(0, 100, 100))
    if order == "downwards":
        day, later = -day, -later
    model, (X, y) = cls().fit(*days(rng, day)), days(rng, later)
    np.testing.assert_allclose(model.predict(X), y, atol=2)
    assert model.predict(X.tail(1)) == pytest.approx(model.predict(X)[-1])
    assert model.outliers(X=X.tail(1).assign(day=9999)).column.tolist() == ["day"]


@all_three
def test_a_column_that_has_drifted_is_named(cls, table):
    X, y = table
    model = cls().fit(X, y)
    use, remedy = (
        (model.transform, "fit again") if cls is CellCleaner else (model.predict, "clean=False")
    )
    with pytest.warns(UserWarning, match=f"100% of the cells.*column 'x1'.*{remedy}"):
        use(X.assign(x1=X.x1 + 12))
    use(contaminate(X, 0.05, 8, random_state=0))


@pytest.mark.parametrize("high", [4, -4, 5])
@pytest.mark.parametrize("seed", range(4))
def test_twin_sensors_vouch_for_each_other(seed, high):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 6))
    X[:, 1] = X[:, 0] + 0.1 * rng.standard_normal(300)
    X = 500 + 30 * X
    model = RefinedGRALasso().fit(X, X[:, 0] - X[:, 1] + 0.3 * rng.standard_normal(300))
    row = 500 + 30 * np.array([[high, high - 0.1, 0, 0, 0, 0]])
    assert model.predict(row)[0] == pytest.approx(3, abs=1)
    np.testing.assert_array_equal(CellCleaner().fit(X).transform(row), row)
    row[0, 1] = 500
    assert model.outliers(X=row).column.tolist() == [0]


@all_three
@pytest.mark.parametrize("code", [-999, 9999, 7777])
@pytest.mark.parametrize("share", [0.31, 0.6])
def test_a_common_code_is_as_good_as_missing(cls, code, share):
    X, y, _ = make_regression(300, 6, coef=[2, -1], random_state=0)
    coded = np.zeros(X.shape, bool)
    coded[: round(300 * share), 0] = True
    model, reference = (cls().fit(np.where(coded, value, X), y) for value in (code, np.nan))
    listed = model.outliers().query("value == @code")
    assert len(listed) == coded.sum() and set(listed.reason) == {"code for unknown"}
    use, truth = ("transform", X) if cls is CellCleaner else ("predict", y)
    errors = [
        np.mean((getattr(fit, use)(np.where(coded, value, X)) - truth) ** 2)
        for fit, value in [(model, code), (reference, np.nan)]
    ]
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize("dry", [0.7, 0.85])
def test_showers_are_kept(dry):
    rng, changed = np.random.default_rng(0), []
    for _ in range(10):
        X = rng.standard_normal((400, 4))
        X[:, 0] = (rng.random(400) > dry) * rng.gamma(0.7, 10, 400)
        changed += list((CellCleaner().fit_transform(X) != X)[X[:, 0] > 0, 0])
    assert np.mean(changed) < 0.03


def people(n=300):
    rng = np.random.default_rng(0)
    height = rng.normal(172, 9, n).round()
    weight = (0.9 * (height - 100) + rng.normal(0, 6, n)).round(1)
    return pd.DataFrame({"height": height, "weight": weight, "pulse": rng.normal(70, 8, n).round()})


@pytest.mark.parametrize(
    ("typed", "reason", "exact"),
    [
        (lambda x: 10 * x, "10 times too large", True),
        (lambda x: x / 100, "100 times too small", True),
        (lambda x: -x, "sign flipped", True),
        (lambda x: x / 2.54, "2.54 times too small (inches and centimetres?)", True),
        (lambda x: 0 * x, "zero for unknown", False),
        (lambda x: 0 * x - 999, "code for unknown", False),
        (lambda x: 0 * x + np.inf, "infinite", False),
        (lambda x: x + 1000, "too high for its column", False),
    ],
)
def test_each_kind_of_mistake_is_named_and_undone(typed, reason, exact):
    clean, rows = people(), np.arange(0, 300, 30)
    X = clean.copy()
    X.loc[rows, "height"] = typed(X.height[rows])
    cleaner = CellCleaner().fit(X)
    listed = cleaner.outliers().query("column == 'height'").set_index("row").sort_index()
    assert listed.index.tolist() == rows.tolist() and set(listed.reason) == {reason}
    np.testing.assert_allclose(listed.expected, clean.height[rows], atol=1e-9 if exact else 15)
    np.testing.assert_array_equal(cleaner.fit_transform(X).height[rows], listed.expected)
    pd.testing.assert_frame_equal(cleaner.outliers(X=X), cleaner.outliers())


def test_a_zero_that_the_row_explains_is_no_code():
    rng = np.random.default_rng(0)
    cars = rng.choice([0, 1, 2], 400, p=[0.1, 0.4, 0.5])
    X = pd.DataFrame({"cars": cars, "garage": (cars > 0) * rng.normal(30 + 8 * cars, 3)})
    wrong = np.flatnonzero(cars == 2)[:4]
    X.loc[wrong, "garage"] = 0
    assert sorted(CellCleaner().fit(X).outliers().row) == wrong.tolist()


def test_the_order_of_many_columns_does_not_matter():
    clean = make_regression(100, 1200, rho=0.9, random_state=0)[0]
    X, order = (
        contaminate(clean, 0.03, 3, random_state=1),
        np.random.default_rng(2).permutation(1200),
    )
    proba = CellCleaner().fit(X).cell_proba_
    np.testing.assert_allclose(
        CellCleaner().fit(X[:, order]).cell_proba_, proba[:, order], atol=1e-5
    )
    assert np.mean(proba[X != clean] > 0.5) > 0.6


@pytest.mark.parametrize("seed", range(4))
def test_a_frequent_far_value_that_its_rows_predict_is_no_code(seed):
    """A quarter of Boston's tracts really do have the tax rate 666."""
    clean = load_boston()[0]
    X = contaminate(clean, 0.05, kinds=["decimal", "code", "zero"], random_state=seed)
    assert np.mean(CellCleaner().fit(X).cell_proba_.tax[X.tax == 666] > 0.5) < 0.05


@pytest.mark.parametrize("cls", [CellCleaner, RefinedGRALasso])
def test_a_long_real_tail_wins_trust_among_wrong_cells(cls):
    X, y = load_boston()
    clean = ((X - X.median()) / qn(X.to_numpy())).to_numpy()
    typed = contaminate(clean, 0.05, 10, relative=False, random_state=0)
    false_alarms = (cls().fit(typed, y).cell_proba_ > 0.5) & (typed == clean)
    assert false_alarms.sum(axis=0).max() < 0.025 * len(X)


def test_a_listed_cell_inside_its_range_is_explained():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((300, 3)), columns=["x", "a", "b"])
    y = 3 * X.x + 0.3 * rng.standard_normal(300)
    X.loc[:7, "x"] = -np.sign(X.x[:8]) * rng.uniform(1, 1.8, 8)
    X[["a", "b"]] = contaminate(X[["a", "b"]], 0.1, 4, random_state=rng)  # a table with mistakes
    X.loc[20:39, "x"] += 8
    found = RefinedGRALasso().fit(X, y).outliers().query("column == 'x'")
    inside = found.evidence[found.row < 20]
    assert len(inside) and inside.str.endswith(", but the response contradicts it").all()
    assert not found.evidence[found.row.between(20, 39)].str.contains("but").any()


def test_an_island_that_y_confirms_is_kept_in_new_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(50, 5, (1200, 2))
    X[::30, 0] = rng.normal(120, 2, 40)
    model = RefinedGRALasso().fit(X[:600], (X[:, 0] + rng.standard_normal(1200))[:600])
    assert model.outliers().empty and model.outliers(X=X[600:]).empty
