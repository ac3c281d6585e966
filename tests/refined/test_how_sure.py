"""Probabilities, false discoveries and intervals, where a careless fit is overconfident."""

import numpy as np
import pandas as pd
import pytest

from estimators import monte_carlo
from grlit import AdditiveGRALasso, RefinedGRALasso
from grlit.datasets import contaminate, make_regression
from grlit.plots import plot_selection

BETA = np.array([2, -1.5, 1])
regressors = pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])


def plain(seed, n=300, p=10):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, :3] @ BETA + rng.standard_normal(n), None


def coded(seed):
    X, y, _ = plain(seed)
    return X, np.where(np.arange(300) < 30, -999, y), None


def slipped(seed):
    X, y, _ = plain(seed)
    return X, (y + 20) * np.where(np.arange(300) < 15, 10, 1), None


def copies(seed, jitter=0.0):
    X, y, _ = plain(seed, 60, 100)
    subject, rng = np.repeat(np.arange(60), 3), np.random.default_rng([1, seed])
    return (
        X[subject] + jitter * rng.normal(size=(180, 100)),
        y[subject] + jitter * rng.normal(size=180),
        subject,
    )


def clustered(seed):
    rng, groups = np.random.default_rng(seed), np.arange(300) // 10
    X = rng.standard_normal((300, 10))
    X[:, 0] = rng.standard_normal(30)[groups]
    return X, X[:, :3] @ BETA + rng.standard_normal(30)[groups], groups


def uneven(seed):
    X, y, _ = plain(seed)
    return X, X[:, :3] @ BETA + (0.3 + np.abs(X[:, 0])) * (y - X[:, :3] @ BETA), None


@pytest.mark.parametrize(
    ("draw", "tables"),
    [
        (lambda s: plain(s, 20_000), 4),
        (coded, 15),
        (slipped, 15),
        (copies, 15),
        (lambda s: copies(s, 0.1), 10),
    ],
    ids=["tall", "y coded", "y slipped", "copies", "near copies"],
)
def test_few_false_columns(draw, tables):
    chosen = np.array([RefinedGRALasso().fit(*draw(seed)).support_ for seed in range(tables)])
    assert chosen[:, :3].all() and chosen[:, 3:].sum() <= 0.3 * tables


@pytest.mark.parametrize("draw", [clustered, uneven])
@monte_carlo("runs, least", (20, 0.85), (80, 0.9))
def test_intervals_cover(draw, runs, least):
    tables = pd.concat(
        RefinedGRALasso().fit(*draw(seed)).summary().loc[[0]] for seed in range(runs)
    )
    assert np.mean((tables.lower < 2) & (tables.upper > 2)) >= least
    assert tables.std_error.mean() < 1.3 * tables.estimate.std()


def paper(seed, **design):
    rng = np.random.default_rng(seed)
    X, y, beta = make_regression(**design, random_state=rng)
    return contaminate(X, 0.05, 6, relative=False, random_state=rng), y, beta


@monte_carlo("runs, least", (20, 0.6), (100, 0.7))
def test_nearly_collinear_columns(runs, least):
    f1, covered = [], []
    for seed in range(runs):
        model = RefinedGRALasso().fit(*paper(seed, rho=0.9)[:2])
        table = model.summary().reindex(range(5))
        f1.append(2 * model.support_[:5].sum() / (model.support_.sum() + 5))
        covered += list((table.lower < 1) & (table.upper > 1))
    assert np.mean(f1) > 0.85 and np.mean(covered) > least


@pytest.mark.filterwarnings("ignore:Some columns' probabilities")
def test_many_weak_effects():
    errors, lags = [], np.abs(np.subtract.outer(range(200), range(200)))
    for seed in range(12):
        X, y, beta = paper(seed, p=200, coef=[0.2] * 20)
        model = RefinedGRALasso().fit(X, y)
        errors.append(
            1 + model.intercept_**2 + (model.coef_ - beta) @ 0.5**lags @ (model.coef_ - beta)
        )
    assert np.mean(errors) < 2.0


def test_fdr_takes_the_most_columns_within_its_rate():
    false, found = [], []
    for seed in range(25):
        X, y, _ = paper(seed)
        model = RefinedGRALasso(fdr=0.1).fit(X, y)
        risk, k = np.sort(1 - model.inclusion_proba_), model.support_.sum()
        assert np.mean(1 - model.inclusion_proba_[model.support_]) <= 0.1 < risk[: k + 1].mean()
        false.append(model.support_[5:].sum() / k)
        found.append(model.support_[:5].mean())
    assert np.mean(false) <= 0.12 and np.mean(found) >= 0.97


