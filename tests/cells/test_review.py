"""The workbook goes out, and comes back as people leave it."""

import csv
import io
import shutil
import uuid
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import each, takes_text
from grlit import CellCleaner, RefinedGRALasso, read_review, write_review
from grlit.cells.keys import MARKS, mark_of

N, HERE = 120, Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore:Values of", "error:.*match no cell")


def table(index=None):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wt": rng.normal(75, 9, N).round(1), "=ht": rng.normal(170, 8, N).round()})
    X["sex"] = rng.choice(["female", "male"], N)
    y = (X.wt / 5 + rng.standard_normal(N)).rename("score")
    X.loc[1, "wt"], X.loc[2, "=ht"], X.loc[3, "sex"], y[4] = 1725.4, -999, "femal", 999
    return (X, y) if index is None else (X.set_axis(index), y.set_axis(index))


ANSWERS = {"wt": "72,5", "=ht": " WRONG ", "sex": "Female", "score": "Right"}
WANTED = [
    (1, "wt", 1725.4, 72.5),
    (2, "=ht", -999, "wrong"),
    (3, "sex", "femal", "female"),
    (4, "score", 999, "right"),
]


def answer(path, answers=ANSWERS):
    book = openpyxl.load_workbook(path)
    for line in book["cells"].iter_rows(min_row=2):
        line[4].value = answers.get(line[1].value)
    book.save(path)
    return [list(line) for line in book["cells"].values]


def lines_of(verdicts):
    return sorted(verdicts.itertuples(index=False, name=None), key=lambda line: str(line[0]))


def as_csv(lines, encoding="utf-8", **options):
    csv.writer(text := io.StringIO(), **options).writerows(lines)
    return io.BytesIO(text.getvalue().encode(encoding))


def as_xlsx(lines):
    (book := openpyxl.Workbook()).active.append(["notes"])
    sheet = book.create_sheet("renamed")
    for line in lines:
        sheet.append(line)
    for cell in (cell for line in sheet.iter_rows() for cell in line if cell.value == "=ht"):
        cell.data_type = "s"
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.fixture(scope="module")
def answered(tmp_path_factory):
    (X, y), path = table(), tmp_path_factory.mktemp("review") / "cells.xlsx"
    write_review(RefinedGRALasso().fit(X, y), X, path)
    return path, answer(path)


def test_what_goes_out(answered):
    book = openpyxl.load_workbook(answered[0])
    cells, rows = book["cells"], book["rows"]
    listed = pd.read_excel(answered[0])
    assert {"row", "column", "value", "expected", "reason", "evidence", "verdict"} < set(listed)
    assert listed.influence.is_monotonic_decreasing and len(listed) == 4
    assert (cells.freeze_panes, rows.freeze_panes) == ("B2", "B5") and "verdict" in rows["A1"].value
    assert not [
        c for sheet in book for line in sheet.iter_rows() for c in line if c.data_type == "f"
    ]
    coloured = [c.value for line in rows.iter_rows(min_row=5) for c in line if c.fill.fill_type]
    assert sorted(map(str, coloured)) == ["-999", "1725.4", "999", "femal"]
    assert cells.column_dimensions["H"].width > 25


