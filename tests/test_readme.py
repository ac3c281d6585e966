"""The README's figures are those of the stored results."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from grlit.studies import read_study

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
RESULTS = ROOT / "nbs" / "studies" / "results"


def rows_under(header):
    """Return the cells of the table whose header line holds this text."""
    lines = README[README.index(header) :].partition("\n\n")[0].splitlines()[2:]
    return [[cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines]


def test_the_real_tables():
    errors = pd.read_csv(RESULTS / "real_tables.csv", index_col=["table", "method"])
    sets = pd.read_csv(RESULTS.parent / "real_tables.csv", index_col="table").set
    errors = errors.loc[sets.index[sets == "held out"], ["none", "training", "all"]]
    ratios = errors.div(errors.none.xs("Lasso", level="method"), axis=0, level="table")
    means, rows = np.exp(np.log(ratios).groupby("method").mean()), rows_under("| in all rows |")
    assert len(rows) == 7
    for name, *figures in rows:
        assert figures == [f"{value:.2f}" for value in means.loc[name]], name


def test_the_simulation():
    results = read_study(RESULTS / "simulation.csv.xz").query("p == 200 and e > 0")
    means = results.groupby("method")[["f1", "mspe"]].mean()
    names = ["Lasso", "RLars", "GR-ALasso", "DDC + ALasso", "Refined"]
    for name, (_, *figures) in zip(names, rows_under("| F1 |"), strict=True):
        assert figures == [f"{value:.2f}" for value in means.loc[name]], name


def test_the_speed():
    times = pd.read_csv(RESULTS / "speed.csv", comment="#").set_index(["measure", "name", "n", "p"])
    for size, *figures in (rows := rows_under("| seconds on one core |")):
        n, p = (int(part.replace(",", "")) for part in re.split(" × ", size))
        keys = [("one thread", "GR-ALasso")]
        keys += [("cells", name) for name in ("Refined", "Additive", "hand-made", "boosting")]
        assert figures == [f"{times.value[*key, n, p]:.2g}" for key in keys], size
    assert len(rows) == 3
