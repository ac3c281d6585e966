"""The solvers against optimality conditions, brute force and other libraries."""

from itertools import combinations, islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import kendalltau
from sklearn import linear_model
from sklearn.model_selection import KFold

from grlit.baselines import ALasso, Lasso, MMALasso, MMRegression, MMRidge, SparseLTS, rlars
from grlit.baselines.bisquare import C_BREAKDOWN, C_EFFICIENT, EXACT, m_scale
from grlit.baselines.descent import descend_s
from grlit.baselines.fast_s import exact_fits, independent, reweighted_step, with_intercept
from grlit.baselines.lasso import choose, ridge_path
from grlit.baselines.mm_ridge import mm_ridge
from grlit.baselines.shooting import choose_by_bic, kendall
from grlit.baselines.standardise import robust_units, standardise
from grlit.inputs.folds import make_folds
from grlit.inputs.rows import check_training

seeds = st.integers(0, 2**32 - 1)


def rho(u):
    return 1 - np.maximum(1 - u**2, 0) ** 3


def sample(seed, n=60, p=6):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return rng, X, 2 + X[:, 0] - X[:, 1] + 0.5 * rng.standard_normal(n)


@given(seeds, st.floats(-6, 6), st.floats(-8, 8), st.floats(0.1, 0.5))
def test_m_scale_solves_its_equation_from_any_guess(seed, size, guess, share):
    residuals = 10**size * np.random.default_rng(seed).standard_cauchy(41)
    scale = m_scale(residuals, 41 * share, C_BREAKDOWN, 10**guess)
    assert rho(residuals / (C_BREAKDOWN * scale)).mean() == pytest.approx(share, abs=1e-8)


def test_m_scale_of_an_exact_fit():
    assert m_scale(np.repeat([0.0, 5.0], [6, 4]), 5.0, C_BREAKDOWN, 1.0) == EXACT


@given(seeds)
def test_a_reweighted_step_is_weighted_least_squares(seed):
    rng, X, y = sample(seed)
    design, weights, beta = with_intercept(X.T), rng.random(60), rng.standard_normal(7)
    residuals = y - beta @ design
    reweighted_step(design, weights, beta, residuals)
    expected = np.linalg.lstsq((design * weights**0.5).T, y * weights**0.5)[0]
    np.testing.assert_allclose(beta, expected, atol=1e-9)
    np.testing.assert_allclose(residuals, y - beta @ design, atol=1e-9)


@given(seeds)
def test_starts_pass_through_enough_rows_even_with_a_rare_dummy(seed):
    rng, X, y = sample(seed)
    X[:, 5] = np.arange(60) < 2
    design = with_intercept(X.T)
    exact = np.abs(y - exact_fits(design, y, rng.random((10, 7))) @ design) < 1e-7
    assert (exact.sum(axis=1) >= 7).all() and exact[:, :2].any(axis=1).all()


def test_a_shared_wrong_row_does_not_make_columns_dependent():
    _, X, _ = sample(0)
    X[0, :2] = 1e8
    X[:, 4] = X[:, 2] - 2 * X[:, 3] + 1
    assert np.flatnonzero(~independent(with_intercept(X.T))).tolist() == [5]


@given(seeds)
def test_mm_is_affine_equivariant(seed):
    rng, X, y = sample(seed, p=3)
    y[:6] += 20
    mix, shift = np.eye(3) + np.tril(rng.standard_normal((3, 3)), -1), rng.standard_normal(3)
    plain, moved = MMRegression().fit(X, y), MMRegression().fit(X @ mix, 3 * y + X @ shift)
    np.testing.assert_allclose(mix @ moved.coef_, 3 * plain.coef_ + shift, atol=1e-3)


def gradient(model, X, y, scale=None):
    """Minus half the gradient of the mean loss, and the slopes, in standardised units."""
    scales = robust_units(np.column_stack([y, X]))[1]
    residuals = y - model.predict(X)
    width = C_EFFICIENT * (scale or model.scale_)
    pull = residuals * np.maximum(1 - (residuals / width) ** 2, 0) ** 2
    assert abs(pull.mean()) < 1e-4
    return pull @ X / (len(y) * scales[0] * scales[1:]), model.coef_ * scales[1:] / scales[0]


@pytest.mark.parametrize("p", [6, 90])
@pytest.mark.parametrize("lam", [None, 0.3])
def test_mm_ridge_is_a_stationary_point(p, lam):
    _, X, y = sample(1, p=p)
    y[:5] += 20
    model = MMRidge(lam).fit(X, y)
    units = standardise(data := check_training(MMRidge(), X, y))
    working = mm_ridge(units.Xt, units.y, make_folds(5, data), np.random.default_rng(0)).scale
    pull, slopes = gradient(model, X, y, working * units.scale[0])
    assert lam in (None, model.lambda_)
    np.testing.assert_allclose(pull, model.lambda_ * slopes, atol=1e-4)


