"""Find the estimators that grlit exports, so that none can escape the shared tests."""

import pkgutil
from importlib import import_module

import pytest
from sklearn.base import BaseEstimator, is_regressor
from sklearn.utils import get_tags

import grlit

MODULES = [grlit] + [
    import_module(f"grlit.{module.name}")
    for module in pkgutil.iter_modules(grlit.__path__)
    if module.ispkg
]
PUBLIC = [getattr(module, name) for module in MODULES for name in getattr(module, "__all__", [])]
ESTIMATORS = [item for item in PUBLIC if isinstance(item, type) and issubclass(item, BaseEstimator)]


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
