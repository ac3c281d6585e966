"""A frame is taken as it is, and what was not wrong comes back exactly."""

import enum
import re
import subprocess
import sys
import uuid
import warnings
from datetime import date
from decimal import Decimal
from io import BytesIO, StringIO

import joblib
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import is_classifier, is_regressor
from sklearn.inspection import partial_dependence, permutation_importance

from estimators import each, needs_y, takes_text
from grlit import (
    AdditiveGRALasso,
    CellCleaner,
    GRALasso,
    RefinedGRALasso,
    RefinedGRALassoClassifier,
)
from grlit.cells.report import cells_of
from grlit.inputs.layout import find_layout
from grlit.plots import highlight_cells, plot_cell, plot_prediction

N, BIG = 100, 1234567890123456789
IDS = [BIG + k for k in range(N)]
Colour = enum.Enum("Colour", "red blue")
KEPT = {
    "ids as text": [str(k) for k in IDS],
    "ids as objects": pd.Series([None, *IDS[1:]], dtype=object),
    "ids as decimals": [Decimal(k) for k in IDS],
    "nullable ids": pd.array([None, *IDS[1:]], "Int64"),
    "Arrow ids": pd.array([None, *IDS[1:]], "int64[pyarrow]"),
    "telephones": [f"+4479{k:08}" for k in range(N)],
    "postcodes": ["94105", None, *(str(10001 + 3 * k) for k in range(N - 2))],
    "short postcodes": ["6000", "unknown", *(str(2000 + k) for k in range(N - 2))],
    "dates as text": [f"{k % 28 + 1:02}.02.2024" for k in range(N)],
    "dates": [date(2024, 1, 1 + k % 3) for k in range(N)],
    "times": pd.date_range("2024-01-01 12:00", periods=N, tz="Asia/Tokyo"),
    "UUIDs": [uuid.UUID(int=k) for k in range(N)],
    "enums": [Colour.red, Colour.blue] * (N // 2),
    "lists": [[k] for k in range(N)],
    "ordered": pd.Categorical(["low", "high"] * (N // 2), ["low", "mid", "high"], ordered=True),
    "bands": pd.cut(np.arange(N), 4),
    "singles": np.linspace(0, 1, N, dtype="f4"),
    "small integers": np.arange(N, dtype="i1"),
    "nullable floats": pd.array(np.linspace(0, 1, N), "Float64"),
    "prices": [Decimal(k) / 10 for k in range(N)],
    "numbers as text": [f"{k / 8}" for k in range(N)],
}
LEFT_OUT = ["ids as decimals", "nullable ids", "dates as text", "UUIDs", "enums", "lists"]


def said(model, X):
    if is_classifier(model):
        return model.decision_function(X)
    return model.predict(X) if is_regressor(model) else model.transform(X).select_dtypes(float)


@pytest.mark.filterwarnings("error::FutureWarning")
def test_every_column_without_a_wrong_cell_comes_back_exactly(table):
    X = table[0].assign(**KEPT)
    X.loc[3, "x0"] = -999
    before, cleaner = X.copy(), CellCleaner()
    for cleaned in (cleaner.fit_transform(X), cleaner.transform(X)):
        assert abs(cleaned.x0[3]) < 3
        pd.testing.assert_frame_equal(cleaned.iloc[:, 1:], before.iloc[:, 1:], check_exact=True)
        assert all(list(map(type, cleaned[name])) == list(map(type, X[name])) for name in KEPT)
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize("arrow", [False, True])
def test_polars_and_arrow_come_back_exactly(arrow, table):
    X = pl.DataFrame(
        {
            "x": [-999, *table[0].x0[1:]],
            "id": [None, *IDS[1:]],
            "unsigned": pl.Series([None, *(10 * k for k in IDS[1:])], dtype=pl.UInt64),
            "time": pl.Series(list(KEPT["times"])),
            "day": KEPT["dates"],
            "price": pl.Series(KEPT["prices"], dtype=pl.Decimal(10, 2)),
            "size": pl.Series(["S", "L"] * (N // 2), dtype=pl.Enum(["S", "M", "L"])),
            "list": KEPT["lists"],
            "count": pl.Series(range(N), dtype=pl.Int16),
        },
        strict=False,
    )
    given = X.to_arrow() if arrow else X
    plain = CellCleaner().fit_transform(given)
    assert plain.id[1:].tolist() == IDS[1:] and plain.unsigned[1] == 10 * IDS[1]
    assert plain.time[0] == KEPT["times"][0] and plain.time[0].hour == 12
    assert list(plain["size"].cat.categories) == ["S", "M", "L"]
    cleaned = CellCleaner().set_output(transform="polars").fit(given).transform(given)
    assert cleaned.schema == X.schema and cleaned.drop("x").equals(X.drop("x"))
    assert abs(cleaned["x"][0]) < 3 and cleaned["x"][1:].equals(X["x"][1:])


@each(takes_text, needs_y)
def test_identifiers_and_dates_are_left_out_by_name(cls, table):
    X, y = table
    more = X.assign(**{name: KEPT[name] for name in LEFT_OUT})
    with pytest.warns(UserWarning, match=f"left out: {', '.join(map(repr, LEFT_OUT))}"):
        model = cls().fit(more, y)
    np.testing.assert_allclose(said(model, more), said(cls().fit(X, y), X), atol=1e-9)


def test_a_declared_category_may_hold_any_objects_but_dates():
    quarters = pd.period_range("2020Q1", periods=4, freq="Q").repeat(25)
    X = pd.DataFrame({"quarter": quarters, "day": quarters.to_timestamp()}).astype("category")
    assert find_layout(X).categories.tolist() == [0] and find_layout(X).others.tolist() == [1]


def test_the_papers_estimator_names_a_column_of_uuids(table):
    with pytest.raises(ValueError, match=r"'key'.*drop"):
        GRALasso().fit(table[0].assign(key=KEPT["UUIDs"]), table[1])


@each(takes_text)
@pytest.mark.filterwarnings("ignore:Replacing wrong cells")
def test_stray_text_is_a_listed_gap(cls, table):
    X, y = table
    notes = {3: "#DIV/0!", 40: "about 77", 41: "n/a", 42: "3,5"}
    typed = X.assign(x0=[notes.get(i, str(x)) for i, x in enumerate(X.x0)])
    gaps = X.assign(x0=X.x0.mask(X.index.isin(notes)))
    model = cls().fit(typed, y)
    np.testing.assert_allclose(said(model, typed), said(cls().fit(gaps, y), gaps), atol=1e-5)
    for listed in (model.outliers(), model.outliers(X=typed)):
        listed = listed[listed.reason == "not a number"]
        assert dict(zip(listed.row, listed.value, strict=True)) == notes
        assert listed.expected.between(-3, 3).all()
    assert "'#DIV/0!' is not a number" in plot_cell(model, 3, "x0").get_title()
    assert highlight_cells(model, typed, only_listed=True).data.index.tolist() == list(notes)
    if needs_y(model):
        assert model.transform(typed).x0[3] == "#DIV/0!"
        labels = plot_prediction(model, typed.iloc[3]).get_yticklabels()
        assert any(label.get_text().startswith("x0: #DIV/0! →") for label in labels)
    with pytest.warns(UserWarning, match="100% of the cells look wrong"):
        said(model, X.assign(x0="pending"))


@settings(max_examples=15)
@given(st.permutations(range(60)))
def test_levels_that_look_like_numbers_are_a_category_in_any_order(order):
    columns = {
        "cylinders": ["2", "6", "z"] * 20,
        "drive": ["4"] * 54 + ["A", "F", "R"] * 2,
        "age": ["<18", "18-40", ">65"] * 20,
        "children": ["0", "1", "2", "3", "4+"] * 12,
        "dose": ["5%", "10%"] * 30,
        "engine": ["4", "6"] * 29 + ["rotary"] * 2,
        "family": [str(k // 3) for k in range(57)] + ["13A"] * 3,
    }
    layout = find_layout(pd.DataFrame(columns).iloc[order])
    assert [set(own) for own in layout.levels] == [set(own) for own in columns.values()]


@each(takes_text)
@pytest.mark.parametrize(
    "write",
    [
        lambda x: f"{5000 + 100 * x:,.0f}",
        lambda x: f"{800 + 110 * x:,.0f}",  # only a few reach a thousand
        lambda x: f"{x:.2f}".replace(".", ","),
        lambda x: f"{5000 + x:_.2f}".replace(".", ",").replace("_", "."),
        lambda x: f"{5000 + 100 * x:_.0f}".replace("_", "\u00a0"),
        lambda x: f"${9 + x:.2f}",
    ],
)
def test_numbers_that_were_written_for_people_are_refused(cls, write, table):
    X, y = table
    with pytest.raises(ValueError, match=r"'x0'.*decimal=.*thousands="):
        cls().fit(X.assign(x0=X.x0.map(write)), y)


def test_a_few_commas_among_many_other_notes_are_wrong_cells(table):
    notes = ["5,3", "6,8", "7,283,465", "5'4", "six", "5 feet", "170cm"]
    X = table[0].assign(x0=[*notes, *table[0].x0[7:]])
    assert set(CellCleaner().fit(X).outliers().value) == set(notes)


def test_so_they_are_in_new_rows_and_so_is_a_header_among_the_rows(table):
    X, y = table
    with pytest.raises(ValueError, match="thousands="):
        AdditiveGRALasso().fit(X, y).predict(X[:1].assign(x0="1,200"))
    with pytest.raises(ValueError, match="header=1"):
        CellCleaner().fit(pd.read_csv(StringIO("Sales,,,,,,,,\n" + X.to_csv())))


def test_gaps_get_values_that_their_column_can_take():
    rng, n = np.random.default_rng(0), 300
    whole = pd.DataFrame(
        {
            "children": rng.poisson(1.6, n),
            "smoker": pd.array(rng.random(n) < 0.35, "boolean"),
            "dose": rng.choice([0.25, 0.5, 2.5], n),
            "pulse": pd.array(rng.normal(70, 9, n).round(), "Int64"),
        }
    )
    X = whole.mask(rng.random(whole.shape) < 0.1).assign(mass=rng.normal(70, 9, n))
    X.loc[0, ["pulse", "mass"]] = 999, np.nan
    cleaner = CellCleaner(bounds={"pulse": (30.5, 200)})
    for cleaned in (cleaner.fit_transform(X), cleaner.transform(X)):
        assert all(cleaned[name].isin(whole[name].astype(float)).all() for name in whole)
        assert cleaned.mass[0] % 1 and cleaned.pulse[0] == cleaner.outliers().expected[0]


@pytest.mark.parametrize("cls", [AdditiveGRALasso, RefinedGRALasso])
@pytest.mark.filterwarnings("error")
def test_levels_are_matched_after_a_trip_through_a_file(cls):
    rng = np.random.default_rng(0)
    month = rng.integers(1, 13, 400)
    X = pd.DataFrame({"month": [f"{k:02}" for k in month], "shop": rng.choice(list("12z"), 400)})
    model = cls().fit(X, 7 * (month % 2) + 3 * (X.shop == "2") + rng.standard_normal(400))
    for rows in (X, X[X.shop == "2"][:1]):
        again = pd.read_csv(StringIO(rows.to_csv(index=False)))
        np.testing.assert_array_equal(model.predict(again), model.predict(rows))
        np.testing.assert_array_equal(
            model.predict(again.astype({"month": float})), model.predict(rows)
        )


def test_too_many_dummies_are_refused_with_the_limit():
    codes = np.random.default_rng(0).integers(20, size=(200, 5000))
    X = pd.DataFrame(np.array([f"v{k}" for k in range(20)], object)[codes], dtype=object)
    with pytest.raises(ValueError, match=r"5,000 categories of X need 99,9\d\d dummies.*limit"):
        AdditiveGRALasso().fit(X, codes[:, 0])


def test_a_saved_page_has_every_row_and_digit(table):
    X = table[0].assign(account=100_000_000_000.0 + np.arange(N))
    styler = highlight_cells(CellCleaner().fit(X), X)
    with pd.option_context("styler.render.max_elements", 200):
        assert len(set(re.findall(r">(1000000000\d\d)<", styler.to_html()))) == N
        assert styler._repr_html_().count("<tr>") < N


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_a_workbook_keeps_long_identifiers_and_time_zones(engine, table):
    X = (
        table[0][["x0"]]
        .assign(id=IDS, code=KEPT["ids as decimals"], time=KEPT["times"])
        .set_axis(IDS)
    )
    highlight_cells(CellCleaner().fit(X), X).to_excel(file := BytesIO(), engine=engine)
    rows = list(openpyxl.load_workbook(file).active.values)[1:]
    assert [(row[0], row[2], row[3]) for row in rows] == [(str(k),) * 3 for k in IDS]
    assert rows[0][4] == "2024-01-01 12:00:00+09:00" and rows[0][1] == pytest.approx(X.x0.iloc[0])


@each(takes_text, needs_y)
@pytest.mark.parametrize("levels", [6, 40])
def test_whole_weights_are_repeated_rows_also_with_a_category(cls, levels):
    rng, n = np.random.default_rng(0), 160
    town = np.minimum(rng.geometric(2 / levels, n), levels)
    X = pd.DataFrame({"x": rng.normal(size=n), "town": [f"t{k}" for k in town]})
    X.loc[:3, "town"] = ["once", "never", "never", None]
    y = X.x + 3 * (town % 2) + rng.standard_normal(n)
    y = y > y.median() if is_classifier(cls()) else y
    weights = np.append([4, 0, 0, 3], rng.integers(4, size=n - 4))
    rows, new = np.repeat(np.arange(n), weights), X.assign(x=X.x.mask(X.index == 9))
    fits = cls().fit(X, y, sample_weight=weights), cls().fit(X.iloc[rows], y.iloc[rows])
    for clean in (True, False):
        weighted, repeated = (said(fit.set_params(clean=clean), new) for fit in fits)
        np.testing.assert_allclose(weighted, repeated, atol=1e-5)


@pytest.mark.parametrize("cls", [AdditiveGRALasso, RefinedGRALasso])
def test_rows_of_weight_zero_do_not_count_with_a_log_link(cls, table):
    X, y = table[0], np.exp(table[1] / 2)
    weighted = cls(link="log").fit(X, y, sample_weight=X.index >= 10)
    np.testing.assert_allclose(
        weighted.predict(X), cls(link="log").fit(X[10:], y[10:]).predict(X), 1e-5
    )


def test_rounded_survey_weights_are_named(table):
    weights = np.random.default_rng(0).uniform(500, 3000, N).round()
    with pytest.warns(UserWarning, match='count as repeats.*weight_type="sampling"'):
        RefinedGRALassoClassifier().fit(table[0], table[1] > 0, sample_weight=weights)
    with pytest.warns(UserWarning, match="taken for copies"):  # a continuous y cannot repeat
        assert RefinedGRALasso().fit(*table, sample_weight=weights).selected_ == ["x0", "x1"]
    for options, own in [({"weight_type": "sampling"}, weights), ({}, weights / weights.sum())]:
        with warnings.catch_warnings(action="error"):
            model = RefinedGRALasso(**options).fit(*table, sample_weight=own)
        assert model.selected_ == ["x0", "x1"]


@pytest.mark.parametrize("cls", [AdditiveGRALasso, RefinedGRALasso])
def test_inspection_sees_the_equation_if_rows_count_as_typed(cls):
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal([0, 0], [[1, 0.98], [0.98, 1]], 500)
    model = cls().fit(X, y := 2 * X[:, 0] + 0.2 * rng.standard_normal(500))
    with pytest.warns(UserWarning, match=r"partial_dependence.*set_params\(clean=False\)"):
        partial_dependence(model, X, [0], grid_resolution=3)
    model.set_params(clean=False)
    found = [partial_dependence(model, X, [j], grid_resolution=5) for j in (0, 1)]
    slopes = [np.polyfit(own.grid_values[0], own.average[0], 1)[0] for own in found]
    np.testing.assert_allclose(slopes, [2, 0], atol=0.1)
    assert permutation_importance(model, X, y, random_state=0).importances_mean[1] < 0.01

    rows = np.array([[2, -2], [np.nan, 1]])
    assert model.predict(rows)[0] == pytest.approx(4, abs=0.2)
    for clean in (None, False, True):
        table, predicted = model.predict_interval(rows, clean=clean), model.predict(rows, clean)
        np.testing.assert_array_equal(table.prediction, predicted)
        assert ((table.lower < predicted) & (predicted < table.upper)).all()
        if cls is AdditiveGRALasso:
            effects = model.effects(rows, clean=clean)
            np.testing.assert_allclose(effects.sum(axis=1) + model.intercept_, predicted)
    assert abs(model.predict(rows, clean=True)[0] - 4) > 1


def test_a_memory_mapped_model_compiles_nothing_new(table, tmp_path):
    X, y = (part.to_numpy() for part in table)
    joblib.dump((AdditiveGRALasso().fit(X, y), X), file := tmp_path / "model")
    code = f"""
import gc, joblib, numba, numpy
def count():
    kernels = (o for o in gc.get_objects() if issubclass(type(o), numba.core.dispatcher.Dispatcher))
    return sum(len(kernel.signatures) for kernel in kernels)
for mode in (None, "r"):
    model, X = joblib.load({str(file)!r}, mmap_mode=mode)
    print(model.predict(X)[0], count())
"""
    plain, mapped = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert plain == mapped


@pytest.mark.parametrize("names", [["a", "b", "c"], [0, 1, 2]])
@pytest.mark.parametrize("cls", [CellCleaner, RefinedGRALasso])
def test_an_index_that_pandas_wrote_is_no_column_of_polars_output(cls, names, table):
    X = table[0][["x0", "x1"]].assign(town=["u", "v"] * (N // 2)).set_axis(names, axis=1)
    X.iloc[3, 0] = -999
    arrow = pa.Table.from_pandas(X.set_axis(IDS))
    arrow = arrow.select([3, 0, 1, 2])  # the index first
    model = cls().set_output(transform="polars")
    out = model.fit_transform(arrow, table[1].to_numpy())
    assert out.columns == list(model.get_feature_names_out())
    np.testing.assert_array_equal(out[4:, :2].to_numpy(), X.iloc[4:, :2])
    assert (out[3, 0] == -999) == (cls is RefinedGRALasso)


NARROW = {
    "Arrow singles": lambda X: X.astype("float32[pyarrow]"),
    "an Arrow table of halves": lambda X: pa.table(X.astype("f2")),
    "polars singles": lambda X: pl.from_pandas(X.astype("f4")),
    "sparse singles": lambda X: X.astype(pd.SparseDtype("f4")),
    "halves": lambda X: X.astype("f2"),
    "an array of halves": lambda X: X.to_numpy("f2"),
    "a category of singles": lambda X: X.astype("f4").astype({"x0": "category"}),
}


@pytest.mark.parametrize("form", NARROW)
def test_a_code_for_unknown_is_matched_in_any_precision(form, table):
    X = table[0][["x0", "x1"]].assign(x0=np.resize([-99.9, 1.5, 2.5, 4], N))
    cleaner = CellCleaner(missing_values=[-99.9]).fit(NARROW[form](X))
    np.testing.assert_array_equal(np.isnan(cells_of(cleaner).report.values), X == -99.9)


@pytest.mark.parametrize("sep", [";", "\t", "|"])
@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("first", ["dose", "dose, mg"])
def test_a_file_that_was_not_split_is_refused_with_its_separator(sep, decimal, first, table):
    X, y = table[0].round(2).rename(columns={"x0": first}), table[1].to_numpy()
    text = X.to_csv(sep=sep, decimal=decimal, index=False)
    for model in (CellCleaner(), RefinedGRALasso(), GRALasso()):
        with pytest.raises(ValueError, match=re.escape(f"sep={sep!r}")):
            model.fit(pd.read_csv(StringIO(text)), y)
    assert pd.read_csv(StringIO(text), sep=sep, decimal=decimal).equals(X)


def test_a_separator_in_names_or_in_one_column_is_no_fault(table):
    X, y = table
    assert len(GRALasso().fit(X.add_prefix("Bacteria;Firmicutes;"), y).selected_) == 2
    places = X[["x0"]].assign(**{"lat;lon": ["1;2", "3;4"] * (N // 2)})
    assert CellCleaner().fit_transform(places)["lat;lon"].equals(places["lat;lon"])


@pytest.mark.parametrize("form", [pd.DataFrame, pa.table, pl.from_pandas, pd.DataFrame.to_numpy])
def test_binary_identifiers_are_left_out(form, table):
    X, y = table[0][["x0", "x1"]], table[1].to_numpy()
    marked = form(X.assign(id=[bytes([255, k]) for k in range(N)]))
    with pytest.warns(UserWarning, match="identifiers or dates are left out"):
        model = RefinedGRALasso().fit(marked, y)
    np.testing.assert_allclose(model.coef_, RefinedGRALasso().fit(X, y).coef_, rtol=0.02)
    assert np.asarray(CellCleaner().fit_transform(marked))[7, 2] == bytes([255, 7])


@pytest.mark.filterwarnings("ignore:Columns of identifiers")
@pytest.mark.parametrize("extra", ["ordered", "times", "UUIDs"])
def test_an_array_of_objects_is_read_like_its_frame(extra, table):
    X, y = table[0][["x0", "x1"]].assign(extra=KEPT[extra]), table[1] + np.arange(N) % 2
    cells = X.to_numpy()
    expected = RefinedGRALasso().fit(X, y).predict(X)
    np.testing.assert_allclose(RefinedGRALasso().fit(cells, y).predict(cells), expected)
