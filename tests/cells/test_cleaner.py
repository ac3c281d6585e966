"""CellCleaner on frames as they come, its formulas, and the table that colours its findings."""

import pickle
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grlit import DDC, CellCleaner, RefinedGRALasso
from grlit.datasets import contaminate, make_regression
from grlit.datasets.synthetic import MISTAKES
from grlit.plots import highlight_cells, plot_cellmap

MASS = {"cat": 4, "fox": 7, "dog": 20, "ewe": 40, "doe": 60, "pig": 90}


@pytest.fixture
def animals():
    rng, n = np.random.default_rng(0), 200
    kind = rng.choice(list(MASS), n)
    frame = pd.DataFrame(
        {
            "name": [f"no. {k}" for k in range(n)],
            "kind": kind,
            "mass": pd.Series(kind).map(MASS) * rng.lognormal(0, 0.05, n),
            "legs": rng.integers(3, 5, n),
            "born": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 999, n), "D"),
            "tame": rng.random(n) < 0.5,
            "pen": pd.Categorical(rng.choice([1, 2, 3], n)),
            "zip": rng.choice(["02134", "10001"], n),
            "chip": 2**60 + np.arange(n),
        }
    )
    frame.loc[0, ["kind", "mass"]] = "cat", 88.0
    return frame.set_axis([f"r{k}" for k in range(n)])


def test_a_category_exposes_a_cell_and_nothing_else_changes(animals):
    before, cleaner = animals.copy(), CellCleaner().fit(animals)
    assert cleaner.outliers()[["row", "column"]].to_numpy().tolist() == [["r0", "mass"]]
    assert CellCleaner().fit(animals[["mass", "legs"]]).outliers().empty
    cleaned = cleaner.transform(animals)
    assert cleaned.mass["r0"] < 10
    pd.testing.assert_frame_equal(cleaned[1:], animals[1:])
    pd.testing.assert_frame_equal(animals, before)
    assert cleaner.cell_proba_.shape == animals.shape and not cleaner.cell_proba_.name.any()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(cleaner)).transform(animals), cleaned)
    assert plot_cellmap(cleaner).images[0].get_array().shape[:2] == animals.shape


def test_new_rows_may_have_unseen_and_missing_levels(animals):
    cleaner = CellCleaner().fit(animals)
    new = animals[1:4].assign(kind=["yak", None, "pig"], mass=np.nan)
    cleaned = cleaner.transform(new)
    assert cleaned.kind.equals(new.kind) and cleaned.mass.between(4, 100).all()
    assert cleaned.mass.iloc[2] == pytest.approx(90, rel=0.2)
    assert cleaner.transform(animals.iloc[0]).mass.item() == cleaner.transform(animals).mass["r0"]
    assert cleaner.transform(new.assign(mass=["n/a", None, "n/a"])).equals(cleaned)
    with pytest.raises(ValueError, match="yet now missing:\n- kind"):
        cleaner.transform(new.drop(columns="kind"))


def test_a_polars_frame_with_text(animals):
    frame = animals[["kind", "mass"]].reset_index(drop=True)
    cleaned = CellCleaner().fit_transform(pl.DataFrame(frame.to_dict("list")))
    np.testing.assert_array_equal(cleaned.mass, CellCleaner().fit_transform(frame).mass)


def test_what_cannot_be_cleaned_is_named(animals):
    with pytest.raises(ValueError, match="no column of numbers"):
        CellCleaner().fit(animals[["name", "kind"]])
    with pytest.raises(ValueError, match="n_samples=2"):
        CellCleaner().fit([[1, 2], [3, 4], [np.nan, np.nan]])
    with pytest.warns(UserWarning, match="cannot be checked.* or else 0: 'one', 'none'"):
        cleaner = CellCleaner().fit(X := animals.assign(one=1.0, none=np.nan))
    assert (cleaner.transform(X)[["one", "none"]] == [1, 0]).all(axis=None)
    assert (cleaner.transform(X.assign(one=7, none=50))[["one", "none"]] == [7, 50]).all(axis=None)


