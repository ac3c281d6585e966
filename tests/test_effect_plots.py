"""plot_effects draws nothing between two values, and hides nothing behind a legend."""

import numpy as np
import pandas as pd
import pytest

from grlit import AdditiveGRALasso
from grlit.plots import plot_effects


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    wards = rng.choice(["north wing", "east", "intensive care", "day unit"], 400)
    X = pd.DataFrame({"age": rng.normal(size=400), "dose": rng.choice([5, 20], 400), "ward": wards})
    y = X.dose / 5 + X.age * X.ward.str.len() / 3 + rng.normal(0, 0.3, 400)
    X.loc[0, "dose"], X.loc[1, "dose"] = 999, np.nan
    return AdditiveGRALasso().fit(X, y)


def test_two_values_get_two_points_even_beside_a_code_and_a_gap(model):
    (ax,) = plot_effects(model, columns=["dose"])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["5", "20"]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    assert np.diff(ax.lines[0].get_ydata()) == pytest.approx([3], abs=0.15)


def test_the_legend_of_a_pair_covers_no_panel(model):
    axes = plot_effects(model)
    (figure := axes[0].figure).canvas.draw()
    box = axes[-1].get_legend().get_window_extent()
    assert not any(box.overlaps(ax.bbox) for ax in axes)
    assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
