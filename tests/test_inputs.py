"""The corners of the input layer. tests/test_untidy.py puts the common cases to every estimator."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grlit import GRALasso
from grlit.datasets import contaminate, make_regression
from grlit.inputs.table import as_table

DAY = datetime.date(2020, 1, 1)


@given(st.lists(st.floats(), min_size=1, max_size=20))
def test_numbers_held_as_text_are_read_to_the_last_bit(values):
    column = pd.DataFrame({"x": [f" {value!r} " for value in values]})
    np.testing.assert_array_equal(as_table(column).values[:, 0], values)


@pytest.mark.parametrize(
    "X",
    [
        [[1, None], [True, "2.5"]],
        np.array([["1", ""], ["1", "2.5"]]),
        np.ma.masked_equal([[1, -9], [1, 2.5]], -9),
        np.ma.masked_array([["1", "?"], ["1", "2.5"]], [[0, 1], [0, 0]]),
        list(np.ma.masked_equal([[1, -9], [1, 2.5]], -9)),
        pl.DataFrame({"a": [True, True], "b": [None, 2.5]}),
        pd.DataFrame({"a": [1, 1], "b": pd.arrays.SparseArray([np.nan, 2.5])}),
        pd.DataFrame({"a": [b"1", b"1"], "b": pd.array([None, "2.5"], dtype="string")}),
    ],
)
def test_gaps_in_odd_containers(X):
    np.testing.assert_array_equal(as_table(X).values, [[1, np.nan], [1, 2.5]])


@pytest.mark.parametrize(
    "X",
    [
        np.array([[DAY], [DAY]], dtype="datetime64[ns]"),
        np.array([[1], [2]], dtype="timedelta64[ns]"),
        [[1, DAY], [2, DAY]],
        pd.DataFrame({"a": pd.period_range("2020", periods=2, freq="M")}),
        pd.DataFrame({"a": pd.date_range("2020", periods=2, tz="UTC")}),
        pd.DataFrame({"a": pd.array([DAY, DAY], dtype="date32[pyarrow]")}),
        pd.DataFrame({"a": ["2020_01", "2020_02"]}),
        pl.DataFrame({"a": ["1", "2"]}, schema={"a": pl.Categorical}),
        pl.DataFrame({"a": [DAY, DAY]}),
        pa.table({"a": pa.array([1, 2]).dictionary_encode()}),
    ],
)
def test_dates_and_categories_are_never_taken_for_numbers(X):
    with pytest.raises(ValueError, match="text, categorical or date"):
        as_table(X)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((2, 2, 2)), "3 dimensions"),
        ("table.csv", "is a str"),
        (pd.DataFrame({"a": ["3,5", "4,25"]}), "'3,5' in column 'a'"),
        (pd.DataFrame({"a": [1j, 2]}), "Complex"),
    ],
)
def test_other_refusals(X, message):
    with pytest.raises(ValueError, match=message):
        as_table(X)


def test_rows_dropped_from_one_side_only_are_never_paired_in_silence(table):
    X, y = table
    with pytest.raises(ValueError, match="some of the same labels in another order"):
        GRALasso().fit(X.drop(index=5), y.drop(index=70))
    with pytest.warns(UserWarning, match="paired by position"):
        GRALasso().fit(X.drop(index=0), y.drop(index=99))
    with warnings.catch_warnings(action="error"):  # no shared label contradicts the positions
        assert GRALasso().fit(X, y.set_axis(range(100, 200))).support_[:2].all()


def test_groups_must_pair_with_the_rows(table):
    groups = pd.Series(np.arange(100) % 7)
    for spoilt, message in [
        (groups[::-1], "another order"),
        (groups[1:], "100 rows and 99"),
        (groups.mask(groups == 0), "missing in 15 rows"),
        (groups % 2, "at least 5 groups"),
    ]:
        with pytest.raises(ValueError, match=message):
            GRALasso().fit(*table, groups=spoilt)


def test_no_seed_leaves_the_global_generator_alone(table):
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    GRALasso(random_state=None).fit(contaminate(make_regression()[0]), table[1])
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_contaminate_keeps_labels_and_its_input(table):
    X, _ = table
    original = X.copy()
    dirty = contaminate(X, share=0.1, random_state=0)
    pd.testing.assert_frame_equal(X, original)
    assert ((dirty != X).sum() == 10).all()