def test_near_copies_share_their_probability_and_name_each_other():
    X, y, _ = plain(0)
    X = pd.DataFrame(X).add_prefix("x").assign(twin=X[:, 0] * 2.54)
    model = RefinedGRALasso().fit(X, y)
    assert model.inclusion_proba_[[0, 10]] == pytest.approx(0.6, abs=0.2)
    table = model.summary()
    kept = sorted({"x0", "twin"} & set(table.index))
    other = {"x0": "twin", "twin": "x0"}
    assert table.alternatives.to_dict() == {"x1": "", "x2": ""} | {k: other[k] for k in kept}
    assert kept and (table.lower[kept] < 0.1).all()
    assert table.columns[-3:].tolist() == ["probability", "alternatives", "as_typed"]


def test_the_seed_reproduces_a_fit_and_hardly_moves_it():
    X, y, _ = paper(0)
    first, again, other = (RefinedGRALasso(random_state=seed).fit(X, y) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.inclusion_proba_, again.inclusion_proba_)
    assert 0 < np.abs(first.inclusion_proba_ - other.inclusion_proba_).max() < 0.1


@regressors
def test_prediction_intervals_cover_and_widen_for_repairs(cls):
    X, y, _ = paper(0, n=3500, p=8)
    model = cls().fit(X[:500], y[:500])
    for level in (0.5, 0.9, 0.9999):
        table = model.predict_interval(X[500:], level)
        assert np.mean((table.lower < y[500:]) & (y[500:] < table.upper)) == pytest.approx(
            level, abs=0.04
        )
    np.testing.assert_array_equal(table.prediction, model.predict(X[500:]))
    rows = np.zeros((3, 8))
    rows[1:, 0] = 999, np.nan
    widths = model.predict_interval(rows).eval("upper - lower")
    assert min(widths[1:]) > 1.15 * widths[0]
    with pytest.raises(ValueError, match="level"):
        model.predict_interval(rows, 90)


@regressors
def test_weights_count_rows_or_are_relative(cls):
    X, y, _ = paper(0, p=6)
    counts = np.random.default_rng(0).integers(0, 4, 100)
    repeated = cls().fit(X.repeat(counts, axis=0), y.repeat(counts))
    np.testing.assert_allclose(
        cls().fit(X, y, sample_weight=counts).predict(X), repeated.predict(X), atol=1e-6
    )
    small, large = (cls().fit(X, y, sample_weight=(counts + 0.37) * k) for k in (1e-3, 1e3 / 7))
    np.testing.assert_allclose(small.predict(X), large.predict(X), atol=1e-6)
    for weights in (-counts, np.where(counts, counts, np.nan), counts[1:], 0 * counts):
        with pytest.raises(ValueError, match="sample_weight"):
            cls().fit(X, y, sample_weight=weights)


def test_weights_give_weighted_least_squares():
    X, y, _ = plain(0, 2000, 3)
    y, weights = y + 0.5 * X[:, 0] * (np.arange(2000) < 1000), np.repeat([9.5, 0.5], 1000)
    design = np.column_stack([X, np.ones(2000)]) * np.sqrt(weights)[:, None]
    exact = np.linalg.lstsq(design, y * np.sqrt(weights))[0][:3]
    np.testing.assert_allclose(
        RefinedGRALasso().fit(X, y, sample_weight=weights).coef_, exact, atol=0.02
    )


@regressors
def test_wrong_responses_are_listed_on_request(cls, table):
    X, y = table
    X.loc[3, "x5"], y[8] = 50, -999
    model = cls().fit(X, y.rename("rent"))
    assert model.outliers(0.99).column.tolist() == ["x5"]
    listed = model.outliers(0.99, response=True).set_index("column")
    assert listed.loc["rent", ["row", "value", "reason"]].tolist() == [8, -999, "code for unknown"]
    assert listed.expected["rent"] == pytest.approx(X.x0[8] + X.x1[8], abs=0.5)
    with pytest.raises(ValueError, match="leave out X"):
        model.outliers(X=X, response=True)


@regressors
def test_a_fit_prints_as_a_report_and_draws_its_probabilities(cls, table):
    X, y = table
    assert "selected" not in cls()._repr_mimebundle_()["text/plain"]
    model = cls().fit(X.rename(columns={"x0": "<b>$a$"}), y)
    shown = model._repr_mimebundle_()
    assert "selected 2 of 8 columns from 100 rows" in shown["text/plain"]
    assert "&lt;b&gt;$a$" in shown["text/html"] and "<b>" not in shown["text/html"]
    ax = plot_selection(model)
    assert ax.lines[0].get_xdata()[0] == 0.45  # the cut of the selection
    assert [bar.get_width() for bar in ax.patches] == sorted(model.inclusion_proba_, reverse=True)
