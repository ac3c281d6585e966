"""Every estimator is a full member of the scikit-learn ecosystem."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from estimators import each
from grlit import GRALasso, GRScreen


def transforms(estimator):
    return hasattr(estimator, "transform")


@each()
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_check_estimator(cls):
    results = check_estimator(cls(), on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    check_dataframe_column_names_consistency(cls.__name__, cls())


@each()
def test_pickle_and_clone_give_the_same_model(cls, table):
    X, y = table
    model = cls().fit(X, y)
    method = "predict" if is_regressor(model) else "transform"
    for copy in (pickle.loads(pickle.dumps(model)), clone(model).fit(X, y)):
        np.testing.assert_array_equal(getattr(copy, method)(X), getattr(model, method)(X))


@each(transforms)
def test_pandas_output_keeps_the_labels(cls, table):
    X, y = (part.set_axis(range(500, 400, -1)) for part in table)
    model = cls().set_output(transform="pandas")
    out = model.fit_transform(X, y)
    assert out.index.equals(X.index)
    assert list(out.columns) == list(model.get_feature_names_out())
    assert {"x0", "x1"} <= set(out.columns)


@each(transforms)
def test_as_a_step_of_a_pipeline(cls, table):
    last = LogisticRegression() if is_classifier(cls()) else LinearRegression()
    assert make_pipeline(cls(), last).fit(*table).score(*table) > 0.8


@each(is_regressor)
def test_a_failed_fit_leaves_it_unfitted(cls, table):
    X, y = table
    model = cls()
    with pytest.raises(ValueError, match="constant"):
        model.fit(X, 0 * y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@each(is_regressor)
def test_a_failed_refit_never_pairs_old_coefficients_with_new_columns(cls, table):
    X, y = table
    model = cls().fit(X, y)
    with pytest.raises(ValueError, match="constant"):
        model.fit(X[X.columns[::-1]], 0 * y)
    with pytest.raises(NotFittedError):
        model.predict(X[X.columns[::-1]])


def test_grid_search_over_a_screen_and_a_fit(table):
    pipeline = make_pipeline(GRScreen(), GRALasso()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"grscreen__k": [1, 4], "gralasso__rule": ["1se", "min"]})
    search.fit(*table)
    assert search.best_params_["grscreen__k"] == 4
    assert {"x0", "x1"} <= set(search.best_estimator_[-1].selected_)


def test_groups_pass_through_a_pipeline(table):
    groups = pd.Series(np.arange(100) // 10)
    pipeline = make_pipeline(GRALasso(cv=GroupKFold(5))).fit(*table, gralasso__groups=groups)
    assert pipeline[-1].selected_ == ["x0", "x1"]
