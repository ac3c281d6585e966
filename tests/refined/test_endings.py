"""A loop that stops unsettled says so, and a search that fails goes back."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from grlit import (
    AdditiveGRALasso,
    CellCleaner,
    RefinedGRALasso,
    RefinedGRALassoClassifier,
    RefinedGRALassoSurvival,
)
from grlit.datasets import contaminate
from grlit.refined import fitting


@pytest.mark.parametrize("kind", ["log", "logit", "cox"])
def test_newtons_method_says_when_it_has_not_settled(kind, table, monkeypatch):
    X, y = table
    model, y = {
        "log": (RefinedGRALasso(link="log"), np.exp(y)),
        "logit": (RefinedGRALassoClassifier(), y > 0),
        "cox": (RefinedGRALassoSurvival(), np.column_stack([np.exp(y), np.arange(100) % 4 > 0])),
    }[kind]
    with warnings.catch_warnings(action="error"):
        model.fit(X, y)
    monkeypatch.setattr("grlit.refined.family.ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="Newton's method had not settled") as caught:
        model.fit(X, y)
    assert {own.filename for own in caught} == {__file__}


def test_the_model_of_cells_says_when_it_has_not_settled(monkeypatch):
    rng = np.random.default_rng(0)
    X = contaminate(
        rng.normal(rng.standard_normal((400, 1)), 0.3, (400, 10)), 0.1, 2, random_state=0
    )
    with warnings.catch_warnings(action="error"):
        CellCleaner().fit(X)
    monkeypatch.setattr("grlit.cells.learning.STEP_LIMIT", 4)
    with pytest.warns(ConvergenceWarning, match="model of cells had not settled"):
        CellCleaner().fit(X)


def test_a_search_that_ends_worse_than_the_mean_goes_back():
    scores = []
    for seed in [167, 431]:  # about one such table in 200 makes the search fail
        rng = np.random.default_rng(seed)
        true = rng.lognormal(0, 1, (50, 1)) * rng.lognormal(0, 0.25, (50, 12))
        y = true[:, 0] * rng.lognormal(0, 0.3, 50)
        X = contaminate(true, 0.05, kinds=["decimal", "other row", "zero"], random_state=rng)
        with warnings.catch_warnings(action="ignore"):
            scores.append(AdditiveGRALasso().fit(X, y).score(true, y))
    assert min(scores) > 0.5


def test_a_failed_search_is_replaced_and_reported(table, monkeypatch):
    def select(problem, *given):
        fit = real(problem, *given)
        if problem.only is not None:
            return fit
        wrong = replace(fit.now.equation, coef=-fit.now.equation.coef)
        return replace(fit, now=replace(fit.now, equation=wrong))

    real, expected = fitting.select, RefinedGRALasso().fit(*table)
    monkeypatch.setattr(fitting, "select", select)
    with pytest.warns(ConvergenceWarning, match="best equation that it passed"):
        model = RefinedGRALasso().fit(*table)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=0.01)
