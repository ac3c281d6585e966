import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import NotFittedError

from estimators import monte_carlo
from grlit import GRALasso, qn, robust_corr
from grlit.datasets import make_regression
from grlit.method.variance import integrated_variance

pytestmark = pytest.mark.filterwarnings("error")
COLUMNS = ["coef", "estimate", "std_error", "lower", "upper"]
OPTIONS = [
    {},
    {"scale": "pn"},
    {"scale": "mad"},
    {"correlation": "spearman"},
    {"correlation": "quadrant"},
    {"correlation": "gk"},
]


def unpenalised(**options):
    return GRALasso(lam=0, init="ols", **options)


def blank(X, share, rng):
    return np.where(rng.random(X.shape) < share, np.nan, X)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("p", [8, 60])
def test_estimate_is_the_unpenalised_fit_on_the_selected_columns(options, p):
    X, y, _ = make_regression(100, p, coef=[2, -2], rho=0, random_state=0)
    X = pd.DataFrame(X * np.arange(1, p + 1)).add_prefix("x")
    model = GRALasso(lam=3.0, kappa=0.5, **options).fit(X, y)
    summary = model.summary()
    assert list(summary.columns) == COLUMNS and list(summary.index) == model.selected_
    assert {"x0", "x1"} <= set(summary.index)
    np.testing.assert_array_equal(summary.coef, model.coef_[model.support_])
    alone = unpenalised(**options).fit(X[model.selected_], y)
    np.testing.assert_allclose(summary.estimate, alone.coef_, rtol=1e-5)


def test_columns_that_the_fit_skips_do_not_shift_the_others(table):
    X, y = table
    wider = X.assign(dropped=y, constant=1.0)[["dropped", "constant", *X.columns]]
    with pytest.warns(UserWarning, match="Constant"):
        model = GRALasso(penalty_factor={"dropped": np.inf}).fit(wider, y)
    pd.testing.assert_frame_equal(model.summary(), GRALasso().fit(X, y).summary())


@pytest.mark.parametrize(
    ("coef", "rho"),
    [((3, 1.5, 0.2), 0.5), ((60, 1, 0), 0.5), ((3, -3, 1), 0.95)],
    ids=["strong and weak", "one column nearly determines y", "opposite signs"],
)
@monte_carlo("runs, within", (200, 0.05), (1500, 0.025))
def test_intervals_cover(coef, rho, runs, within):
    rng, hits = np.random.default_rng(11), np.zeros(3)
    for _ in range(runs):
        X, y, beta = make_regression(400, 3, coef=coef, rho=rho, random_state=rng)
        lower, upper = unpenalised().fit(X, y).summary().to_numpy()[:, -2:].T
        hits += (lower <= beta) & (beta <= upper)
    np.testing.assert_allclose(hits / runs, 0.95, atol=within)


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@monte_carlo("runs, within", (50, 0.35), (200, 0.2))
def test_standard_errors_match_the_spread_of_the_estimates(
    options, missing, monkeypatch, runs, within
):
    rng, coef = np.random.default_rng(12), np.array([2, 1, 0.3])

    def summary(n):
        X, y, _ = make_regression(n, 3, coef=coef, random_state=rng)
        return unpenalised(**options).fit(blank(X, missing, rng), y).summary()

    predicted = summary(30_000).std_error * np.sqrt(30_000 / 1000)
    monkeypatch.setattr("grlit.method.summary._standard_errors", lambda *_: 1.0)  # for speed
    estimates = np.array([summary(1000).estimate for _ in range(runs)])
    np.testing.assert_allclose(estimates.std(axis=0), predicted, rtol=within)
    assert (np.abs(estimates.mean(axis=0) - coef) < 2 * within * predicted).all()


@pytest.mark.parametrize(
    ("correlation", "variance"),
    [("gaussian", 1), ("spearman", np.pi**2 / 9), ("quadrant", np.pi**2 / 4), ("gk", 1 / 0.8227)],
)
def test_variance_at_independence_is_the_known_inverse_efficiency(correlation, variance):
    found = integrated_variance(np.eye(2), np.eye(1), np.ones(2), correlation, "qn")
    np.testing.assert_allclose(found, variance, rtol=0.03)


def test_a_column_without_effect_gets_the_least_squares_error():
    X, y, _ = make_regression(5000, 3, coef=[1, 1, 0], random_state=1)
    design = np.column_stack([X, np.ones(5000)])
    noise = np.linalg.lstsq(design, y)[1][0] / (5000 - 4)
    expected = np.sqrt(noise * np.linalg.inv(design.T @ design)[2, 2])
    assert unpenalised().fit(X, y).summary().std_error[2] == pytest.approx(expected, rel=0.03)


def test_a_dummy_gets_about_the_least_squares_error():
    rng = np.random.default_rng(2)
    X = np.column_stack([rng.random(4000) < 0.3, rng.standard_normal(4000)])
    row = unpenalised().fit(X, X.sum(axis=1) + rng.standard_normal(4000)).summary().loc[0]
    assert row.std_error == pytest.approx(1 / np.sqrt(4000 * 0.21), rel=0.08)
    assert abs(row.estimate - 1) < 3 * row.std_error


