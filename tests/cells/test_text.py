"""Misspelt levels, and text among numbers."""

import re

import numpy as np
import pandas as pd
import pytest

from estimators import each, takes_text
from grlit import CellCleaner, RefinedGRALasso
from grlit.plots import highlight_cells, plot_cell


def with_levels(common, rare, dtype=object):
    levels = pd.Series([rare, *[common] * 120, *["other"] * 79], dtype=dtype)
    return pd.DataFrame({"level": levels, "x": np.random.default_rng(0).normal(size=200)})


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    "pair",
    "Female/Femal,male/male ,male/MALE,New York/NewYork,New York/New Yrok,yes/yess,Zürich/Zurich,"
    "M/m,type II/tpye II,Iran/Irsn".split(","),
)
def test_a_misspelling_is_listed_and_left(pair, dtype):
    X = with_levels(*(pair := pair.split("/")), dtype)
    cleaner = CellCleaner().fit(X)
    for listed in (cleaner.outliers(), cleaner.outliers(X=X[:1])):
        assert listed[["row", "expected", "value"]].to_numpy().tolist() == [[0, *pair]]
    assert cleaner.transform(X).equals(X) and cleaner.cell_proba_.level[0] > 0.9


@pytest.mark.parametrize(
    "pair",
    "Iran/Iraq,type I/type II,type II/type I,type II/type III,stage III/stage II,A+/A-,A+/A,AB+/B+,"
    "Ireland/Iceland,Zambia/Gambia,Nigeria/Niger,female/male,AAA/AA,18-24/18-25,week 1/week 11,"
    "group A/group S,<5 km/>5 km,USD/USA,Jun/Jul,vitamin B/vitamin B6".split(","),
)
def test_real_twins_stay_apart(pair):
    assert CellCleaner().fit(with_levels(*pair.split("/"))).outliers().empty


def test_it_must_be_far_rarer_in_a_column_of_any_width():
    X = with_levels("Female", "Femal")
    assert (
        CellCleaner()
        .fit(X.assign(level=["Female", "Female", "Femal", "Male"] * 50))
        .outliers()
        .empty
    )
    towns = pd.concat([X] * 3, ignore_index=True).assign(
        level=[f"Town {k % 50}" for k in range(600)]
    )
    towns.loc[7, "level"] = "Twon 7"
    assert CellCleaner().fit(towns).outliers().expected.tolist() == ["Town 7"]


@each(takes_text)
def test_every_estimator_lists_and_shows_it(cls):
    X = with_levels("Female", "Femal")
    y = X.x + 2 * (X.level == "other") + np.random.default_rng(1).normal(size=200)
    model = cls().fit(X, y > 1 if hasattr(cls, "predict_proba") else y)
    assert model.outliers().value.tolist() == ["Femal"]
    assert "misspelt" in plot_cell(model, 0, "level").get_title()
    assert highlight_cells(model, X, only_listed=True).data.index.tolist() == [0]


@pytest.mark.parametrize(
    ("values", "notes"),
    [
        (range(20, 90), ["refused", "2x", "2x", "70kg", "70kg", "05"]),
        (range(20, 32), [f"note {k}" for k in range(19)]),
        (range(1, 6), ["refused"] * 15),
        (range(20, 90), ["> 89"] * 70),
    ],
)
def test_mostly_numbers_are_numbers(values, notes):
    cells = [*np.random.default_rng(0).choice(values, 400).astype(str), *notes]
    listed = CellCleaner().fit(pd.DataFrame({"x": [*cells, "9999"]})).outliers()
    assert listed.reason.value_counts()["not a number"] == len(notes) - ("05" in notes)
    assert 9999 in listed.value.tolist()


def test_numbers_that_go_unchecked_are_named():
    X = pd.DataFrame({"family": [*map(str, range(200)), "136A", "136A"], "x": range(202)})
    with pytest.warns(UserWarning, match="Most cells of 'family' are numbers"):
        CellCleaner().fit(X)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", pytest.fail)
        CellCleaner().fit(X.astype({"family": "category"}))
        CellCleaner().fit(X.assign(family=pd.to_numeric(X.family, errors="coerce")))


@pytest.mark.filterwarnings("ignore:Replacing wrong")
def test_a_bound_says_on_which_side_the_value_lies():
    rng = np.random.default_rng(0)
    age, lead = rng.normal(63, 14, 400).round(), rng.lognormal(-2.5, 1, 400).round(3)
    X = pd.DataFrame({"age": age, "lead": lead}).astype(object)
    X.loc[age > 89, "age"], X.loc[lead < 0.01, "lead"] = "> 89", "<0.01"
    cleaner = CellCleaner().fit(X)
    for cleaned in (cleaner.fit_transform(X), cleaner.transform(X)):
        assert (cleaned.age[age > 89] == 90).all()
        assert cleaned.lead[lead < 0.01].between(0, 0.01, "neither").all()
    assert cleaner.outliers().query("column == 'age'").evidence.str.contains(" to ").all()
    new = pd.DataFrame({"age": [">=70", "≤ 40", "<80", "85+"], "lead": 0.1})
    np.testing.assert_allclose(cleaner.transform(new).age, [70, 40, 62, 85], atol=2.5)
    model = RefinedGRALasso().fit(X, age / 10 + rng.normal(0, 0.3, 400))
    assert (model.predict(X[age > 89]) > 8.8).all() and model.coef_[0] == pytest.approx(0.1, 0.05)


@pytest.mark.parametrize("dtype", [object, "string"])
def test_numbers_that_were_text_stay_text_in_every_batch(dtype):
    X = pd.DataFrame(
        {"grade": pd.Series(["1", "2", "3", "4"] * 25, dtype=dtype), "x": np.arange(100.0)}
    )
    cleaner = CellCleaner().fit(X)
    for batch in (["1", "2"], ["1", "999"], [None, None], ["n/a", "4"]):
        cleaned = cleaner.transform(X[:2].assign(grade=pd.Series(batch, dtype=dtype))).grade
        assert cleaned.dtype == X.grade.dtype and set(cleaned) <= set("1234")


@pytest.mark.parametrize(
    ("common", "rare", "count", "is_listed"),
    [
        ("Zürich", "Zu\u0308rich", 1, True),
        ("Zürich", "Zu\u0308rich", 30, True),
        ("Bern", "Bern\u200b", 1, True),
        ("광주", "광\u200b주", 1, True),
        ("광주", "경주", 1, False),
        ("양주", "남양주", 1, False),
        ("かき", "かぎ", 1, False),
    ],
)
def test_spellings_beyond_ascii(common, rare, count, is_listed):
    towns = [rare] * count + [common] * 60 + ["Ely"] * 40
    X = pd.DataFrame({"town": towns, "x": np.linspace(0, 1, len(towns))})
    listed = CellCleaner().fit(X).outliers()
    assert listed[["value", "expected"]].values.tolist() == [[rare, common]] * count * is_listed


def test_the_documented_line_gets_the_numbers_of_a_list_with_text():
    X = pd.DataFrame({"sex": ["femal", *["female"] * 59], "x": [*np.linspace(1, 2, 59), 999]})
    line = re.search(r"``(listed\[\[.*)``", CellCleaner.outliers.__doc__)[1]
    numbers = eval(line, {"pd": pd, "listed": CellCleaner().fit(X).outliers()})
    assert (numbers.value - numbers.expected).tolist() == pytest.approx(
        [997.5, np.nan], abs=1, nan_ok=True
    )
