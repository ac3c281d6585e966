"""Amounts and counts keep their totals with either link, and their intervals follow them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import TweedieRegressor

from grlit import AdditiveGRALasso, GRALasso, RefinedGRALasso
from grlit.datasets import contaminate
from grlit.plots import plot_effects

regressors = pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])
links = pytest.mark.parametrize("link", ["identity", "log"])
LAWS = {
    "lognormal": lambda rng, mean: mean * rng.lognormal(-1.125, 1.5, len(mean)),
    "mostly zero": lambda rng, mean: (rng.random(len(mean)) < 0.2) * rng.gamma(2, 2.5 * mean),
    "count": lambda rng, mean: rng.negative_binomial(1, 1 / (1 + mean)),
}


def draw(law, n=1000, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 6))
    return X, 1.0 * LAWS[law](rng, np.exp(1 + 0.6 * X[:, 0] - 0.3 * X[:, 1]))


@regressors
@links
@pytest.mark.parametrize("law", LAWS)
def test_totals_are_right_and_intervals_follow_y(cls, link, law):
    X, y = draw(law, 4000)
    model = cls(link=link).fit(X[:1000], y[:1000])
    assert model.predict(X[:1000]).sum() == pytest.approx(y[:1000].sum(), rel=0.04)
    table = model.predict_interval(X[1000:])
    assert (table.lower >= table.prediction.clip(upper=0)).all()  # a line can go below 0
    assert np.mean((table.lower <= y[1000:]) & (y[1000:] <= table.upper)) == pytest.approx(
        0.9, abs=0.035
    )


@regressors
@links
@pytest.mark.parametrize("code", [-999, 99999, np.inf])
def test_a_code_in_an_amount_is_left_out_and_its_tail_is_not(cls, link, code):
    X, y = draw("count")
    model = cls(link=link).fit(X, np.append([code] * 30, y[30:]))
    assert np.flatnonzero(model.row_proba_ > 0.5).tolist() == list(range(30))
    assert model.predict(X[30:]).sum() == pytest.approx(y[30:].sum(), rel=0.04)


def test_the_log_link_agrees_with_scikit_learn_despite_wrong_cells():
    X, y = draw("count", 3000)
    exact = TweedieRegressor(power=1.5, link="log", alpha=0, tol=1e-8).fit(X[:, :2], y)
    model = RefinedGRALasso(link="log").fit(contaminate(X, 0.05, 8, random_state=0), y)
    assert model.selected_ == [0, 1] and (model.predict(X) > 0).all()
    np.testing.assert_allclose(model.coef_[:2], exact.coef_, atol=0.03)
    np.testing.assert_allclose(model.summary().ratio, np.exp(exact.coef_), rtol=0.03)
    plain = np.exp(model.intercept_ + X @ model.coef_)
    np.testing.assert_allclose(model.predict(X, clean=False), plain)


def test_effects_add_up_to_the_logarithm_and_are_drawn_as_ratios():
    X, y = draw("count")
    model = AdditiveGRALasso(link="log").fit(X, y)
    np.testing.assert_allclose(
        model.effects(X).sum(axis=1) + model.intercept_, np.log(model.predict(X))
    )
    (ax,) = plot_effects(model, columns=[0])
    grid, ratio = ax.lines[0].get_data()
    assert ax.get_yscale() == "log" and np.interp(1, grid, ratio) == pytest.approx(
        np.exp(0.6), rel=0.2
    )


@regressors
def test_the_unit_of_an_amount_does_not_matter(cls):
    X, y = draw("lognormal", 300)
    small, large = (
        cls(link="log").fit(X, unit * y).predict_interval(X) / unit for unit in (1e-9, 1e9)
    )
    np.testing.assert_allclose(small, large, rtol=1e-4)


def test_the_log_link_refuses_negative_amounts_and_warns_of_runaway_predictions(table):
    X, y = table
    with pytest.raises(ValueError, match="needs y >= 0"):
        RefinedGRALasso(link="log").fit(X, y)
    with pytest.raises(ValueError, match="link must be one of 'identity', 'log',"):
        RefinedGRALasso(link="logit").fit(X, y)
    with pytest.warns(UserWarning, match="1 of these predictions exceed 10 times"):
        RefinedGRALasso(link="log").fit(X, np.exp(y)).predict(X[:1].assign(x0=30), clean=False)


@pytest.mark.parametrize("cls", [GRALasso, RefinedGRALasso, AdditiveGRALasso])
def test_a_response_of_two_values_mentions_the_classifiers_once(cls, table):
    with pytest.warns(UserWarning, match="Classifier") as caught:
        cls().fit(table[0], table[1] > 0)
    assert sum("Classifier" in str(warning.message) for warning in caught) == 1


def test_a_linear_fit_takes_a_frame_and_agrees_with_least_squares():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"ward": rng.choice(["east", "north", "west"], 600, p=[0.2, 0.5, 0.3])})
    X["age"], X["hair"] = rng.normal(60, 12, 600), rng.choice(["dark", "fair"], 600)
    y = 0.1 * X.age + 2 * (X.ward == "west") + rng.standard_normal(600)
    model = RefinedGRALasso().fit(X, y)
    assert model.selected_ == ["ward", "age"] and list(model.transform(X)) == ["ward", "age"]
    table, design = model.summary(), np.c_[X.ward == "west", X.ward == "east", X.age, np.ones(600)]
    assert (
        list(table.index)
        == model.terms_[:3]
        == ["ward: west vs north", "ward: east vs north", "age"]
    )
    np.testing.assert_allclose(table.estimate, np.linalg.lstsq(design, y)[0][:3], atol=0.02)
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal())[:3]
    np.testing.assert_allclose(table.std_error, errors, rtol=0.15)
    np.testing.assert_allclose(
        model.predict(X, clean=False), design @ [*model.coef_[:3], model.intercept_]
    )
    unseen = model.predict(X[:1].assign(ward="south", age=60))[0]
    assert unseen == pytest.approx(6.6, abs=0.3)
    assert RefinedGRALasso(penalty_factor={"ward": np.inf}).fit(X, y).selected_ == ["age"]


@links
def test_a_few_large_amounts_are_seldom_taken_for_an_effect(link):
    false = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.standard_normal((500, 20)), rng.lognormal(0, 1.5, 500)
        false.append(len(RefinedGRALasso(link=link).fit(X, y).selected_))
    assert np.mean(np.array(false) == 0) >= 0.7


def test_shifted_responses_are_found_though_a_column_makes_y_skewed():
    found = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X, shifted = rng.lognormal(size=(200, 5)), np.arange(200) < 20
        y = X[:, :3].sum(axis=1) + rng.standard_normal(200) + 15 * shifted
        found.append(np.mean(RefinedGRALasso(trust_y=False).fit(X, y).row_proba_[shifted] > 0.5))
    assert np.median(found) == 1
