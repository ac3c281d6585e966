"""Pairs, peaks, gaps, long categories and wide tables, for regressors and classifiers."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LassoCV
from sklearn.metrics import log_loss

from grlit import AdditiveGRALasso, AdditiveGRALassoClassifier, CellCleaner, RefinedGRALasso
from grlit.cells.report import cells_of
from grlit.datasets import contaminate, load_boston, make_regression
from grlit.plots import plot_effects, plot_prediction
from grlit.refined.describing import name_curve
from grlit.refined.design import Candidates, Lines, Terms
from grlit.refined.pooled import pool_levels, pool_lines

SEEDS = pytest.mark.parametrize("seed", range(3))


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def pairs_of(model):
    return [set(pair) for pair in model.interactions_[["first", "second"]].to_numpy(object)]


@SEEDS
def test_a_pair_is_found_and_its_cells_are_repaired(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((800, 50))
    y = X[:, 0] + X[:, 1] + X[:, 0] * X[:, 1] + rng.standard_normal(800)
    typed = contaminate(X[:300], 0.05, random_state=seed)
    model = AdditiveGRALasso().fit(typed, y[:300])
    assert pairs_of(model) == [{0, 1}] and rmse(model, X[300:], y[300:]) < 1.15
    assert model.interactions_.share[0] == pytest.approx(1 / 3, abs=0.15)
    assert model.summary().share.sum() == pytest.approx(1, abs=0.03)
    rows = np.zeros((3, 50))
    rows[:, :2] = [[-999, 1.5], [np.nan, 1.5], [1.5, 1.5]]
    effects = model.effects(rows)
    np.testing.assert_allclose(model.predict(rows), [1.5, 1.5, 5.25], atol=0.8)
    np.testing.assert_allclose(effects[2, :2], [2.625] * 2, atol=0.6)  # each has half of the pair
    np.testing.assert_allclose(effects.sum(axis=1) + model.intercept_, model.predict(rows))
    plain = AdditiveGRALasso(interactions=False).fit(typed, y[:300])
    assert list(plain.interactions_) == ["first", "second", "probability", "share"]
    assert plain.interactions_.empty and rmse(plain, X[300:], y[300:]) > 1.3


def test_an_additive_table_seldom_gets_a_pair():
    found = 0
    for seed in range(20):
        X, y, _ = make_regression(random_state=seed)
        found += len(AdditiveGRALasso().fit(contaminate(X, random_state=seed), y).interactions_)
    assert found <= 2


@pytest.mark.parametrize("binary", [False, True])
def test_categories_pair_with_numbers_and_with_each_other(binary):
    rng, n = np.random.default_rng(0), 3000
    X = pd.DataFrame({"x": rng.normal(size=n), "luck": rng.normal(size=n)})
    X["$ward$"], X["sex"] = rng.choice(["_a", "$b$", "c"], n), rng.choice(["f", "m"], n)
    fit = X.x * X["$ward$"].map({"_a": 2, "$b$": 0, "c": -2}) + 3 * (X["$ward$"] == "c") * (
        X.sex == "f"
    )
    y = fit + rng.logistic(size=n)
    model = AdditiveGRALassoClassifier().fit(X, y > 0) if binary else AdditiveGRALasso().fit(X, y)
    assert pairs_of(model) == [{"x", "$ward$"}, {"$ward$", "sex"}]
    assert model.summary()["shape"]["x"] == "only in pairs"
    found = model.decision_function(X) if binary else model.predict(X)
    assert np.std(found - fit) < 0.45
    axes = plot_effects(model)
    axes[0].figure.canvas.draw()
    key = axes[-2].get_legend()
    assert len(axes) == 5 and {text.get_text() for text in key.get_texts()} == {"_a", "$b$", "c"}
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).effects(X), model.effects(X))


@SEEDS
@pytest.mark.parametrize("whole", [True, False])
def test_rush_hours_are_no_wrong_responses(seed, whole):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"hour": rng.uniform(0, 24, 1500), "luck": rng.normal(size=1500)})
    rush = np.isin(X.hour // 1, [8, 9, 17, 18])
    X["hour"] = X.hour // 1 if whole else X.hour
    model = AdditiveGRALasso().fit(X, 50 + 100 * rush + rng.normal(0, 10, 1500))
    assert model.selected_ == ["hour"] and (model.row_proba_ > 0.5).sum() <= 5
    assert rmse(model, X, 50 + 100 * rush) < 6


def test_a_classifier_draws_peaks_gaps_and_many_levels():
    rng, n = np.random.default_rng(0), 6000
    town, gap = rng.integers(100, size=n), rng.random(n) < 0.25
    X = pd.DataFrame(
        {"hour": rng.integers(24, size=n), "x": np.where(gap, np.nan, rng.normal(size=n))}
    )
    fit = 3 * X.hour.isin([8, 17]) + 2 * gap + rng.normal(size=100)[town] - 1
    X["town"], y = [f"t{k}" for k in town], fit + rng.logistic(size=n) > 0
    model = AdditiveGRALassoClassifier().fit(X[:4500], y[:4500])
    best = log_loss(y[4500:], 1 / (1 + np.exp(-fit[4500:])))
    assert log_loss(y[4500:], model.predict_proba(X[4500:])) < best + 0.025


@SEEDS
def test_a_line_runs_on_for_a_believed_cell(seed):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(0, 1.3, (300, 3))
    model = AdditiveGRALasso().fit(X, 3 * X[:, 0] + rng.standard_normal(300))
    new = np.array([[1.8, 1, 1], [20, 1, 1], [1e4, 1, 1]]) * [X[:, 0].max(), 1, 1]
    np.testing.assert_allclose(model.predict(new, clean=False), 3 * new[:, 0], rtol=0.02)
    believed, wrong = model.predict(new[::2])
    assert believed == pytest.approx(3 * new[0, 0], rel=0.02) and wrong < believed


def test_with_a_log_link_no_line_runs_away():
    x = np.random.default_rng(0).uniform(0, 2, (300, 1))
    model = AdditiveGRALasso(link="log").fit(x, np.random.default_rng(1).poisson(np.exp(x[:, 0])))
    assert model.predict([[50.0]], clean=False) < 2 * np.exp(2)


@pytest.mark.parametrize(("value", "name"), [(np.nan, "gaps"), (-999, "-999"), (0, "0")])
def test_a_gap_a_code_and_a_zero_have_effects(value, name):
    rng = np.random.default_rng(0)
    X, marked = rng.lognormal(0, 0.5, (2000, 3)), rng.random(2000) < 0.25
    y = np.where(marked, 5, X[:, 0]) + X[:, 1] + rng.standard_normal(2000)
    X[marked, 0] = value
    model = AdditiveGRALasso().fit(X[:1000], y[:1000])
    assert rmse(model, X[1000:], y[1000:]) < 1.1
    assert model.summary()["shape"][0].endswith(f"an effect of {name}")
    assert [text.get_text() for text in plot_effects(model, columns=[0])[0].texts] == [name]


def towns(n, levels, seed=0):
    rng = np.random.default_rng(seed)
    town, effect = rng.integers(levels, size=n), rng.normal(0, 2, levels)
    X = pd.DataFrame({"x": rng.standard_normal(n), "town": [f"t{k}" for k in town]})
    return X, X.x + effect[town] + rng.standard_normal(n)


@pytest.mark.parametrize(("n", "levels"), [(2000, 250), (24_000, 3000)])
def test_many_levels_are_shrunk_together(n, levels):
    X, y = towns(2 * n, levels)
    model = AdditiveGRALasso().fit(X[:n], y[:n])
    assert rmse(model, X[n:], y[n:]) < 1.11
    table = model.predict_interval(X[n:])
    assert np.mean((table.lower < y[n:]) & (y[n:] < table.upper)) == pytest.approx(0.9, abs=0.025)
    new = model.predict_interval(X[:2].assign(x=0, town=["t0", "elsewhere"]))
    assert abs(new.prediction[1]) < 0.4 and np.diff(new.upper - new.lower) > 2
    assert len(plot_effects(model, columns=["town"])[0].get_xticklabels()) <= 40


def test_memory_does_not_grow_with_the_levels():
    peaks = []
    for levels in (40, 40, 1000):  # the first may compile
        X, y = towns(4000, levels)
        tracemalloc.start()
        AdditiveGRALasso().fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_idle_levels_are_not_selected_and_a_linear_model_names_the_levels_it_drops():
    X, y = towns(2000, 250)
    noise = np.random.default_rng(1).standard_normal(2000)
    assert AdditiveGRALasso().fit(X, X.x + noise).selected_ == ["x"]
    with pytest.warns(UserWarning, match="'town' has 250 levels.*100 commonest"):
        RefinedGRALasso().fit(X, y)


def test_left_out_fits_are_those_of_refitting(monkeypatch):
    monkeypatch.setattr("grlit.refined.pooled.best_ratio", lambda *_: 0.02)
    monkeypatch.setattr("grlit.refined.pooled.SPREAD", np.ones(5))
    rng = np.random.default_rng(0)
    X, weight, codes = rng.standard_normal((30, 40)), rng.uniform(0.5, 2, 30), np.arange(30) % 7
    y = X[:, 0] + rng.standard_normal(30)
    y -= np.average(y, weights=weight)
    model = cells_of(CellCleaner().fit(X)).model
    sheet, every = model.sheet(X), np.arange(40)
    candidates = Candidates(model, Terms((Lines(every),)), sheet, model.judge(sheet, every), None)
    lines = candidates.filled.T - np.average(candidates.filled.T, axis=0, weights=weight)
    lines = np.column_stack(
        [lines / np.sqrt(np.average(lines**2, axis=0, weights=weight)), [1e4] * 30]
    )
    for Z, pooled in [
        (lines, pool_lines(candidates, y, weight)),
        (np.eye(7)[codes], pool_levels(codes.astype("f4"), 0, y, weight)),
    ]:
        for i in range(5):
            w = weight * (np.arange(30) != i)
            coef = np.linalg.solve((Z.T * w) @ Z + 50 * np.eye(Z.shape[1]), (Z.T * w) @ y)
            mean = np.average(y, weights=w) * (Z is lines)  # the sampler fits the intercept
            assert pooled.left_out[i] == pytest.approx(Z[i] @ coef - mean, abs=1e-3)


def test_many_weak_effects_are_no_loss_against_the_lasso():
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        causes = rng.standard_normal((400, 15))
        X = causes @ rng.standard_normal((15, 600)) + 5 * rng.standard_normal((400, 600))
        y = causes.sum(axis=1) + rng.standard_normal(400)
        ours, lasso = (
            m.fit(X[:70], y[:70]) for m in (AdditiveGRALasso(), LassoCV(alphas=15, tol=0.02))
        )
        ratios.append(rmse(ours, X[70:], y[70:]) / rmse(lasso, X[70:], y[70:]))
    assert np.mean(ratios) < 1
    np.testing.assert_allclose(ours.effects(X).sum(axis=1) + ours.intercept_, ours.predict(X))


def test_the_words_are_those_of_the_picture_and_a_long_tail_gets_a_log_axis():
    model = AdditiveGRALasso().fit(*load_boston(raw=True))
    axes = {ax.get_xlabel(): ax for ax in plot_effects(model, pairs=0)}
    for name, ax in axes.items():
        shape = model.summary()["shape"][name].partition(",")[0]
        if shape != "only in pairs":
            assert name_curve(ax.lines[0].get_ydata(), "line" not in shape) == shape
    scales = [ax.get_xscale() for ax in plot_effects(model, columns=["crim", "rm"])]
    assert scales == ["log", "linear"]


@pytest.mark.parametrize("cls", [AdditiveGRALasso, RefinedGRALasso, AdditiveGRALassoClassifier])
def test_the_bars_of_a_prediction_are_its_effects(cls, table):
    X, y = table
    X = X.rename(columns={"x0": "$a_$"})
    model, rows = cls().fit(X, y), X[:2].assign(x1=[-999, 1.0])
    fit = getattr(model, "decision_function", model.predict)(rows)
    axes = [plot_prediction(model, row) for row in (rows.iloc[0], rows[1:])]
    axes[0].figure.canvas.draw()
    totals = [sum(bar.get_width() for bar in ax.patches) for ax in axes]
    assert np.diff(totals) == pytest.approx(np.diff(fit))
    repaired = [
        [t.get_text()[:8] for t in ax.get_yticklabels() if "→" in t.get_text()] for ax in axes
    ]
    assert repaired == [["x1: -999"], []]
    with pytest.raises(ValueError, match="one row"):
        plot_prediction(model, rows)
    with pytest.raises(ValueError, match=r"X.loc\[30\]"):
        plot_prediction(model, 30)
    with pytest.raises(TypeError, match="not a CellCleaner"):
        plot_prediction(CellCleaner().fit(X), X[:1])
