"""Write a pickle of every fitted public estimator, and what each returns.

Run it once for each new pickle format, from the release that introduces it:
``python tests/pickles/freeze.py NAME``. Never rewrite the files of a released format.
"""

import json
import lzma
import pickle
import sys
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import is_classifier, is_regressor

from grlit import AdditiveGRALasso, CellCleaner, RefinedGRALasso
from grlit.plots import plot_effects

sys.path.insert(0, str(Path(__file__).parents[1]))
from estimators import ESTIMATORS, SURVIVAL, takes_gaps

ATTRIBUTES = (
    "coef_ intercept_ scale_ support_ cell_proba_ cell_residuals_ row_proba_ flags_ residuals_ "
    "expected_ correlations_"
).split()


def answers(model, X):
    """Return what a fitted model says, as plain lists. None of it may change with a release."""
    said = {name: getattr(model, name) for name in ATTRIBUTES if hasattr(model, name)}
    if is_regressor(model) and not hasattr(model, "predict_survival"):
        repairs = hasattr(model, "outliers")
        said["predict"] = model.predict(X, clean=False) if repairs else model.predict(X)
    elif is_classifier(model):
        said["predict"] = model.decision_function(X, clean=False)
    elif hasattr(model, "predict_survival"):
        said["predict"] = model.predict_survival(X, [0.1, 0.5], clean=False)
    elif not hasattr(model, "outliers"):
        said["transform"] = model.transform(X)
    said = {name: np.asarray(value, dtype=float).tolist() for name, value in said.items()}
    for method in ("summary", "outliers"):
        if hasattr(model, method):
            table = getattr(model, method)().reset_index()
            said |= {f"{method}.{name}": column.tolist() for name, column in table.items()}
    if hasattr(model, "outliers"):
        said["every reason"] = model.outliers(threshold=0.01).reason.tolist()
    if hasattr(model, "effects"):
        evenly_spaced = patch("grlit.refined.describing.LONG_TAIL", np.inf)
        with evenly_spaced, patch("grlit.plots.effects.FEW_VALUES", 0):  # numbers all get curves
            lines = [line for ax in plot_effects(model).ravel() for line in ax.lines]
        said["effects"] = np.asarray(model.effects(X, clean=False)).tolist()
        said["pairs"] = model.interactions_.astype(str).to_numpy().tolist()
        said["curves"] = [float(y) for line in lines for y in line.get_ydata()]
        plt.close("all")
    return said


def on_new_rows(model, X):
    """Return what a model makes of rows that it has to judge, as plain lists."""
    if not hasattr(model, "outliers"):
        return {}
    listed = model.outliers(X=X)
    said = {name: listed[name] for name in ("row", "expected", "probability", "reason")}
    if is_regressor(model) and not hasattr(model, "predict_survival"):
        said |= model.predict_interval(X).to_dict("series")
    elif is_classifier(model):
        said["prediction"] = model.decision_function(X)
    return {f"new.{name}": values.tolist() for name, values in said.items()}


