import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from grlit import GRALasso
from grlit.datasets import contaminate, make_regression
from grlit.method.alasso import ConvexSolver, adaptive_weights, ridge
from grlit.method.correlation import score_columns
from grlit.method.loss import loss_of_rows
from grlit.method.path import PathSolver, largest_penalty
from grlit.method.tuning import lambda_grid


def problem(n, p, rho=0.5, seed=0):
    X, y, _ = make_regression(n, p, coef=min(p, 5), rho=rho, random_state=seed)
    scores = score_columns(np.column_stack([y, contaminate(X, random_state=seed + 1)]))
    loss = loss_of_rows(scores[:, 0], scores[:, 1:])
    return loss, adaptive_weights(ridge(loss, 1.0))


def worst_breach(loss, weights, n, lams, coefs):
    g = (loss.v - coefs @ loss.W.T) * loss.weight @ loss.W
    t = np.outer(lams / (2 * n), np.minimum(weights, 1e300))
    return np.where(coefs == 0, np.abs(g) - t, np.abs(g - t * np.sign(coefs))).max()


@settings(max_examples=150)
@given(
    n=st.integers(5, 60),
    p=st.integers(1, 150),
    rho=st.sampled_from([0, 0.5, -0.9, 0.999, 1]),
    seed=st.integers(0, 999),
    fold=st.booleans(),
)
def test_the_path_meets_the_optimality_conditions(n, p, rho, seed, fold):
    loss, weights = problem(n, p, rho, seed)
    weights[3:4], weights[5:6] = 0, np.inf
    loss = loss.on_rows(np.arange(n)[n // 4 :]) if fold else loss
    lams = largest_penalty(loss, weights, n) * np.geomspace(1, 1e-5, 15)
    solver = PathSolver(loss, weights, n)
    coefs = np.vstack([solver.solve(part).dense(p) for part in np.split(lams, [4, 5])])
    assert worst_breach(loss, weights, n, lams, coefs) < 1e-8
    assert not coefs[:, 5:6].any()


def test_a_cold_start_grows_its_working_set():
    loss, weights = problem(150, 600)
    lams = np.array([1e-4])
    solver = PathSolver(loss, weights, 150)
    assert worst_breach(loss, weights, 150, lams, solver.solve(lams).dense(600)) < 1e-8
    assert 96 < solver.size < 600


@pytest.mark.parametrize(("n", "p", "rho"), [(100, 20, 0.5), (40, 90, 0.5), (60, 30, 0.95)])
def test_both_solvers_agree(n, p, rho):
    loss, weights = problem(n, p, rho)
    lams = lambda_grid(largest_penalty(loss, weights, n), n, p)[::4]
    fast, exact = (
        kind(loss, weights, n).solve(lams).dense(p) for kind in (PathSolver, ConvexSolver)
    )
    np.testing.assert_allclose(fast, exact, atol=1e-5, rtol=0)
    np.testing.assert_array_equal(fast != 0, exact != 0)


def test_cvxpy_on_a_singular_correlation(table):
    X, y = table
    coef = GRALasso(lam=5, kappa=1, solver="cvxpy").fit(X.assign(x7=X.x0), y).coef_
    assert not coef[2:7].any()
    assert coef[0] + coef[7] == pytest.approx(1, abs=0.3)


def test_stopping_early_warns():
    loss, weights = problem(50, 30, rho=0.99)
    with pytest.warns(ConvergenceWarning, match="1 sweeps"):
        PathSolver(loss, weights, 50, max_sweeps=1).solve(np.array([1e-3]))


@pytest.mark.parametrize("options", [{}, {"lam": 1e-3}, {"reweight_folds": True}])
def test_a_wide_fit_forms_no_square_matrix(options):
    X, y, _ = make_regression(40, 6000, random_state=0)
    GRALasso(**options).fit(X[:, :100], y)  # compile first
    tracemalloc.start()
    GRALasso(**options).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 10
