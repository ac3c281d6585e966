"""Every estimator is a full member of the scikit-learn ecosystem."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.ensemble import BaggingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, permutation_test_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from estimators import each
from grlit import (
    GRALasso,
    GRScreen,
    RefinedGRALasso,
    RefinedGRALassoClassifier,
    RefinedGRALassoSurvival,
)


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


@pytest.mark.filterwarnings("ignore:Columns of identifiers")
@pytest.mark.parametrize("cls", [RefinedGRALasso, RefinedGRALassoClassifier])
def test_select_from_model_finds_the_columns_by_their_probabilities(cls, table):
    X, y = table[0][["x0", "x2", "x1"]], table[1]
    kept = SelectFromModel(cls()).fit(X.assign(sex=["f", "m"] * 50), y).get_feature_names_out()
    assert kept.tolist() == ["x0", "x1"]
    X = X.assign(town=np.resize(["u", "v", "w"], 100))  # with the identifier, a term per column
    X.insert(0, "id", [f"r{k}" for k in range(100)])
    selector = SelectFromModel(cls(), importance_getter="inclusion_proba_", threshold=0.5).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["x0", "x1"]
    assert len(vars(selector.estimator_)["coef_"]) == 5
    assert list(selector.estimator_.transform(X)) == ["x0", "x1"]


def test_bagging_takes_a_frame_with_text(table):
    X = table[0][["x0", "x1"]].assign(town=["u", "v"] * 50)
    y = table[1] + 5 * (X.town == "u")
    assert BaggingRegressor(RefinedGRALasso(), 2, random_state=0).fit(X, y).score(X, y) > 0.9


def test_a_permutation_test_is_told_what_it_needs(table):
    X, y = table
    with pytest.raises(ValueError, match=r"y\.to_numpy\(\).*permutation_test_score"):
        permutation_test_score(GRALasso(), X, y, cv=2, n_permutations=3)
    score, null, _ = permutation_test_score(GRALasso(), X, y.to_numpy(), cv=2, n_permutations=3)
    assert score > 0.5 > null.max()


@pytest.mark.parametrize("cls", [GRALasso, RefinedGRALassoClassifier, RefinedGRALassoSurvival])
def test_a_score_warns_of_doubtful_weights(cls, table):
    X, y = table
    y = pd.DataFrame({"event": True, "time": np.exp(y)}) if cls is RefinedGRALassoSurvival else y
    model, weights = cls().fit(X, y), pd.Series(1.0 * (X.index < 30))
    assert model.score(X, y, weights) == pytest.approx(model.score(X[:30], y[:30]))
    with pytest.warns(UserWarning, match="sample_weight hold the same labels in another order"):
        assert model.score(X, y, weights[::-1]) == pytest.approx(model.score(X[70:], y[70:]))
    with pytest.warns(UserWarning, match="negative weights"):
        found = model.score(X, y, weights.mask(X.index == 99, -1e-9))
    assert found == pytest.approx(model.score(X, y, weights))
    with pytest.raises(ValueError, match="sample_weight must be finite"):
        model.score(X, y, weights.where(X.index > 0))


@pytest.mark.parametrize(
    ("fitted", "scored"),
    [(["no", "yes"], [0, 1]), (["no", "yes"], ["No", "Yes"]), ([1, 2], [0, 1])],
)
def test_a_classifier_counts_other_labels_as_misses(fitted, scored, table):
    X, is_high = table[0], (table[1] > 0).astype(int)
    model = RefinedGRALassoClassifier().fit(X, np.take(fitted, is_high))
    assert model.score(X, np.take(fitted, is_high)) > 0.8
    with pytest.warns(UserWarning, match="Give y the same labels"):
        assert model.score(X, np.take(scored, is_high)) < 0.2