@given(st.floats(0.01, 0.999))
def test_interval_is_students(level):
    X, y, _ = make_regression(12, 2, coef=2, random_state=3)
    summary = unpenalised().fit(X, y).summary(level)
    expected = stats.t.interval(level, 9, summary.estimate, summary.std_error)
    np.testing.assert_allclose([summary.lower, summary.upper], expected)


@given(st.integers(0, 1000), st.integers(-12, 12), st.integers(-12, 12))
def test_summary_follows_the_units(seed, x_power, y_power):
    X, y, _ = make_regression(40, 3, coef=2, random_state=seed)
    units = np.array([10.0**x_power, 1, 1])
    plain = unpenalised().fit(X, y).summary()
    scaled = unpenalised().fit(X * units, y * 10.0**y_power).summary()
    np.testing.assert_allclose(scaled.mul(units / 10.0**y_power, axis=0), plain, rtol=1e-6)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "0.9", None])
def test_bad_level(table, level):
    with pytest.raises(ValueError, match=r"level must be .* > 0 and < 1"):
        GRALasso().fit(*table).summary(level)


def test_needs_a_fit():
    with pytest.raises(NotFittedError):
        GRALasso().summary()


def test_empty_model(table):
    summary = GRALasso(lam=1e9).fit(*table).summary()
    assert summary.empty and list(summary.columns) == COLUMNS


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_copies_get_no_estimate_and_do_not_harm_the_rest(table, options):
    X, y = table
    X = X[["x0", "x1"]]
    model = GRALasso(constraints=lambda beta: [beta >= 0.1], lam=1.0, kappa=0.1, **options)
    with pytest.warns(UserWarning, match="'x0', 'copy'.*collinear"):
        summary = model.fit(X.assign(copy=2 * X.x0), y).summary()
    unknown = summary.loc[["x0", "copy"]]
    assert unknown.estimate.isna().all()
    assert (unknown.lower == -np.inf).all() and (unknown.upper == np.inf).all()
    expected = unpenalised(**options).fit(X, y).summary().loc["x1"]
    np.testing.assert_allclose(summary.loc["x1"][1:3], expected[1:3], rtol=0.03)


@pytest.mark.parametrize("p", [9, 10, 500])
def test_as_many_columns_as_rows(p):
    X, y, _ = make_regression(10, p, random_state=4)
    model = GRALasso(lam=1.0, kappa=1.0, penalty_factor=np.zeros(p)).fit(X, y)
    with pytest.warns(UserWarning, match="10 rows are too few"):
        summary = model.summary()
    assert summary.estimate.isna().all() and np.isinf(summary.std_error).all()
    assert len(pickle.dumps(model._evidence)) < 10_000


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_y_equal_to_a_column(table, options):
    X, _ = table
    row = unpenalised(**options).fit(X[["x0"]], -3 * X.x0).summary().loc["x0"]
    assert row.estimate == pytest.approx(-3) and row.std_error < 1e-3


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_disjoint_and_infinite_cells(options):
    X, y, _ = make_regression(4000, 3, coef=3, rho=0, random_state=6)
    X[:2000, 0] = X[2000:, 1] = np.nan
    X[3000, 0] = np.inf
    with pytest.warns(UserWarning, match="Some of 0, 1 are never observed in the same row"):
        summary = unpenalised(**options).fit(X, y).summary()
    assert (abs(summary.estimate - 1) < 4 * summary.std_error).all()
    assert summary.std_error.max() < 0.1


def test_estimate_ignores_constraints(table):
    X, y = table
    summary = GRALasso(lam=2.0, constraints=lambda beta: [beta <= 0.5]).fit(X, y).summary()
    R = robust_corr(X[summary.index].assign(y=y)).to_numpy()
    free = np.linalg.solve(R[:-1, :-1], R[:-1, -1]) * qn(y) / qn(X[summary.index])
    np.testing.assert_allclose(summary.estimate, free)
    assert summary.coef.max() < 0.501 < summary.estimate.max()


@pytest.mark.parametrize("names", [["<b>é $x_1$</b>", "=A1"], [("a", 1), ("a", 2)], [7, 3]])
def test_names_are_kept_as_typed(table, names):
    X, y = table
    summary = unpenalised().fit(X[["x0", "x1"]].set_axis(names, axis=1), y).summary()
    assert list(summary.index) == names and "<b>" not in summary._repr_html_()


def test_a_fit_keeps_no_rows():
    X, y, _ = make_regression(20_000, 5, random_state=5)
    model = GRALasso().fit(blank(X, 0.1, np.random.default_rng(5)), y)
    stored = pickle.dumps(model)
    assert len(stored) < 20_000
    pd.testing.assert_frame_equal(pickle.loads(stored).summary(), model.summary())