def tables(gaps):
    """Yield a frame with wrong cells and labels, an array, and a table with no signal."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 6)) + rng.standard_normal((80, 1))
    X[:, 2], X[:, 5] = np.exp(X[:, 2] / 2), X[:, 5] > 0
    y = X[:, :3] @ [2, -1.5, 1] + 2 * X[:, 5] + 0.7 * rng.standard_normal(80)
    X[:, :5] += (rng.random((80, 5)) < 0.06) * rng.choice([-9, -4, 4, 9], (80, 5))
    y[7] += 40
    if gaps:
        X[3, 0], X[4, 1], X[5, 4], X[9], y[9] = np.nan, np.inf, np.nan, np.nan, np.nan
    rows = [f"r{i}" for i in range(80)]
    yield "frame", pd.DataFrame(X, rows, list("abcdef")), pd.Series(y, rows)
    yield "array", X[:, :2], y
    yield "noise", X[10:], rng.standard_normal(70)


def frame_with_text():
    """Return a frame with a category, a trend, a long tail, codes, slips and a gap; and its y."""
    rng, n = np.random.default_rng(1), 150
    X = pd.DataFrame({"id": [f"no. {i}" for i in range(n)], "ward": rng.choice(list("abc"), n)})
    X["day"], X["cost"] = np.arange(n), rng.lognormal(3, 1.2, n)
    X["height"] = rng.normal(170 + 8 * (X.ward == "a"), 6).round()
    X["weight"] = rng.normal(X.height - 100, 4).round(1)
    y = 0.02 * X.day + (X.weight - 72) ** 2 / 50 + 2 * (X.ward == "b") + rng.standard_normal(n)
    X.loc[:3, "height"] *= [10, -1, 1 / 2.54, 0]
    X.loc[4:7, "weight"] = 999, -999, np.nan, 31
    return X, y


def every_kind_of_term():
    """Return a frame whose y needs a pair, a peak, a mark, a score and many levels; and that y."""
    rng, n = np.random.default_rng(2), 400
    X = pd.DataFrame(
        {"a": rng.normal(size=n), "b": rng.lognormal(size=n), "hour": rng.integers(24, size=n)}
    )
    X["town"] = [f"t{k}" for k in rng.integers(50, size=n)]
    y = (1 + X.a) * (1 + np.log(X.b)) + 4 * (X.hour == 8) + X.town.str[1:].astype(int) % 3
    X.loc[:39, "a"] = np.nan
    return X, y + 3 * X.a.isna() + 0.5 * rng.standard_normal(n)


def fits():
    """Yield the name of each case, an estimator, X and y."""
    for cls in ESTIMATORS:
        for form, X, y in tables(takes_gaps(cls())):
            labels = np.sign(y - np.nanmedian(y) + 1e-9) if is_classifier(cls()) else y
            yield f"{cls.__name__}, {form}", cls(), X, labels
    X, y = frame_with_text()
    for cls in (CellCleaner, AdditiveGRALasso):
        yield f"{cls.__name__}, text", cls(), X, y
    known = {"missing_values": [999], "bounds": {"weight": (40, None)}, "trusted": ["cost"]}
    for cls in (CellCleaner, AdditiveGRALasso):
        yield f"{cls.__name__}, knowledge", cls(**known), X, y
    for cls in (RefinedGRALasso, AdditiveGRALasso):
        yield f"{cls.__name__}, log link", cls(link="log"), X, np.exp(y / 4)
    dropping = RefinedGRALasso(penalty_factor={"height": np.inf})
    yield "RefinedGRALasso, dropped", dropping, X.iloc[:, 2:], y
    X, y = every_kind_of_term()
    yield "AdditiveGRALasso, terms", AdditiveGRALasso(), X, y
    typed = X.assign(b=X.b.astype(object).mask(X.index == 50, "#REF!"))
    yield "CellCleaner, stray text", CellCleaner(), typed, y
    rng = np.random.default_rng(3)
    cause = rng.standard_normal(40)
    wide = cause[:, None] + 2 * rng.standard_normal((40, 80))
    yield "AdditiveGRALasso, wide", AdditiveGRALasso(), wide, cause
    chart = rng.normal([66, 170, 75], [15, 9, 12], (200, 3)).round()
    chart[:12, 0], chart[12:20, 1:] = 300, chart[12:20, :0:-1]
    yield "CellCleaner, own code and swap", CellCleaner(), chart, None
    X, y = frame_with_text()
    X, counts = X.assign(years=rng.uniform(1, 5, 150)), rng.poisson(np.exp(y / 8))
    options = {"link": "log", "exposure": "years", "weight_type": "sampling"}
    yield (
        "RefinedGRALasso, rate and treatment",
        RefinedGRALasso(treatment="ward", **options),
        X,
        counts,
    )
    yield (
        "AdditiveGRALasso, rate",
        AdditiveGRALasso(penalty_factor={"cost": 0}, **options),
        X,
        counts,
    )
    time = rng.exponential(np.exp(-y / 4))
    for cls in SURVIVAL:
        yield (
            f"{cls.__name__}, text",
            cls(),
            X,
            pd.DataFrame({"event": time < 1, "time": time.clip(max=1)}),
        )
    X, y = frame_with_text()
    X["id"], X["day"] = np.divmod(np.arange(150), 5)
    X["ward"] = X.ward.map({"a": "east", "b": "west", "c": "north"}).mask(X.index == 9, "wset")
    X["cost"] = X.cost.round(2).astype(object).mask(X.index == 8, "<0.5")
    lines = [(4, "weight", 999, "wrong"), (7, "weight", 31, "right"), (3, "height", 0, 171)]
    verdicts = pd.DataFrame(lines, columns=["row", "column", "value", "verdict"])
    for cls in (CellCleaner, RefinedGRALasso):
        yield f"{cls.__name__}, review", cls(subject="id", order="day", verdicts=verdicts), X, y
    X, y = frame_with_text()
    X = X.assign(bmi=1e4 * X.weight / X.height**2, log1p=np.log1p(X.cost))
    X["price"] = X.cost * rng.lognormal(0, 0.2, 150)
    X.loc[20, ["cost", "price"]] *= 1000
    for cls in (CellCleaner, RefinedGRALasso, AdditiveGRALasso):
        yield f"{cls.__name__}, computed", cls(), X, y


if __name__ == "__main__":
    models, said = {}, {}
    for name, model, X, y in fits():
        models[name] = pickle.dumps((model.fit(X, y), X))
        said[name] = answers(model, X) | on_new_rows(model, X)
    stem = Path(__file__).with_name(sys.argv[1])
    for suffix, content in [
        (".pkl.xz", pickle.dumps(models)),
        (".json.xz", json.dumps(said).encode()),
    ]:
        with lzma.open(f"{stem}{suffix}", "xb") as file:
            file.write(content)