@pytest.mark.parametrize("lam", [None, 0.02])
def test_mm_alasso_meets_its_optimality_conditions(lam):
    _, X, y = sample(1)
    y[:5] += 20
    model = MMALasso(lam).fit(X, y)
    pull, slopes = gradient(model, X, y)
    bound, on = model.lambda_ / np.abs(gradient(MMRegression().fit(X, y), X, y)[1]), slopes != 0
    assert on[:2].all() and (np.abs(pull[~on]) < bound[~on]).all()
    np.testing.assert_allclose(pull[on], (bound * np.sign(slopes))[on], rtol=0.02, atol=1e-4)


def test_a_general_optimiser_cannot_improve_the_s_ridge():
    _, X, y = sample(2, p=3)
    beta = np.array([2.0, 1, -1, 0])
    loss, _ = descend_s(X.T.copy(), y, beta, 28.0, 3.0, 1000, 1e-12)

    def objective(b):
        return 60 * m_scale(y - b[0] - X @ b[1:], 28.0, C_BREAKDOWN, 1.0) ** 2 + 3 * b[1:] @ b[1:]

    assert minimize(objective, beta).fun == pytest.approx(loss, rel=1e-6)


def test_sparse_lts_finds_the_best_of_all_subsets():
    _, X, y = sample(3, n=10, p=2)
    y[0] += 9

    def objective(rows):
        Z, v = X[rows] - X[rows].mean(axis=0), y[rows] - y[rows].mean()
        Z /= np.linalg.norm(Z, axis=0)
        coef = linear_model.Lasso(0.05 / 2, tol=1e-12).fit(Z, v).coef_
        return np.sum((v - Z @ coef) ** 2) + 8 * 0.05 * np.abs(coef).sum()

    best = min(map(list, combinations(range(10), 8)), key=objective)
    model = SparseLTS(0.05).fit(X, y)
    assert model.subset_.tolist() == best
    assert model.objective_ == pytest.approx(objective(best), rel=1e-5)


@given(seeds)
def test_with_pearson_correlations_the_order_is_that_of_lars(seed):
    _, X, y = sample(seed, p=8)
    X = X + 0.5 * X[:, [7]]
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rlars, "winsorised_corr", lambda Xt, v: Xt @ v / len(v))
        order = list(islice(rlars.lars_order(X.T, y), 3))
    assert order == linear_model.lars_path(X, y, max_iter=3)[1]


def test_kendall_matches_scipy_with_ties_and_on_a_long_table():
    for n, tolerance in [(50, 1e-12), (3000, 0.01)]:
        rng, X, y = sample(4, n=n)
        x = X[:, 0].round()
        tau = kendall(np.array([x, y, np.ones(n)]), rng)
        assert tau[0, 1] == pytest.approx(kendalltau(x, y).statistic, abs=tolerance)
        assert not tau[2].any()


@given(st.floats(-6, 6))
def test_the_shooting_bic_does_not_depend_on_the_unit(size):
    scales = 10**size * np.array([3, 2, 1.2, 1, 0.99, 0.9])
    assert choose_by_bic(scales, np.array([0, 1, 3, 5, 6, 15]), 100) == 3


def test_the_one_standard_error_rule():
    errors = np.array([[9, 2.9, 1, 3], [9, 2.9, 3, 3]])  # the best has mean 2 and standard error 1
    assert (choose(errors, "min"), choose(errors, "1se"), choose(errors[:1], "1se")) == (2, 1, 2)


@pytest.mark.parametrize("p", [6, 90])
def test_lasso_finds_the_minimum_of_scikit_learns_whole_path(p):
    _, X, y = sample(5, p=p)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    ours = Lasso(cv=KFold(5), rule="min").fit(X, y)
    theirs = linear_model.LassoCV(cv=KFold(5), eps=1e-3 if p < 60 else 1e-2, max_iter=10_000).fit(
        X, y
    )
    assert ours.lambda_ == pytest.approx(theirs.alpha_, rel=0.15)
    same = linear_model.Lasso(ours.lambda_, tol=1e-10).fit(X, y)
    np.testing.assert_allclose(ours.predict(X), same.predict(X), atol=1e-5)


def test_alasso_meets_its_optimality_conditions():
    _, X, y = sample(6)
    model = ALasso(0.01).fit(X, y)
    first = linear_model.LinearRegression().fit(X, y).coef_ * X.std(axis=0) / y.std()
    pull = np.abs((y - model.predict(X)) @ X * first) / (60 * X.std(axis=0))
    np.testing.assert_allclose(pull[model.support_], 0.01, rtol=1e-4)
    assert model.support_[:2].all() and (pull[~model.support_] < 0.01).all()


def test_the_wide_ridge_matches_scikit_learn():
    _, X, y = sample(7, p=90)
    expected = linear_model.Ridge(60 * 0.4, fit_intercept=False).fit(X, y).coef_
    np.testing.assert_allclose(ridge_path(X, y, np.array([0.4]))[:, 0], expected, atol=1e-10)
