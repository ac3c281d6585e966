"""What users can say of their columns, and what they are told of a cell."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

from grlit import DDC, AdditiveGRALasso, CellCleaner, RefinedGRALasso
from grlit.plots import plot_cell

all_three = pytest.mark.parametrize("cls", [CellCleaner, RefinedGRALasso, AdditiveGRALasso])
pytestmark = pytest.mark.filterwarnings("ignore:Replacing wrong cells")


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    height = rng.normal(172, 9, 300).round()
    X = pd.DataFrame({"height": height, "weight": rng.normal(0.9 * (height - 100), 5).round()})
    X["insulin"] = rng.lognormal(4.5, 0.7, 300).round()
    return X, 0.1 * X.height + 0.02 * X.insulin + rng.standard_normal(300)


def use(model, X):
    return np.asarray(model.transform(X) if isinstance(model, CellCleaner) else model.predict(X))


@all_three
@pytest.mark.parametrize("given", [{"insulin": [0]}, {2: 0}, [0], 0, {-1: np.array([0.0, -5])}])
def test_a_missing_value_is_a_gap(cls, given, people):
    X, y = people
    zeros, gaps = (X.assign(insulin=X.insulin.mask(X.index < 100, gap)) for gap in (0, np.nan))
    model, reference = clone(cls(missing_values=given)).fit(zeros, y), cls().fit(gaps, y)
    pd.testing.assert_frame_equal(model.cell_proba_, reference.cell_proba_)
    np.testing.assert_array_equal(
        use(pickle.loads(pickle.dumps(model)), zeros), use(reference, gaps)
    )
    if cls is not CellCleaner:
        np.testing.assert_array_equal(
            *(m.predict(Z, clean=False) for m, Z in [(model, zeros), (reference, gaps)])
        )
    assert (zeros.insulin[:100] == 0).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X.to_numpy(),
        lambda X: X.to_numpy(np.float32),
        lambda X: X.to_numpy().tolist(),
        lambda X: X.astype("float32"),
        lambda X: X.astype("Float32"),
        lambda X: X.astype(str),
        lambda X: pl.DataFrame(X.to_dict("list")),
    ],
)
def test_a_missing_value_is_found_in_any_form(form, people):
    X = people[0]
    X.loc[:99, "insulin"] = 77.7
    cleaner = CellCleaner(missing_values={2: [77.7]}).fit(form(X))
    assert np.flatnonzero(np.asarray(cleaner.cell_proba_)[:, 2] == 1).tolist() == list(range(100))
    assert (np.abs(np.asarray(cleaner.transform(form(X)), float)[:100, 2] - 77.7) > 0.01).all()


def test_text_can_mean_unknown(people):
    X = people[0].astype({"insulin": object}).assign(ward=["east", "west", "?"] * 100)
    X.loc[:9, "insulin"] = "?"
    cleaned = CellCleaner(missing_values=["?"]).fit(X).transform(X)
    assert cleaned.insulin.between(10, 1000).all() and cleaned.ward.equals(X.ward)


@all_three
def test_a_value_outside_its_bounds_is_wrong_and_no_suggestion_is(cls, people):
    X, y = people
    X.loc[[0, 1, 2], "height"] = 1720, 1900, np.nan
    model = cls(bounds={"height": (160, 185), "insulin": (0, None)}).fit(X, y)
    outside = X.index[(X.height < 160) | (X.height > 185)]
    for listed in (model.outliers(), model.outliers(X=X)):
        listed = listed.query("column == 'height'").set_index("row").sort_index()
        assert listed.index.equals(outside) and (listed.probability == 1).all()
        assert listed.expected.between(160, 185).all() and listed.expected[0] == 172
        assert set(listed.reason[1:]) == {"outside its bounds"}


def test_bounds_stop_a_trend_and_overrule_a_level():
    X = pd.DataFrame({"day": np.arange(100.0), "rating": np.arange(100) % 6})
    cleaner = CellCleaner(bounds={"day": (0, 120), "rating": (1, 5)}).fit(X)
    new = pd.DataFrame({"day": [110, 130], "rating": [0, 5]})
    assert sorted(cleaner.outliers(X=new)[["row", "column"]].values.tolist()) == [
        [0, "rating"],
        [1, "day"],
    ]


@all_three
def test_a_trusted_column_is_never_doubted_but_its_gaps_are_filled(cls, people):
    X, y = people
    X.loc[[0, 1, 2], "height"] = 1720, -999, np.nan
    model = cls(trusted=["height"]).fit(X, y)
    assert model.cell_proba_.height.tolist() == [0, 0, 1] + [0] * 297
    assert "height" not in set(model.outliers(0, X=X.assign(height=1e5)).column)
    if cls is CellCleaner:
        cleaned = model.transform(X).height
        assert cleaned.drop(2).equals(X.height.drop(2)) and 150 < cleaned[2] < 195


@all_three
@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"trusted": ["hieght"]}, "trusted names 'hieght'.*'height'"),
        ({"trusted": [True, False, False]}, "trusted names True"),
        ({"missing_values": {7: [0]}}, "missing_values names 7"),
        ({"bounds": (0, 1)}, "bounds must be like"),
        ({"bounds": {"height": (200, 100)}}, "lower < upper"),
        ({"bounds": {"height": 3}}, "lower < upper"),
        ({"bounds": {"height": (np.nan, 1)}}, "lower < upper"),
        ({"bounds": {"height": (0, 250)}, "trusted": "height"}, "trusted and has bounds"),
    ],
)
def test_a_bad_option_is_named(cls, option, message, people):
    with pytest.raises(ValueError, match=message):
        cls(**option).fit(*people)


def test_a_moved_total_is_named_unless_codes_and_gaps_moved_it(people):
    X = people[0]
    coded = X.assign(weight=X.weight.mask(X.index < 30, 999), height=X.height.mask(X.index > 270))
    with warnings.catch_warnings(action="error"):
        CellCleaner().fit_transform(coded)
    X.loc[:4, "height"] *= 10
    for change in (CellCleaner().fit_transform, CellCleaner().fit(X).transform):
        with pytest.warns(UserWarning, match="total of column 'height' by up to 13%"):
            change(X)


@all_three
def test_the_evidence_is_the_rows_range(cls, people):
    X, y = people
    X.loc[0, ["height", "weight"]] = 1720, 65
    listed = cls().fit(X, y).outliers().set_index("row")
    assert listed.columns[5] == "evidence" and listed.evidence[0].startswith("given weight 65: ")
    slope, level = np.polyfit(X.weight[1:], X.height[1:], 1)
    reach = 2 * np.std(X.height[1:] - slope * X.weight[1:])
    ends = np.array(listed.evidence[0].partition(": ")[2].split(" to "), float)
    np.testing.assert_allclose(ends, level + 65 * slope + np.array([-reach, reach]), atol=1.5)


def test_the_evidence_names_a_level_and_no_wrong_neighbour(people):
    X = people[0].assign(size=np.where(people[0].height > 172, "$tall$", "short"))
    X.loc[0, ["height", "weight", "size"]] = 1800, -999, "$tall$"
    cleaner = CellCleaner().fit(X)
    assert (
        cleaner.outliers().query("value == 1800").evidence.item().startswith("given size $tall$:")
    )
    ax = plot_cell(cleaner, 0, "height")
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "size" and "10 times too large" in ax.get_title()
    assert not any(label.get_parse_math() for label in [ax.title, *ax.get_xticklabels()])
    assert ax.get_ylim()[1] < 250 and ax.lines[2].get_ydata()[0] == 180


@all_three
@pytest.mark.parametrize("value", [150, np.nan, np.inf])
def test_any_cell_can_be_drawn(cls, value, people):
    X, y = people
    model, new = cls().fit(X, y), X[:1].assign(height=value).set_axis(["new"])
    assert plot_cell(model, "new", 0, new).get_xlabel() == "weight"
    assert plot_cell(model, 5, "insulin").get_xlabel() == "row number"


def test_a_cell_that_cannot_be_drawn_is_named(people):
    X = people[0].assign(name="Ann").set_axis([0, *range(299)])
    cleaner = CellCleaner().fit(X)
    for cell, message in {
        (0, 0): "2 rows have",
        (500, 0): "no row",
        (1, "name"): "no numbers",
    }.items():
        with pytest.raises(ValueError, match=message):
            plot_cell(cleaner, *cell)
    with pytest.raises(TypeError, match="not a DDC"):
        plot_cell(DDC(), 0, 0)


def test_a_range_that_starts_at_zero_says_so():
    rng = np.random.default_rng(0)
    rain = (rng.random(400) > 0.7) * rng.gamma(0.7, 10, 400).round(1)
    rain[0] = 999
    assert re.fullmatch(
        r"in this column: 0 to \d+", CellCleaner().fit(rain[:, None]).outliers().evidence[0]
    )