EDITS = {
    "as it is": lambda lines: lines,
    "sorted": lambda lines: [lines[0], *lines[:0:-1]],
    "titled": lambda lines: [["Checked in May"], [], *lines[:2], [], *lines[2:], ["4 checked"]],
    "columns added": lambda lines: [["by", *line[:3], "", *line[3:]] for line in lines],
    "columns moved": lambda lines: [line[::-1] for line in lines],
    "columns deleted": lambda lines: [[line[4], line[-1]] for line in lines],
    "key deleted": lambda lines: [line[:-1] for line in lines],
    "headings retyped": lambda lines: [[f" {word.title()}" for word in lines[0]], *lines[1:]],
    "a line twice": lambda lines: [*lines, lines[1]],
}
SAVES = {
    "xlsx": as_xlsx,
    "csv": as_csv,
    "semicolons": lambda lines: as_csv(
        [[str(c).replace(".", ",") if isinstance(c, float) else c for c in own] for own in lines],
        "cp1252",
        delimiter=";",
    ),
    "tabs": lambda lines: as_csv(lines, "utf-16", delimiter="\t"),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
@pytest.mark.parametrize("edit", EDITS, ids=EDITS)
def test_what_comes_back(answered, edit, save):
    found = lines_of(read_review(save(EDITS[edit](answered[1]))))
    assert ([(int(own[0]), *own[1:]) for own in found] if "key" in edit else found) == WANTED


def test_lines_that_were_added_or_left_empty(answered):
    lines = [answered[1][0], [*answered[1][1][:4], " "], [9, "wt", table()[0].wt[9], None, "80"]]
    verdicts = read_review(as_csv(lines))
    assert (
        len(verdicts) == 1 and CellCleaner(verdicts=verdicts).fit_transform(table()[0]).wt[9] == 80
    )
    assert CellCleaner(verdicts=read_review(as_csv(lines[:1]))).fit(table()[0]).outliers().size


@pytest.mark.parametrize(
    "typed", ["1234.5", "1234,5", "1,234.5", "1.234,5", "1 234,5", "1'234.50", 1234.5]
)
def test_numbers_as_people_type_them(typed):
    assert (
        read_review(as_xlsx([["row", "column", "value", "verdict"], [1, "a", 2, typed]])).verdict[0]
        == 1234.5
    )


@pytest.mark.parametrize(
    "typed",
    ["rihgt", "?", "72 kg", "1,234", "inf", "nan", True, pd.Timestamp("2024-03-04"), "=A1", "#N/A"],
)
def test_an_unreadable_verdict_names_its_line(answered, typed):
    lines = [list(line) for line in answered[1]]
    k = next(k for k, line in enumerate(lines) if line[1] == "wt")
    lines[k][4] = typed
    with pytest.raises(ValueError, match=f"line {k + 2}: the verdict"):
        read_review(as_xlsx([["title"], *lines]))


def test_what_would_put_a_verdict_on_the_wrong_cell(answered):
    head, first, second, *_ = answered[1]
    for lines, message in [
        ([head, [*first[:-1], second[-1]]], "line 2.*sorting must take in all columns"),
        ([head, [*first[:2], 72, *first[3:]]], "line 2.*a correction goes under verdict"),
        ([head, first, [*first[:4], "wrong", *first[5:]]], "line 3.*contradicts"),
        ([head, [*first[:4], 72, 5, *first[5:]]], "line 2.*more fields"),
        ([head, [*first[:-1], "[1,"]], "line 2.*damaged key"),
        ([[*head[:-1], "grlit-review-2"], first], "Upgrade grlit"),
        ([[*head, "Verdict"], first], "more than one column"),
        ([["a", "b"], [1, 2]], "no line with the headings"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_review(as_csv(lines))
    with pytest.raises(ValueError, match="cannot be read"):
        read_review(io.BytesIO(answered[0].read_bytes()[:2000]))


def test_a_level_that_is_called_right():
    X = pd.DataFrame({"hand": ["rigth", *["right"] * 50, *["left"] * 9], "x": range(60)})
    write_review(CellCleaner().fit(X), X, file := io.BytesIO())
    with pytest.raises(ValueError, match="For the level, write"):
        read_review(as_csv(answer(file, {"hand": "right"})))
    verdicts = read_review(as_csv(answer(file, {"hand": '"right"'})))
    assert CellCleaner(verdicts=verdicts).fit_transform(X).hand[0] == "right"


DAYS = pd.date_range("2024-03-29", periods=N)
LABELS = {
    "long": pd.Index(2**62 + np.arange(N)),
    "zeros": pd.Index([f"{k:05}" for k in range(N)]),
    "formulas": pd.Index([f"=1+{k} é\x01_x0041_" for k in range(N)]),
    "mixed": pd.Index([0, 1, "1", 2.5, ("a", 1), *range(5, N)], tupleize_cols=False),
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "early": pd.date_range("1854-04-01", periods=N),
    "periods": DAYS.to_period(),
    "intervals": pd.interval_range(0, N),
    "uuids": pd.Index([uuid.UUID(int=k) for k in range(N)]),
    "levels": pd.MultiIndex.from_product([["007", "b"], DAYS[:30], [2**60 + 1, 3]]),
}


@pytest.mark.filterwarnings("error:.*typed over")
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_come_back_exactly(labels, tmp_path):
    (X, y), path = table(labels), tmp_path / "cells.xlsx"
    write_review(RefinedGRALasso().fit(X, y), X, path)
    for source in (as_csv(answer(path)), path):
        verdicts = read_review(source)
        rows = verdicts.set_index("column").row[list(ANSWERS)].tolist()
        assert rows == labels[1:5].tolist()
        assert RefinedGRALasso(verdicts=verdicts).fit(X, y).outliers(response=True).empty


@pytest.mark.filterwarnings("error:.*typed over")
@given(st.text(min_size=1, max_size=12).filter(lambda text: text not in ("a", "b")))
def test_any_text_survives_as_a_label(text):
    X = pd.DataFrame({text: [1e9, *np.linspace(1, 2, 19)]}, [text, *"ab" * 9, "a"])
    write_review(CellCleaner().fit(X), X, file := io.BytesIO())
    (book := openpyxl.load_workbook(file))["cells"]["E2"] = "right"
    book.save(file := io.BytesIO())
    assert lines_of(read_review(io.BytesIO(file.getvalue()))) == [(text, text, 1e9, "right")]


@each(takes_text)
def test_every_estimator_new_rows_arrays_and_an_empty_list(cls, tmp_path):
    X, y = table()
    y = y > 15 if hasattr(cls, "predict_proba") else y
    for old, new, count in [(X, X[:3], 2), (X, X[5:], 0), (X.to_numpy(), X.to_numpy()[:3], 2)]:
        write_review(cls().fit(old, y), new, path := tmp_path / "cells.xlsx")
        assert len(pd.read_excel(path)) == count and read_review(path).empty


def test_verdicts_are_never_overwritten(answered, tmp_path):
    path, X = shutil.copy(answered[0], tmp_path), table()[0]
    with pytest.warns(UserWarning, match=r"It is now 'cells \(1\).xlsx'"):
        write_review(CellCleaner().fit(X), X, path)
    assert lines_of(read_review(tmp_path / "cells (1).xlsx")) == WANTED
    with pytest.raises(ValueError, match=r"must end in \.xlsx"):
        write_review(CellCleaner().fit(X), X, tmp_path / "cells.csv")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("path", sorted(HERE.glob("reviews/format_1*")), ids=lambda path: path.name)
def test_a_frozen_review_opens(path):
    """The first was written by `answered`; LibreOffice saved the others from it."""
    assert lines_of(read_review(path)) == WANTED


def coded(index, column="age"):
    """Return a table with four like codes, and its list with a different verdict on each."""
    X = pd.DataFrame({column: np.random.default_rng(0).normal(50, 5, N).round()}, index)
    X.iloc[1:5] = -999
    write_review(CellCleaner().fit(X), X, file := io.BytesIO())
    head, *lines = map(list, openpyxl.load_workbook(file)["cells"].values)
    return X, [head, *([*line[:4], 41 + k, *line[5:]] for k, line in enumerate(lines))]


NAMES = pd.Index([f"张{chr(0x4E00 + k)}" for k in range(N)])
SHOWN = {
    "dates": (DAYS, as_xlsx),
    "minutes": (pd.date_range("2024-03-29", periods=N, freq="min"), as_xlsx),
    "German dates": (
        DAYS,
        lambda lines: as_csv([lines[0], *([f"{a:%d.%m.%Y}", *rest] for a, *rest in lines[1:])]),
    ),
    "names": (NAMES, as_xlsx),
    "names in CSV": (NAMES, as_csv),
    "15 digits": (pd.Index(10**14 + np.arange(N)), as_xlsx),
    "19 digits": (LABELS["long"], as_csv),
    "letter case": (pd.Index(["x", "ab", "aB", "Ab", "AB", *map(str, range(5, N))]), as_xlsx),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("index", "save"), SHOWN.values(), ids=SHOWN)
def test_a_sort_without_the_key_is_refused_whatever_the_labels(index, save):
    head, *lines = coded(index)[1]
    assert read_review(save([head, *lines])).row.tolist() == index[1:5].tolist()
    apart = [[*line[:-1], old[-1]] for line, old in zip(lines[::-1], lines, strict=True)]
    with pytest.raises(ValueError, match="sorting must take in all columns"):
        read_review(save([head, *apart]))


def test_labels_that_a_csv_file_has_lost_are_not_believed_in_silence():
    head, *lines = coded(NAMES)[1]
    with pytest.warns(UserWarning, match=r"lost characters.*line 2 has the row '\?\?'"):
        verdicts = read_review(as_csv([head, *(["??", *line[1:]] for line in lines)]))
    assert verdicts.row.tolist() == NAMES[1:5].tolist()


@pytest.mark.filterwarnings("ignore:.*lost characters")
@pytest.mark.parametrize(
    ("encoding", "column"),
    [("cp932", "ソフト表示"), ("gbk", "年龄"), ("cp1251", "возраст"), ("cp1252", "Größe")],
)
def test_a_csv_file_in_any_code_page(encoding, column):
    verdicts = read_review(as_csv(coded(None, column)[1], encoding))
    assert lines_of(verdicts) == [(k, column, -999, 40 + k) for k in range(1, 5)]


def test_strict_xlsx(answered):
    old, new = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
    spaces = {"spreadsheetml/2006/main": "spreadsheetml/main"}
    spaces["officeDocument/2006/relationships"] = "officeDocument/relationships"
    with (
        zipfile.ZipFile(answered[0]) as usual,
        zipfile.ZipFile(file := io.BytesIO(), "w") as strict,
    ):
        for name in usual.namelist():
            text = usual.read(name).decode()
            for before, after in spaces.items():
                text = text.replace(old + before, new + after)
            strict.writestr(name, text)
    assert lines_of(read_review(io.BytesIO(file.getvalue()))) == WANTED


@pytest.mark.parametrize("separator", ";\t")
def test_a_point_may_separate_thousands(separator):
    head = ["row", "column", "value", "expected", "verdict"]
    for expected in ["48000", "48.000", "48000,5"]:
        with pytest.raises(ValueError, match=r"could mean 52\.500 or 52500"):
            read_review(as_csv([head, [1, "pay", -999, expected, "52.500"]], delimiter=separator))
    lines = [head, [1, "pay", -999, "48.25", "52.500"]]
    assert read_review(as_csv(lines, delimiter=separator)).verdict[0] == 52.5


def edited(change, source=None):
    """Return a workbook, by default a new one of `table`, after some change."""
    if source is None:
        write_review(CellCleaner().fit(X := table()[0]), X, source := io.BytesIO())
    change(book := openpyxl.load_workbook(source))
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def retype(sheet, old, new):
    return lambda book: [
        setattr(cell, "value", new) for line in book[sheet] for cell in line if cell.value == old
    ]


@pytest.mark.parametrize(
    ("sheet", "old", "new", "named"),
    [
        ("cells", 1725.4, 72.5, r"row 1, column wt now has 72.5 \(line \d, under value"),
        ("cells", "femal", "Femal", "row 3, column sex now has Femal"),
        ("cells", "female", "male", "row 3, column sex now has male.*under expected"),
        ("rows", 1725.4, 72.5, r"row 1, column wt now has 72.5 \(sheet rows, B\d"),
        ("rows", -999, None, "row 2, column =ht"),
        ("rows", table()[0].wt[2], 80, "row 2, column wt now has 80"),  # it was not listed
    ],
)
def test_a_correction_in_the_wrong_place_is_named(sheet, old, new, named):
    with pytest.warns(UserWarning, match=named):
        assert read_review(edited(retype(sheet, old, new))).empty


def test_a_correction_among_the_rows_of_a_workbook_without_marks():
    def change(book):
        retype("rows", 1725.4, 72.5)(book)
        retype("cells", "72,5", None)(book)

    with pytest.warns(UserWarning, match="row 1, column wt now has 72.5"):
        assert len(read_review(edited(change, HERE / "reviews/format_1.xlsx"))) == 3


@pytest.mark.filterwarnings("error::UserWarning")
def test_rows_may_be_moved_cut_and_annotated():
    def change(book):
        sheet = book["rows"]
        sheet.move_range("A5:D5", rows=5)
        sheet["F6"] = "asked the ward"
        sheet.delete_cols(3)
        sheet.insert_rows(1)
        book.create_chartsheet().add_chart(openpyxl.chart.BarChart())

    assert read_review(edited(change)).empty


def test_like_lines_are_named_when_they_are_written():
    with pytest.warns(UserWarning, match=r"share a listed value: \(1, 'age', -999"):
        coded(np.arange(N) // 2)


@pytest.mark.filterwarnings("ignore:Rows that share")
@pytest.mark.parametrize("index", [None, np.arange(N) // 3, LABELS["levels"], LABELS["mixed"]])
def test_the_training_table_may_be_sorted(index):
    X, y = table(index)
    model = RefinedGRALasso().fit(X, y)
    found = []
    for own in (X, X.sort_values("wt")):
        write_review(model, own, file := io.BytesIO())
        found.append([list(sheet.values) for sheet in openpyxl.load_workbook(file)])
    assert found[0] == found[1] and "score" in [line[1] for line in found[1][0]]


@pytest.mark.parametrize(
    "change",
    [
        lambda book: book.create_sheet("mine"),
        lambda book: book["cells"].cell(2, 15, "ask Ann"),
        lambda book: setattr(book["rows"]["B5"], "font", openpyxl.styles.Font(strike=True)),
    ],
)
def test_no_changed_file_is_overwritten(change, tmp_path):
    cleaner = CellCleaner().fit(X := table()[0])
    for _ in range(2):
        write_review(cleaner, X, path := tmp_path / "cells.xlsx")
    assert list(tmp_path.iterdir()) == [path]
    path.write_bytes(work := edited(change, path).getvalue())
    with pytest.warns(UserWarning, match="It is now"):
        write_review(cleaner, X, path)
    assert (tmp_path / "cells (1).xlsx").read_bytes() == work != path.read_bytes()


def test_a_write_that_fails_leaves_the_old_file(answered, tmp_path, monkeypatch):
    def disk_full(book, path):
        Path(path).write_bytes(b"half")
        raise OSError("No space left")

    path = Path(shutil.copy(answered[0], tmp_path))
    monkeypatch.setattr(openpyxl.Workbook, "save", disk_full)
    with pytest.raises(OSError, match="No space left"):
        write_review(CellCleaner().fit(X := table()[0]), X, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == answered[0].read_bytes()


def test_a_table_that_is_wider_than_a_sheet(monkeypatch):
    monkeypatch.setattr("grlit.cells.review.MOST_COLUMNS", 3)
    X = table()[0]
    write_review(CellCleaner().fit(X), X.assign(wt=75), file := io.BytesIO())
    assert list(openpyxl.load_workbook(file)["rows"].values)[3] == ("row", "=ht", "sex", None)


def long_review(letters):
    X = table()[0][["wt"]].astype(object)
    X.loc[1, "wt"] = "ж" * letters
    write_review(CellCleaner().fit(X), X, file := io.BytesIO())
    return X, edited(lambda book: book["cells"].cell(2, 5, "72,5"), file)


@pytest.mark.filterwarnings("error:.*(typed over|lost characters)")
@pytest.mark.parametrize("letters", [6000, 40000])
def test_a_very_long_cell_comes_back(letters):
    X, file = long_review(letters)
    verdicts = read_review(file)
    assert lines_of(verdicts) == [(1, "wt", "ж" * letters, 72.5)]
    assert float(CellCleaner(verdicts=verdicts).fit_transform(X).wt[1]) == 72.5


def test_a_frozen_review_with_marks_and_a_key_in_two_parts():
    """It is `long_review(6000)`."""
    path = HERE / "reviews/long_key.xlsx"
    assert lines_of(read_review(path)) == [(1, "wt", "ж" * 6000, 72.5)]
    book = openpyxl.load_workbook(path)
    assert book[MARKS]["A1"].value == mark_of(1, "wt", "ж" * 6000)


def test_a_new_level_goes_through_the_workbook():
    X = table()[0]
    for level in ["diverse", "night"]:
        write_review(CellCleaner().fit(X), X, file := io.BytesIO())
        verdicts = read_review(as_xlsx(answer(file, {"sex": f'"{level}"'})))
        assert CellCleaner(verdicts=verdicts).fit_transform(X).sex[3] == level
