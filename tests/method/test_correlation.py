import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

import grlit
from grlit.datasets import load_boston, make_regression

METHODS = ["gaussian", "spearman", "quadrant", "gk"]
CELLS = st.one_of(st.floats(), st.integers(-2, 2).map(float))
TABLES = arrays(
    float, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=12), elements=CELLS
)


def scores_by_scipy(X):
    ranks = stats.rankdata(X, axis=0, nan_policy="omit")
    return np.nan_to_num(stats.norm.ppf(ranks / (1 + (~np.isnan(X)).sum(axis=0))))


def test_gr_corr_matches_r(reference):
    X, y = load_boston(raw=True)
    expected = reference("gr_corr_boston.csv", index_col=0).rename_axis(None)
    pd.testing.assert_frame_equal(grlit.gr_corr(X.assign(medv=y)), expected, atol=1e-13, rtol=0)


@given(TABLES)
def test_scores_match_scipy_on_any_floats(X):
    np.testing.assert_allclose(grlit.normal_scores(X), scores_by_scipy(X), atol=1e-12)


@pytest.mark.parametrize("n", [256, 257, 140_000])
def test_scores_match_scipy_on_long_awkward_columns(n):
    rng = np.random.default_rng(n)
    z = rng.standard_normal(n)
    wild_middle = np.where(np.arange(n) == n // 2, 1e300, z)
    gaps = np.where(z > 1, np.nan, z)
    X = np.column_stack([z, z + 1e12, z * 1e-300, z.round(), np.exp(30 * z), wild_middle, gaps])
    np.testing.assert_allclose(grlit.normal_scores(X), scores_by_scipy(X), atol=1e-10)


@pytest.mark.filterwarnings("ignore:Constant")
@pytest.mark.parametrize("method", METHODS)
@given(X=TABLES)
def test_any_table_gives_a_correlation_matrix(method, X):
    R = grlit.robust_corr(X, method)
    np.testing.assert_allclose(R, R.T, atol=1e-12)
    assert (R.diagonal() == 1).all() and np.linalg.eigvalsh(R)[0] > -1e-10


@pytest.mark.parametrize("method", METHODS)
def test_columns_observed_on_disjoint_rows(method, table):
    X, _ = table
    X.loc[:49, "x0"] = X.loc[50:, "x1"] = np.nan
    R = grlit.robust_corr(X, method)
    assert abs(R.loc["x0", "x1"]) < 0.05 and np.linalg.eigvalsh(R)[0] > -1e-12


@pytest.mark.parametrize("method", METHODS)
def test_consistent_at_the_normal_and_free_of_units(method):
    X = make_regression(n=40_000, p=3, coef=0, rho=-0.7, random_state=0)[0]
    R = grlit.robust_corr(X, method)
    np.testing.assert_allclose(R[0], [1, -0.7, 0.49], atol=0.02)
    np.testing.assert_allclose(
        grlit.robust_corr(X * [1e13, 1e-13, 3] + [0, 0, 5], method), R, atol=1e-6
    )


def test_spearman_is_the_transform_of_scipys(table):
    X = table[0].round(1)
    expected = 2 * np.sin(np.pi / 6 * stats.spearmanr(X).statistic)
    np.testing.assert_allclose(grlit.robust_corr(X, "spearman"), expected, atol=1e-12)


def test_only_ranks_matter(table):
    X, _ = table
    pd.testing.assert_frame_equal(grlit.gr_corr(np.exp(5 * X)), grlit.gr_corr(X))


def test_empty_rows_change_no_matrix(table):
    X, _ = table
    for function in (grlit.gr_corr, grlit.gr_cov):
        pd.testing.assert_frame_equal(function(X.reindex(range(-3, 100))), function(X))


def test_labels_are_kept(table):
    X = table[0].set_axis(range(200, 100, -1))
    scores = grlit.normal_scores(X)
    assert scores.index.equals(X.index) and scores.columns.equals(X.columns)
    pd.testing.assert_series_equal(grlit.normal_scores(X.x3), scores.x3)
    assert grlit.normal_scores(X.x3.to_list()).shape == (100,)


def test_covariance_of_a_dummy_and_a_constant(table):
    X = table[0].assign(x0=lambda X: X.x0 > 0, x1=2.0)
    with pytest.warns(UserWarning, match="'x1'"):
        S = grlit.gr_cov(X)
    assert S.loc["x0", "x0"] == pytest.approx(X.x0.var(ddof=0)) and not S.x1.any()


@pytest.mark.parametrize(
    "function", [grlit.gr_corr, grlit.gr_cov, lambda X: grlit.robust_corr(X, "gk")]
)
def test_a_matrix_too_large_for_memory_is_refused_at_once(function):
    with pytest.raises(MemoryError, match=r"2,000,000 × 2,000,000.*GB.*limit.*GRScreen"):
        function(np.zeros((2, 2_000_000)))


def test_a_variance_that_overflows_is_refused(table):
    with pytest.raises(ValueError, match="'x2' overflows"):
        grlit.gr_cov(table[0].assign(x2=table[0].x2 * 1e200))


def test_unknown_method(table):
    with pytest.raises(ValueError, match=r"method must be one of 'gaussian'.*'kendall'"):
        grlit.robust_corr(table[0], "kendall")
