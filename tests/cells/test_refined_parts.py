"""The refined estimator's numerical parts, against independent answers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import comb

from grlit.cells.margins import BINS, CURVES, SHAPES, Margins, fit_margins, fit_ruler, from_score
from grlit.cells.mixture import Mixture, Model, Problem, first_guess
from grlit.cells.search import Prices, sketch
from grlit.cells.suspects import BLOCK, Cells, fit_cell_model, link_columns, sweep
from grlit.datasets import make_regression

seeds = st.integers(0, 10_000)


def cell_model(z):
    none = np.zeros(z.shape[1], dtype=bool)
    return fit_cell_model(z, fit_margins(z, np.isfinite(z)), none, ~none)


@given(seeds)
def test_the_ruler_is_the_median_and_mad_of_the_finite_cells(seed):
    x = np.random.default_rng(seed).standard_normal(51)
    ruler = fit_ruler(np.r_[x, np.nan, np.inf][:, None])
    distances = np.sort(np.abs(x - np.median(x)))
    assert ruler.centre[0] == np.median(x) and not ruler.lumpy[0]
    assert ruler.scale[0] == pytest.approx(distances[25] / stats.norm.ppf(0.75))


@pytest.mark.parametrize("shape", range(len(SHAPES)))
def test_each_curve_has_the_right_moments_and_density(shape):
    curve = np.flatnonzero(CURVES.shape == shape)[:1]
    margins = Margins(curve, np.zeros((1, 2), dtype=bool), np.full(BINS, 0.5 / BINS))

    def value(u):
        return CURVES.shift[curve] + CURVES.scale[curve] * from_score(u, *SHAPES[shape])

    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    values, weights = value(0.7 + 0.6 * nodes), weights / weights.sum()
    mean, var = margins.moments(np.array([[0.7]]), np.array([[0.36]]))
    assert mean.item() == pytest.approx(weights @ values, rel=1e-5)
    assert var.item() == pytest.approx(weights @ (values - weights @ values) ** 2, rel=1e-5)

    grid = np.linspace(-3, 3, 2001)
    z = value(grid)
    u, wrong = margins.scores(z[:, None])
    np.testing.assert_allclose(u[:, 0], grid, atol=1e-5)
    mass = np.diff(z[[0, -1]] / (np.abs(z[[0, -1]]) + 4)) / 2
    assert np.trapezoid(wrong[:, 0], grid) == pytest.approx(mass.item(), rel=1e-3)


def test_margins_learn_the_skew_and_the_share_of_wrong_cells():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 6))
    X[:, 0], X[:, 1] = np.exp(X[:, 0]), -np.exp(X[:, 1])
    X[:150] = 20
    z = fit_ruler(X).standardise(X)
    margins = fit_margins(z, np.isfinite(z))
    assert margins.heavy.tolist() == [[False, True], [True, False]] + [[False, False]] * 4
    assert margins.wrong[-10:].sum() == pytest.approx(0.075, abs=0.005)


@given(seeds)
def test_a_sweep_regresses_and_a_second_undoes_it(seed):
    A = np.random.default_rng(seed).standard_normal((20, 4))
    table = A.T @ A
    for j in (0, 1, 2):
        sweep(table, j)
    sweep(table, 1)
    slopes, (squares,), *_ = np.linalg.lstsq(A[:, [0, 2]], A[:, 3])
    np.testing.assert_allclose(table[3, [0, 2, 3]], [*slopes, squares], atol=1e-10)


def test_links_stay_right_beyond_the_first_block():
    u = np.random.default_rng(0).standard_normal((200, BLOCK + 100))
    u[:, -1] = 0.8 * u[:, -7] + 0.6 * u[:, -1]
    p, helpers = u.shape[1], np.ones(u.shape[1], dtype=bool)
    assert link_columns(u, np.ones_like(u), helpers)[0][-1, :3].tolist() == [p - 1, p - 7, -1]
    helpers[-7] = False
    assert link_columns(u, np.ones_like(u), helpers)[0][-1, 1] == -1


def test_stand_ins_are_the_normal_conditional_moments():
    z = make_regression(n=20_000, p=3, coef=1, rho=0.7, random_state=0)[0]
    cells = cell_model(z).judge(np.array([[1, np.nan, 0.5], [1, np.nan, np.nan], [1, np.nan, 50]]))
    np.testing.assert_allclose(cells.mean[:, 1], [0.7 * 1.5 / 1.49, 0.7, 0.7], atol=0.03)
    np.testing.assert_allclose(cells.var[:, 1], [0.51 / 1.49, 0.51, 0.51], atol=0.04)


def test_a_narrowed_model_judges_its_columns_alike():
    z = make_regression(n=200, p=30, rho=0.7, random_state=0)[0]
    z[::7, 5], z[::5, 4] = 7, np.nan
    model, columns = cell_model(z), np.array([20, 5])
    kept, narrow = model.narrow(columns)
    assert len(kept) < 10
    whole, part = model.judge(z), narrow.judge(z[:, kept].copy())
    np.testing.assert_allclose(part.proba[:, :2], whole.proba[:, columns])
    np.testing.assert_allclose(part.mean[:, :2], whole.mean[:, columns])


@given(seeds)
def test_the_e_step_equals_the_sum_over_all_sets(seed):
    rng = np.random.default_rng(seed)
    z, mean = rng.standard_normal((2, 12, 5))
    proba, var = rng.uniform(0.1, 0.9, (2, 12, 5))
    proba[:, 4], z[:, 4] = 1, mean[:, 4]  # a fifth, missing, cell needs no enumeration
    y, coef, share = rng.normal(0, 3, 12), rng.uniform(1, 2, 6), rng.uniform(0.5, 1, (5, 2))
    problem = Problem(Cells(z, proba, mean, var), y, np.ones(12))
    fit = Mixture(problem, np.arange(5)).expect(Model(np.arange(5), coef, 0.5, share, 0.1))

    prior = proba * np.select([z < mean, z > mean], [share[:, 0], share[:, 1]], 1)
    stray = 0.1 * stats.cauchy.pdf(y, 0, 2)
    total, wrong, scores = stray.copy(), stray[:, None] * prior, np.zeros((12, 6))
    for M in map(np.array, product([False, True], repeat=5)):
        x, v = np.c_[np.where(M, mean, z), np.ones(12)], 0.5 + (M * var) @ coef[:5] ** 2
        w = 0.9 * np.where(M, prior, 1 - prior).prod(axis=1) * stats.norm.pdf(y, x @ coef, v**0.5)
        total += w
        wrong += np.outer(w, M)
        scores += x * (w * (y - x @ coef) / v)[:, None]
    assert fit.loglik == pytest.approx(np.log(total).sum())
    np.testing.assert_allclose(fit.proba, wrong / total[:, None], atol=1e-9)
    np.testing.assert_allclose(fit.stray, stray / total, atol=1e-9)
    np.testing.assert_allclose(fit.scores, scores / total[:, None], atol=1e-9)


def test_with_nothing_in_doubt_the_mixture_and_its_sketch_are_least_squares():
    X, y, _ = make_regression(n=40, p=5, coef=3, random_state=0)
    problem = Problem(Cells(X, 0 * X, 0 * X, 1 + 0 * X), y, np.zeros(40))
    active = np.array([0, 1])
    start = replace(first_guess(problem, active, np.ones(40, dtype=bool)), noise=9.0)
    fit = Mixture(problem, active).fit(start, tol=1e-14)
    coef, (squares,), *_ = np.linalg.lstsq(np.c_[X[:, :2], np.ones(40)], y)
    np.testing.assert_allclose(fit.model.coef, coef, rtol=1e-6)
    assert fit.model.noise == pytest.approx(squares / 37, rel=1e-5)

    swapped = sketch(fit, X, np.ones(5, dtype=bool)).toggled(2).toggled(0).model(fit)
    coef, (squares,), *_ = np.linalg.lstsq(np.c_[X[:, 1:3], np.ones(40)], y)
    assert swapped.active.tolist() == [1, 2]
    np.testing.assert_allclose([*swapped.coef, swapped.noise], [*coef, squares / 37], rtol=1e-5)


def test_prices_follow_the_formula():
    prices = Prices(100, np.arange(200) < 10, np.ones(200))

    def price(columns):
        return prices.of_tally(prices.tallies[columns].sum(axis=0))

    formula = 3 * (np.log(100) + 1) + 2 * np.log(comb(10, 2) * 190 * 200 / 10)
    assert price([0, 1, 50]) == pytest.approx(formula * 100 / (100 - 0.75 * 3 - 2))
    assert price([]) == 0 and price(list(range(51))) == np.inf
    assert price([0, 1, 50]) - price([0, 1]) > 2 * np.log(
        190
    )  # an unrelated column earns no rebate