def test_a_rare_dummy_in_a_long_table_is_kept():
    X = np.random.default_rng(0).standard_normal((30_000, 2))
    X[:, 1] = np.arange(30_000) == 777
    np.testing.assert_array_equal(CellCleaner(n_jobs=2).fit_transform(X)[:, 1], X[:, 1])


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_order_and_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    clean = np.exp(make_regression(120, 6, random_state=rng)[0] / 2)
    X = contaminate(clean, 0.04, kinds=["decimal", "sign", "zero", "shift"], random_state=rng)
    rows, columns, units = rng.permutation(120), rng.permutation(6), 7.0 ** rng.integers(-15, 15, 6)
    moved = CellCleaner().fit((X * units)[np.ix_(rows, columns)]).cell_proba_
    np.testing.assert_allclose(
        moved, CellCleaner().fit(X).cell_proba_[np.ix_(rows, columns)], atol=1e-4
    )


@given(st.integers(0, 10_000), st.integers(5, 40), st.integers(1, 12))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_small_untidy_table_comes_back_finite(seed, n, p):
    rng = np.random.default_rng(seed)
    X = np.round(rng.standard_cauchy((n, p)), rng.integers(0, 3))
    X[3:][rng.random((n - 3, p)) < 0.3] = rng.choice([np.nan, np.inf, -1e300, 1e140, 0, 1e-300])
    cleaner = CellCleaner().fit(X)
    assert (
        np.isfinite(cleaner.transform(X)).all() and np.isfinite(cleaner.outliers(0).expected).all()
    )
    assert ((cleaner.cell_proba_ >= 0) & (cleaner.cell_proba_ <= 1)).all()


@pytest.mark.parametrize("kind", MISTAKES)
def test_each_kind_of_contamination_spoils_its_share_and_no_gap(kind):
    clean = np.random.default_rng(0).uniform(101, 199, (210, 3))
    clean[:10] = np.nan
    X = contaminate(clean, 0.1, kinds=kind, random_state=0)
    assert np.isnan(X[:10]).all() and 30 <= np.sum(X[10:] != clean[10:]) <= 60
    with pytest.raises(ValueError, match="kinds must be some of 'decimal'"):
        contaminate(clean, kinds=[kind, "typo"])


@pytest.fixture
def hostile(animals):
    X = animals[["kind", "mass", "name"]].rename(columns={"mass": "=<i>mass"})
    X["name"] = ["=1+1", "<script>", "#N/A", "{=A1}", *X.name[4:]]
    return X.set_axis(["=A1<u>"] * 2 + list(X.index[2:])).rename_axis(index="<em>", columns="<s>")


def test_text_stays_text_in_html(hostile):
    page = highlight_cells(CellCleaner().fit(hostile), hostile).to_html()
    assert not any(tag in page for tag in ("<script>", "<i>", "<u>", "<em>", "<s>"))
    assert "&lt;script&gt;" in page and "row0_col1 {\n  background-color" in page


@pytest.mark.parametrize("engine", [None, "openpyxl", "xlsxwriter"])
def test_text_stays_text_in_a_workbook(hostile, engine):
    hostile = hostile.rename(index={"=A1<u>": "=B2"}).iloc[[0, *range(2, 200)]]
    highlight_cells(CellCleaner().fit(hostile), hostile).to_excel(file := BytesIO(), engine=engine)
    cells = [cell for row in openpyxl.load_workbook(file).active.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} <= {"s", "n"}
    assert {"=1+1", "#N/A", "{=A1}", "=B2", "=<i>mass"} <= {cell.value for cell in cells}
    assert [cell.value for cell in cells if cell.fill.fill_type == "solid"] == [88]


def test_highlighting_takes_arrays_and_regressors_and_names_the_rest(table):
    X, y = (part.to_numpy(copy=True) for part in table)
    X[2, 1] = -50
    styler = highlight_cells(RefinedGRALasso().fit(X, y), X[:5], threshold=0.99)
    assert list(styler._compute().ctx) == [(2, 1)]
    with pytest.raises(TypeError, match="not a DDC"):
        highlight_cells(DDC().fit(X), X)
