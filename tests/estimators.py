"""Find the estimators that grlit exports, so that none can escape the shared tests."""

import pkgutil
from importlib import import_module

import numpy as np
import pytest
from sklearn.base import BaseEstimator, is_regressor
from sklearn.utils import get_tags

import grlit
from grlit.base import LinearModel
from grlit.cells.report import cells_of
from grlit.refined.base import CellwiseModel
from grlit.refined.linear import LinearTerms
from grlit.refined.survival import CellwiseSurvival

MODULES = [grlit] + [
    import_module(f"grlit.{module.name}")
    for module in pkgutil.iter_modules(grlit.__path__)
    if module.ispkg
]
PUBLIC = [getattr(module, name) for module in MODULES for name in getattr(module, "__all__", [])]
EXPORTED = [item for item in PUBLIC if isinstance(item, type) and issubclass(item, BaseEstimator)]
# These need a y of two columns, so test_survival.py puts them through the like of the shared tests.
SURVIVAL = [cls for cls in EXPORTED if issubclass(cls, CellwiseSurvival)]
ESTIMATORS = [cls for cls in EXPORTED if cls not in SURVIVAL]


def takes_gaps(estimator):
    return get_tags(estimator).input_tags.allow_nan


def each(*conditions):
    """Run a test once for each estimator class whose instances meet the conditions."""
    chosen = [cls for cls in ESTIMATORS if all(holds(cls()) for holds in conditions)]
    return pytest.mark.parametrize("cls", chosen, ids=lambda cls: cls.__name__)


def selects(estimator):
    return is_regressor(estimator) and hasattr(estimator, "get_support")


def needs_y(estimator):
    return get_tags(estimator).target_tags.required


def is_linear(estimator):
    return isinstance(estimator, LinearModel | LinearTerms)


def takes_text(estimator):
    return isinstance(estimator, grlit.CellCleaner | CellwiseModel)


def slopes(model, X):
    """A regressor's coefficients; for curves, the slopes of their effects on the right cells."""
    if is_linear(model):
        return model.coef_
    cells = np.where(np.asarray(model.cell_proba_) < 0.2, cells_of(model).report.values, np.nan)
    effects, found = np.asarray(model.effects(X)), np.zeros(model.n_features_in_)
    for j in np.flatnonzero(model.support_):
        x, effect = (a[~np.isnan(cells[:, j]), j] for a in (cells, effects))
        found[j] = np.cov(x - x[0], effect)[0, 1] / np.var(x - x[0], ddof=1)
    return found


def monte_carlo(names, quick, full):
    """Run a check on a few tables in `make test`, and at full size in `make coverage`."""
    cases = [
        pytest.param(*quick, id="quick"),
        pytest.param(*full, id="full", marks=pytest.mark.full),
    ]
    return pytest.mark.parametrize(names, cases)
