"""The two classifiers, against logistic regression on the true cells."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.multiclass import OneVsRestClassifier

from grlit import AdditiveGRALassoClassifier, RefinedGRALassoClassifier
from grlit.datasets import contaminate, make_regression
from grlit.plots import highlight_cells, plot_cell, plot_cellmap, plot_effects, plot_selection

classifiers = pytest.mark.parametrize(
    "cls", [RefinedGRALassoClassifier, AdditiveGRALassoClassifier]
)


def draw(seed=0, n=500, p=20):
    rng = np.random.default_rng(seed)
    X, _, beta = make_regression(n, p, random_state=rng)
    return X, contaminate(X, 0.05, 6, random_state=rng), X @ beta + rng.logistic(size=n) > 0, beta


def test_it_selects_and_its_intervals_cover():
    scores, covered = [], []
    for seed in range(12):
        _, X, y, beta = draw(seed, p=(20, 200)[seed % 2])
        table = RefinedGRALassoClassifier().fit(X, y).summary()
        scores.append(2 * np.sum(table.index < 5) / (5 + len(table)))
        table = table.reindex(range(5))
        covered += list((table.odds_ratio_lower < np.e) & (np.e < table.odds_ratio_upper))
    assert np.mean(scores) > 0.95 and np.mean(covered) >= 0.85 and (beta[:5] == 1).all()


def test_kept_columns_get_the_maximum_likelihood_fit():
    X, _, y, _ = draw(n=3000, p=5)
    exact = sm.Logit(y, sm.add_constant(X)).fit(disp=0)
    table = (
        RefinedGRALassoClassifier(penalty_factor=np.zeros(5), trusted=range(5)).fit(X, y).summary()
    )
    np.testing.assert_allclose(table.estimate, exact.params[1:], rtol=0.01)
    np.testing.assert_allclose(table.std_error, exact.bse[1:], rtol=0.1)


@classifiers
def test_probabilities_are_calibrated(cls):
    true, X, y, beta = draw(n=3000)
    model = cls().fit(X[:1000], y[:1000])
    proba = model.predict_proba(X[1000:])
    np.testing.assert_allclose(proba.sum(axis=1), 1)
    assert np.abs(proba[:, 1] - expit(true[1000:] @ beta)).mean() < 0.05
    assert model.predict_proba(X[:1000])[:, 1].mean() == pytest.approx(y[:1000].mean(), abs=0.003)


@classifiers
def test_any_two_labels_give_the_same_fit(cls, table):
    X, y = table[0], table[1] > 0
    expected = cls().fit(X, y).decision_function(X)
    for no, yes in [("a", "b"), (-3, 7), (0.5, 1.5)]:
        labels = y.map({False: no, True: yes})
        for given in (labels, labels.astype("category"), labels.tolist(), labels.to_frame()):
            model = cls().fit(X, given)
            assert model.classes_.tolist() == [no, yes] and set(model.predict(X)) == {no, yes}
            np.testing.assert_allclose(model.decision_function(X), expected)
        assert model.score(X, labels) == np.mean((expected > 0) == y)


@classifiers
@pytest.mark.parametrize("seed", range(3))
def test_separated_classes_and_rare_events(cls, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((1000, 10))
    model = cls().fit(X[:200], X[:200, 0] > 0)
    assert 0 in model.selected_ and model.score(X, X[:, 0] > 0) > 0.95
    assert np.abs(model.decision_function(X)).max() < 60
    risk = 1.5 * X[:, 0] + rng.logistic(size=1000)
    model = cls().fit(X, risk > np.quantile(risk, 0.98))
    assert model.support_[0] and model.support_.sum() <= 2
    assert model.predict_proba(X)[:, 1].sum() == pytest.approx(20, abs=0.5)


@classifiers
def test_more_classes_are_sent_to_one_vs_rest(cls):
    X = np.random.default_rng(0).standard_normal((300, 4))
    y = np.array(["a", "b", "c"])[X[:, :3].argmax(axis=1)]
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        cls().fit(X, y)
    assert OneVsRestClassifier(cls()).fit(X, y).score(X, y) > 0.9


@classifiers
def test_weights_and_groups(cls):
    X, _, y, _ = draw(n=200, p=6)
    weights = np.random.default_rng(0).integers(1, 4, 200)
    repeated = cls().fit(X.repeat(weights, axis=0), y.repeat(weights)).decision_function(X)
    np.testing.assert_allclose(
        cls().fit(X, y, sample_weight=weights).decision_function(X), repeated, atol=1e-6
    )
    noise, groups = np.random.default_rng(1).random(200) < 0.5, np.arange(60).repeat(10)
    copies = X[groups] + np.random.default_rng(2).normal(0, 0.01, (600, 6))
    assert cls().fit(copies, noise[groups]).selected_
    assert not cls(fdr=0.1).fit(copies, noise[groups], groups=groups).selected_


@classifiers
def test_reports_and_plots(cls):
    true, _, y, _ = draw(p=6)
    X = pd.DataFrame(true, columns=list("abcdef")).assign(sex=np.tile(["f", "m"], 250))
    X.loc[3, "a"] = 999
    model = cls().fit(X, np.where(y, "ill", "well"))
    assert model.outliers(response=True).iloc[0][["row", "column"]].tolist() == [3, "a"]
    assert "odds of 'well'" in model._repr_mimebundle_()["text/plain"]
    assert "code for unknown" in plot_cell(model, 3, "a").get_title()
    assert "999" in highlight_cells(model, X).to_html()
    assert plot_selection(model).patches and plot_cellmap(model).get_xticklabels()
    if hasattr(model, "effects"):
        np.testing.assert_allclose(
            model.effects(X).sum(axis=1) + model.intercept_, model.decision_function(X)
        )
        assert plot_effects(model, columns=["a", "sex"])[0].get_ylabel() == "odds ratio of well"
