from itertools import pairwise
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from grlit import DDC, CellCleaner, RefinedGRALasso
from grlit.plots import plot_cell, plot_cellmap


def colour(ax, row, column):
    """Name the colour that is drawn at the middle of a cell."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba()).astype(int)
    x, y = ax.transData.transform((column, row))
    red, _, blue, _ = pixels[int(len(pixels) - y), int(x)]
    if red == blue:
        return "white" if red == 255 else "grey"
    return "red" if red > blue else "blue"


def uniform(n, p):
    return pd.DataFrame(np.random.default_rng(0).uniform(size=(n, p))).add_prefix("gene_")


@pytest.mark.parametrize("transpose", [False, True])
def test_high_is_red_low_is_blue_and_missing_is_grey(transpose):
    X = uniform(40, 4)
    X.iloc[2] = 50, -np.inf, np.nan, 0.5
    ax = plot_cellmap(DDC().fit(X), transpose=transpose)
    drawn = [colour(ax, *((j, 2) if transpose else (2, j))) for j in range(4)]
    assert drawn == ["red", "blue", "grey", "white"]


def test_probabilities_are_cut_at_the_threshold():
    model = SimpleNamespace(
        cell_proba_=np.array([[0.9, 0.6, 0.1, 1]]), cell_residuals_=np.array([[4, -1, 9, np.nan]])
    )
    for threshold, second in [(0.5, "blue"), (0.8, "white")]:
        ax = plot_cellmap(model, threshold=threshold)
        assert [colour(ax, 0, j) for j in range(4)] == ["red", second, "white", "grey"]


@pytest.mark.parametrize("own_axes", [False, True])
def test_labels_never_overlap_and_all_fit_by_default(own_axes):
    ax = plot_cellmap(DDC().fit(uniform(78, 100)), ax=plt.subplots()[1] if own_axes else None)
    ax.figure.canvas.draw()
    for labels, count in [(ax.get_xticklabels(), 100), (ax.get_yticklabels(), 78)]:
        assert own_axes or len(labels) == count
        assert min(label.get_fontsize() for label in labels) >= 6
        boxes = [label.get_window_extent().padded(-0.5) for label in labels]
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_names_are_shown_as_typed_and_select_a_part():
    X = uniform(40, 3).set_axis([r"$\nonsense$", "é <b>", "_x"], axis=1)
    X.iloc[9, 0] = 50
    ax = plot_cellmap(DDC().fit(X), rows=[9, 3], columns=["_x", r"$\nonsense$"])
    assert colour(ax, 0, 1) == "red"
    assert [label.get_text() for label in ax.get_xticklabels()] == ["_x", r"$\nonsense$"]
    assert len(plot_cellmap(DDC().fit(X), rows=X.index < 5).get_yticklabels()) == 5


def test_one_wrong_cell_in_a_long_table_stays_visible():
    X = uniform(20_000, 2)
    X.iloc[12_345, 1] = 50
    pixels = plot_cellmap(DDC().fit(X), rows=X.index).images[0].get_array()
    assert len(pixels) <= 400 and np.sum(pixels[..., 0] > pixels[..., 2]) == 1


def test_bad_input_is_named():
    X = uniform(20, 3)
    with pytest.raises(NotFittedError):
        plot_cellmap(DDC())
    with pytest.raises(TypeError, match=r"CellCleaner\(\).fit\(X\)"):
        plot_cellmap(X)
    with pytest.raises(ValueError, match="'absent'"):
        plot_cellmap(DDC().fit(X), columns=["absent"])


def flagged(rows):
    """A model of 1,200 rows, of which some have a flagged first cell, and row 50 a gap."""
    proba, residuals = np.zeros((1200, 3)), np.full((1200, 3), 9.0)
    proba[rows, 0], residuals[50, 1] = 1, np.nan
    return SimpleNamespace(cell_proba_=proba, cell_residuals_=residuals)


def test_a_long_table_shows_and_names_the_rows_that_have_something_to_show():
    model = flagged([7, 1100])
    model.row_proba_ = np.arange(1200) == 600
    ax = plot_cellmap(model)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["7", "50", "600", "1100"]
    assert [colour(ax, 0, 0), colour(ax, 1, 1), colour(ax, 3, 0)] == ["red", "grey", "red"]
    assert list(ax.lines[0].get_ydata()) == [2]
    assert "4 of 1,200 rows" in ax.get_legend().get_title().get_text()


def test_no_flag_falls_between_the_pixels_of_small_axes():
    ax = plt.subplots(figsize=(4, 2))[1]
    plot_cellmap(flagged(np.arange(30, 1200, 59)), ax, rows=range(1200)).figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba()).astype(int)
    line = pixels[: -int(ax.bbox.y0), int(ax.transData.transform((0, 0))[0])]
    assert np.sum(np.diff(1 * (line[:, 0] > line[:, 2])) == 1) == 20


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_a_listed_response_is_drawn_against_its_fit(table):
    X, y = table
    y[4] += 6
    model = RefinedGRALasso().fit(X, y.rename("cost"))
    cell = model.outliers(response=True).iloc[0]
    ax = plot_cell(model, cell.row, cell.column)
    assert ax.get_ylabel() == "cost" and ax.get_title().endswith(f"{cell.reason}\n{cell.evidence}")
    np.testing.assert_allclose(drawn(ax)[f"typed: {y[4]:.6g}"], [[cell.expected, y[4]]])
    assert len(drawn(ax)["right responses"]) == 99


def test_a_misspelt_level_is_drawn_beside_the_others():
    X = uniform(150, 1).assign(sex=["Femal", "male"] + ["female", "male"] * 74)
    ax = plot_cell(CellCleaner().fit(X), 0, "sex")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["'Femal'", "'female'", "'male'"]
    assert [bar.get_width() for bar in ax.patches] == [1, 74, 75]


def test_a_visit_is_drawn_among_its_subjects_others_in_order():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.repeat(range(40), 5), "week": np.tile([8, 0, 2, 4, 6], 40)})
    X["weight"] = rng.normal(75, 14, 40)[X.id] + rng.normal(0, 0.7, 200)
    X.loc[7, "weight"] += 15
    ax = plot_cell(CellCleaner(subject="id", order="week").fit(X), 7, "weight")
    np.testing.assert_allclose(drawn(ax)["its other visits"], X.iloc[[6, 8, 9, 5], 1:])
    assert ax.get_xlabel() == "week" and drawn(ax)["expected"][0, 0] == 2
