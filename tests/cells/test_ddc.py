import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz

from grlit import DDC
from grlit.cells.ddc import _median


def correlated(n=200, p=10, seed=0):
    root = np.linalg.cholesky(toeplitz(0.9 ** np.arange(p)))
    return np.random.default_rng(seed).standard_normal((n, p)) @ root.T


def test_agrees_with_r_on_the_breast_cancer_genes(shared):
    expected = pd.read_csv(shared / "data" / "ddc_breast_std_residuals.csv")
    genes = pd.read_csv(shared / "data" / "breastcancer_screened.csv", index_col=0)
    ddc = DDC().fit(genes[expected.columns])
    assert np.corrcoef(np.ravel(ddc.residuals_), np.ravel(expected))[0, 1] > 0.9999
    assert 0.04 < ddc.flags_.to_numpy().mean() < 0.05
    assert ddc.flags_.sum(axis=1).idxmax() == 54
    assert ddc.row_flags_[ddc.row_flags_].index.tolist() == [53, 54, 65]


@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, 1.0, np.nan]), max_size=60))
def test_median_is_numpys(values):
    values = np.array([*values, 2.0])
    assert_allclose(_median(values, np.empty(len(values))), np.nanmedian(values), 1e-15, 1e-300)


def test_flags_a_cell_that_is_odd_only_beside_its_row():
    X = correlated()
    X[0] = 1.5
    X[0, 4] = -1.5
    ddc = DDC().fit(X)
    assert np.flatnonzero(ddc.flags_[0]).tolist() == [4]
    assert ddc.residuals_[0, 4] < 0
    assert 0.7 < ddc.transform(X)[0, 4] == ddc.expected_[0, 4]


@pytest.mark.parametrize("quantile", [0.9, 0.99])
def test_clean_normal_cells_are_flagged_at_the_stated_rate(quantile):
    X = np.random.default_rng(0).standard_normal((5000, 4))
    assert DDC(quantile).fit(X).flags_.mean() == pytest.approx(1 - quantile, rel=0.2)


def test_flags_a_row_that_is_wrong_throughout():
    X = correlated(p=30)
    X[7] = 2 * (-1) ** np.arange(30)
    flags = DDC().fit(X).row_flags_
    assert flags[7] and flags.mean() < 0.04


def test_transform_touches_only_flagged_and_missing_cells_and_keeps_labels():
    X = pd.DataFrame(correlated(), index=np.arange(200) + 1000).add_prefix("x")
    X.iloc[0, :3] = np.nan, np.inf, -1e308
    before, ddc = X.copy(), DDC()
    cleaned = ddc.fit_transform(X)
    pd.testing.assert_frame_equal(X, before)
    pd.testing.assert_frame_equal(cleaned != X, ddc.flags_ | X.isna())
    assert ddc.flags_.iloc[0, :3].tolist() == [False, True, True]
    assert np.isnan(ddc.residuals_.iloc[0, 0]) and cleaned.abs().max().max() < 5
    assert ddc.row_flags_.index.equals(X.index)


def test_new_rows_are_judged_one_by_one():
    ddc, truth = pickle.loads(pickle.dumps(DDC().fit(correlated()))), correlated(50, seed=1)
    new = truth.copy()
    new[:, 5] = 9
    cleaned = ddc.transform(new)
    assert np.corrcoef(cleaned[:, 5], truth[:, 5])[0, 1] > 0.8
    assert_allclose(np.vstack([ddc.transform(row[None]) for row in new]), cleaned)


@given(st.integers(0, 1000))
def test_units_signs_and_order_do_not_matter(seed):
    rng, X = np.random.default_rng(seed), correlated(61, 6, seed)
    units = rng.choice([-1e13, -1, 1e-13, 1e200], 6)
    rows, columns = rng.permutation(61), rng.permutation(6)
    moved = DDC().fit(((X + 3) * units)[rows][:, columns]).residuals_
    assert_allclose(moved, (DDC().fit(X).residuals_ * np.sign(units))[rows][:, columns], atol=1e-7)


def test_empty_rows_change_nothing():
    X = correlated()
    plain, padded = DDC().fit(X), DDC().fit(np.vstack([X, np.full((30, 10), np.nan)]))
    assert_allclose(padded.residuals_[:200], plain.residuals_)
    assert_array_equal(padded.row_flags_, np.r_[plain.row_flags_, np.zeros(30, bool)])


@pytest.mark.parametrize("share", [0.03, 0.2, 0.5, 0.8])
def test_a_dummy_survives_and_a_typo_in_it_does_not(share):
    X = correlated()
    X[:, 0] = X[:, 1] > np.quantile(X[:, 1], 1 - share)
    X[3, 0] = 999
    ddc = DDC().fit(X)
    assert np.flatnonzero(ddc.flags_[:, 0]).tolist() == [3]
    assert set(ddc.transform(X)[:, 0]) == {0, 1}


def test_a_column_of_mostly_zeros_keeps_its_other_values():
    X = correlated()
    X[:160, 0] = 0
    assert DDC().fit(X).flags_[160:, 0].mean() < 0.1


def test_copies_of_a_column_are_not_flagged_for_rounding():
    x = np.random.default_rng(0).uniform(size=200)
    assert not DDC().fit(np.c_[x, 0.1 * x + 7, -3 * x]).flags_.any()


def test_constant_and_empty_columns_are_named_and_filled():
    X = pd.DataFrame(correlated()).add_prefix("x").assign(same=5.0, gone=np.nan)
    X.loc[0, "same"] = np.nan
    with pytest.warns(UserWarning, match="'same', 'gone'") as caught:
        cleaned = DDC().fit_transform(X)
    assert len(caught) == 1
    assert (cleaned["same"] == 5).all() and (cleaned["gone"] == 0).all()


def test_the_shortlist_finds_the_neighbours_that_all_pairs_would(monkeypatch):
    X = correlated(100, 300)
    exact = DDC().fit(X).residuals_
    monkeypatch.setattr("grlit.cells.ddc.ALL_PAIRS_UP_TO", 200)
    assert np.corrcoef(DDC().fit(X).residuals_.ravel(), exact.ravel())[0, 1] > 0.999


def test_a_wide_table_needs_no_square_matrix():
    X = np.random.default_rng(0).standard_normal((10, 6000))
    DDC().fit(X[:, :5])  # compile first
    tracemalloc.start()
    ddc = DDC().fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 3 and np.isfinite(ddc.residuals_).all()


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [({"quantile": 99}, 9, "quantile"), ({"min_corr": -1}, 9, "min_corr"), ({}, 2, "at least 3")],
)
def test_bad_input_is_named(options, rows, message):
    with pytest.raises(ValueError, match=message):
        DDC(**options).fit(correlated(rows))
