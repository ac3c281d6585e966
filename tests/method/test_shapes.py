"""Columns that are not bell-shaped get their right slopes, or a warning that names them."""

import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from grlit import GRALasso
from grlit.datasets import contaminate, load_boston, make_regression
from grlit.method.misfit import MisfitWarning

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = {
    "doses": ([0, 1, 10, 100], 0.1),
    "doubling doses": (2 ** np.arange(10), 0.02),
    "dummy": ([0, 1], 20),
    "overwhelming dummy": ([0, 1], -500),
    "rare dummy": ([0] * 19 + [1], 20),
}


def with_levels(kind, n=300):
    """Return X, y = slope · x0 + x1 + noise, and the least squares slopes."""
    rng, (levels, slope) = np.random.default_rng(0), LEVELS[kind]
    X = rng.standard_normal((n, 8))
    X[:, 0] = rng.choice(levels, n)
    y = 3 + slope * X[:, 0] + X[:, 1] + rng.standard_normal(n)
    return X, y, np.linalg.lstsq(np.column_stack([X[:, :2], np.ones(n)]), y)[0][:2]


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("options", [{}, {"correlation": "spearman", "scale": "mad"}])
def test_few_levels_get_the_least_squares_slope(kind, options):
    X, y, exact = with_levels(kind)
    model = GRALasso(**options).fit(X, y)
    assert model.selected_ == [0, 1]
    assert model.coef_[0] == pytest.approx(exact[0], rel=0.06) and 0.5 < model.coef_[1] < 1.2
    assert np.mean((y - model.predict(X)) ** 2) < 1.3
    table = model.summary()
    assert ((table.lower < exact) & (exact < table.upper)).all()


@pytest.mark.parametrize("cell", [999, -np.inf, np.nan])
def test_wrong_and_missing_cells_in_a_dummy_leave_its_slope(cell):
    X, y, exact = with_levels("dummy")
    X[:15, 0] = cell
    assert GRALasso().fit(X, y).coef_[0] == pytest.approx(exact[0], rel=0.03)


def test_a_code_among_doses_is_no_dose():
    X, y, exact = with_levels("doses")
    X[:15, 0] = 9999
    assert GRALasso().fit(X, y).coef_[0] == pytest.approx(exact[0], rel=0.06)


def test_the_intervals_of_a_strong_dummy_cover():
    hits = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        X = np.column_stack([rng.random(100) < 0.4, rng.standard_normal(100)])
        table = GRALasso(0, kappa=1).fit(X, X @ [20, 1] + rng.standard_normal(100)).summary()
        hits.append((table.lower < [20, 1]) & ([20, 1] < table.upper))
    assert np.mean(hits, axis=0).min() >= 0.88  # three standard errors below 0.95


@pytest.mark.parametrize("kind", ["doses", "dummy"])
def test_a_response_that_is_only_the_levels(kind):
    X, slope = with_levels(kind)[0], LEVELS[kind][1]
    with pytest.warns(UserWarning, match="two values") if kind == "dummy" else nullcontext():
        model = GRALasso().fit(X, y := 3 + slope * X[:, 0])
    np.testing.assert_allclose(model.predict(X), y, rtol=0.01)


def test_constraints_and_units_apply_to_few_levels_too():
    X, y, _ = with_levels("doses")
    capped = GRALasso(0.1, kappa=1, constraints=lambda beta: [beta[0] <= 0.05]).fit(X, y)
    assert capped.coef_[0] == pytest.approx(0.05)
    units = np.r_[1e-13, np.ones(7)]
    rescaled = GRALasso().fit(X * units, y * 1e9).coef_ * units / 1e9
    np.testing.assert_allclose(rescaled, GRALasso().fit(X, y).coef_, rtol=1e-6)


@pytest.mark.parametrize("stretch", [np.exp, lambda z: -np.exp(-z), lambda z: np.sinh(2 * z)])
def test_a_long_tail_that_wrecks_the_fit_is_named(stretch):
    X, y, _ = make_regression(300, 6, coef=2, rho=0, noise=0.5, random_state=0)
    X = pd.DataFrame(X).add_prefix("x").assign(x1=lambda X: stretch(1.3 * X.x1))
    with pytest.warns(MisfitWarning, match=r"bell-shaped: column 'x1'\. .*logarithm"):
        assert GRALasso().fit(X, y).score(X, y) < 0


def test_a_skewed_response_is_named():
    X, y, _ = make_regression(300, 6, coef=1, noise=0.2, random_state=0)
    with pytest.warns(MisfitWarning, match=r"bell-shaped: y\."):
        GRALasso().fit(X, np.exp(1.5 * y))


@pytest.mark.parametrize("share", [0, 0.02, 0.1, 0.2])
@pytest.mark.parametrize("one_sided", [False, True])
def test_normal_columns_raise_no_warning(share, one_sided):
    for seed in range(60):
        rng, n, size = np.random.default_rng(seed), (30, 100, 400)[seed % 3], 2 + seed % 10
        clean, y, _ = make_regression(n, 15, coef=(1, 5, 12, 5)[seed % 4], random_state=rng)
        X = contaminate(clean, share, size, random_state=rng)
        X = np.where(one_sided & (clean != X), np.abs(X), X)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = GRALasso().fit(X, y)
        # In 30 rows, wrong cells can pass for real ones in a fit that is worse than the median.
        assert not caught or (n == 30 and model.score(X, y) < 0)


def test_skewed_columns_that_fit_well_raise_no_warning():
    X, y = load_boston()
    assert GRALasso().fit(X, y).score(X, y) > 0.6


def test_a_missing_intercept_is_pointed_out_only_if_it_matters(table):
    X, y = table
    assert GRALasso(fit_intercept=False).fit(X, y).score(X, y) > 0.8
    level = np.arange(100) % 3
    for cells, response in [(X, y + 5), (np.eye(3)[level], 10 * (level + 1) + X.x0)]:
        with pytest.warns(MisfitWarning, match="drops an intercept"):
            assert GRALasso(fit_intercept=False).fit(cells, response).intercept_ == 0
