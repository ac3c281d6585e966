import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from grlit.plots import plot_study


@pytest.fixture
def results():
    levels = {
        "method": [r"$\bad$", "_mine"],
        "e": [0.02, 0.1],
        "gamma": [2, 6],
        "replicate": range(5),
    }
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return table.assign(f1=np.random.default_rng(0).uniform(size=len(table)), error=None)


def test_draws_the_mean_in_its_t_interval(results):
    ax = plt.subplots()[1]
    assert plot_study(results, ax=ax, e=0.1) is ax
    sample = results.query("method == '_mine' and e == 0.1 and gamma == 6")["f1"]
    np.testing.assert_allclose(ax.lines[1].get_xydata()[1], [6, sample.mean()])
    x, y = ax.collections[1].get_paths()[0].vertices.T
    interval = stats.t.interval(0.95, 4, sample.mean(), sample.sem())
    np.testing.assert_allclose([y[x == 6].min(), y[x == 6].max()], interval)


def test_scenarios_are_never_averaged(results):
    means = results.query("method == '_mine'").groupby(["e", "gamma"])["f1"].mean()
    np.testing.assert_allclose(plot_study(results).lines[1].get_ydata(), means)


def test_one_fit_can_be_drawn(results):
    assert plot_study(results.head(1)).lines[0].get_ydata() == results["f1"][0]


def test_the_legend_shows_names_as_typed_and_counts_failures(results):
    results.loc[results.index[-7:], ["f1", "error"]] = np.nan, "ValueError: no"
    ax = plot_study(results)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().texts] == [r"$\bad$", "_mine (7 failed)"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"metric": "auc"}, "'f1'"), ({"e": 5}, "0.02, 0.1"), ({"colour": "red"}, "'gamma'")],
)
def test_bad_input_is_named(results, options, message):
    with pytest.raises(ValueError, match=message):
        plot_study(results, **options)


def test_the_interval_of_a_share_stays_between_0_and_1(results):
    two = results[results.replicate < 2].assign(f1=lambda table: 0.1 + 0.8 * table.replicate)
    heights = np.concatenate(
        [band.get_paths()[0].vertices[:, 1] for band in plot_study(two, "f1").collections]
    )
    assert (heights.min(), heights.max()) == (0, 1)
