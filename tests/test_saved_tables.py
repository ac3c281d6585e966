"""A coloured table is saved whole, and its colours stay on their cells."""

from datetime import datetime
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

from grlit import CellCleaner, RefinedGRALasso
from grlit.plots import highlight_cells

engines = pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])


@pytest.fixture
def X(table):
    X = table[0][["x0", "x1", "x2"]].copy()
    X.loc[1, "x1"] = 999
    return X


def styled(X):
    return highlight_cells(CellCleaner().fit(X), X)


def saved(styler, **options):
    styler.to_excel(file := BytesIO(), **options)
    return openpyxl.load_workbook(file).active


def coloured(sheet):
    return [cell.value for row in sheet for cell in row if cell.fill.fill_type == "solid"]


@engines
def test_colours_follow_the_chosen_columns(engine, X):
    styler = styled(X).map_index(lambda name: "background-color: red" * (name == "x2"), axis=1)
    assert coloured(saved(styler, engine=engine, columns=["x1", "x2"])) == ["x2", 999]
    assert coloured(saved(styler, engine=engine, columns=["x2", "x0"])) == ["x2"]
    assert coloured(saved(styler, engine=engine)) == ["x2", 999]
    with pytest.raises(KeyError, match="absent"):
        styler.to_excel(BytesIO(), engine="xlsxwriter", columns=["x0", "absent"])


@engines
@pytest.mark.parametrize("levels", [1, 2])
def test_early_dates_and_control_characters_are_kept_in_cells_and_labels(engine, levels, X):
    days = pd.to_datetime(["1850-06-01", "1900-02-28", "1900-03-01", None] * 25)
    notes = ["a\x01b", "plain", "\x0b", None] * 25
    X = X[["x1"]].assign(day=days, **{"note\x02": notes})
    index = [pd.date_range("1899-12-30", periods=100, name="on\x03"), pd.Index(notes).fillna("c")]
    sheet = saved(styled(X.set_index(index[:levels])), engine=engine, merge_cells=False)
    columns = [
        [unescape(x) if isinstance(x, str) else x for x in own[:5]]
        for own in zip(*sheet.values, strict=True)
    ]
    assert columns[0][:2] == ["on\x03", "1899-12-30"]
    assert columns[-2] == ["day", "1850-06-01", "1900-02-28", datetime(1900, 3, 1), None]
    assert [columns[-1][k] for k in (0, 1, 3)] == ["note\x02", "a\x01b", "\x0b"]
    assert levels == 1 or columns[1][1] == "a\x01b"


@engines
def test_gaps_are_empty_and_the_users_formulas_work(engine, X):
    X = X.assign(x0=X.x0.where(X.index > 0), note=[None, "=A1"] * 50)
    with pd.ExcelWriter(file := BytesIO(), engine=engine) as writer:
        pd.DataFrame(["=1+1"]).to_excel(writer, startcol=6)
        styled(X).to_excel(writer)
        pd.DataFrame(["=2+2"]).to_excel(writer, startcol=8)
    sheet = openpyxl.load_workbook(file).active
    assert [(sheet[at].value, sheet[at].data_type) for at in ("B2", "E2")] == [(None, "n")] * 2
    assert [sheet[at].data_type for at in ("H2", "E3", "J2")] == ["f", "s", "f"]


def test_a_page_ignores_the_limits_for_display(X):
    styler = styled(X)
    with pd.option_context("styler.render.max_rows", 20, "styler.render.max_columns", 2):
        assert styler.to_html().count("<td") == X.size > styler._repr_html_().count("<td")


def test_an_index_with_a_gap_keeps_its_rows_and_digits(X):
    styler = styled(X.set_axis(pd.Index([None, *(2**60 + np.arange(99)).tolist()], dtype="Int64")))
    page, sheet = styler.to_html(), saved(styler)
    assert page.count("<td") == X.size and f">{2**60 + 1}<" in page and "NA" not in page
    assert [sheet["A2"].value, sheet["A4"].value] == [None, str(2**60 + 1)]
    assert coloured(sheet) == [999]


@engines
@pytest.mark.parametrize(
    ("options", "error"), [({"columns": ["typo"]}, KeyError), ({"header": ["a"]}, ValueError)]
)
def test_a_write_that_fails_leaves_the_old_file(engine, options, error, X, tmp_path):
    styled(X).to_excel(path := tmp_path / "table.xlsx", engine=engine)
    before = path.read_bytes()
    with pytest.raises(error):
        styled(X).to_excel(path, engine=engine, **options)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before
    assert coloured(openpyxl.load_workbook(path).active) == [999]


def test_the_users_styles_of_labels_are_saved(X):
    styler = styled(X.set_index(X.index % 2, append=True))
    styler.map_index(lambda label: "background-color: red" * (label == 7), level=0)
    assert coloured(saved(styler)) == [999, 7]


def test_a_sorted_training_table_keeps_its_colours():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((300, 2)), columns=["x0", "x1"])
    y = 5 * X.x0 + rng.standard_normal(300)
    X.loc[:14, "x0"] += rng.normal(0, 5, 15)
    model = RefinedGRALasso().fit(X, y)
    assert len(model.outliers()) > len(model.outliers(X=X))  # y shows some to be wrong
    found = coloured(saved(highlight_cells(model, X[::-1])))
    assert sorted(found) == pytest.approx(sorted(model.outliers().value))
