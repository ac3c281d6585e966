"""The fit never overrules the data in silence: the guide's promises, as cases and as properties."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from grlit import AdditiveGRALasso, RefinedGRALasso, RefinedGRALassoClassifier
from grlit.datasets import contaminate

regressors = pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])
seeds = pytest.mark.parametrize("seed", range(3))
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def random_table(seed):
    """Return skewed, tied, collinear and coded columns with a category, and a y of some shape."""
    rng = np.random.default_rng(seed)
    n = rng.integers(30, 300)
    a, b = rng.normal(50, 10, n).round(), rng.lognormal(0, rng.uniform(0.3, 1.5), n)
    X = pd.DataFrame({"a": a, "b": b, "sum": a + b, "count": 1.0 * rng.poisson(0.3, n)})
    noise = rng.choice([0, 1e-6, 1]) * rng.standard_t(3, n) * (rng.random(n) < rng.choice([0.2, 1]))
    y = [a - 2 * b, a * b, 1.0 * rng.integers(1, 6, n), 30 * (a > 60) + b][rng.integers(4)] + noise
    y[rng.random(n) < rng.choice([0, 0.1])] += rng.choice([50, 1000])
    X = contaminate(X, rng.choice([0, 0.05]), kinds=["decimal", "code"], random_state=rng)
    return X.assign(ward=rng.choice(list("abc"), n, p=[0.6, 0.37, 0.03])), y


def fitted(model, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return model.fit(X, y), " ".join(str(own.message) for own in caught)


@regressors
@quick
@given(st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_promises_hold_on_random_tables(cls, seed):
    X, y = random_table(seed)
    cut = len(y) * 2 // 3
    (model, said), new, y = fitted(cls(), X[:cut], y[:cut]), X[cut:], y[:cut]
    ends = model.predict_interval(new)
    assert np.isfinite(ends).all(axis=None)
    assert (ends.lower <= ends.prediction).all() and (ends.prediction <= ends.upper).all()

    aside = model.outliers(response=True).query("column == 'y'")
    assert len(aside) < cut / 2 and (model.row_proba_.drop(aside.row).sum() < 1)
    moved = abs((aside.expected - aside.value).sum()) / np.abs(y).sum()
    assert ("set aside" in said) == (moved > 0.03)

    unlisted = new.drop(model.outliers(X=new).row).query("ward != 'c'")
    if len(unlisted):
        typed = model.predict(unlisted, clean=False)
        np.testing.assert_allclose(model.predict(unlisted), typed, atol=1e-6 * y.std())


@regressors
@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_warnings_advice_keeps_every_response(cls, link):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 3))
    y = (20 + X[:, 0] + rng.standard_normal(300)) * np.where(np.arange(300) < 9, 100, 1)
    model, said = fitted(cls(link=link), X, y)
    assert np.flatnonzero(model.row_proba_ > 0.5).tolist() == list(range(9))
    assert "in 9 rows" in said and "trust_y=True" in said
    model, said = fitted(cls(link=link, trust_y=True), X, y)
    assert not said and not model.row_proba_.any()
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.01)
    with pytest.raises(ValueError, match="infinity"):
        model.fit(X, np.append(y[1:], np.inf))
    with pytest.raises(ValueError, match="trust_y must be"):
        cls(trust_y="yes").fit(X, y)


@regressors
@seeds
def test_a_plan_that_spends_a_hundred_times_as_much_is_an_effect(cls, seed):
    rng = np.random.default_rng(seed)
    plan = rng.permutation(["enterprise"] * 100 + ["basic", "plus"] * 950)
    X = pd.DataFrame({"x": rng.standard_normal(2000), "plan": plan})
    y = rng.gamma(3, np.exp(0.3 * X.x)) * np.where(plan == "enterprise", 100, 1)
    model, said = fitted(cls(link="log"), X, y)
    assert "plan" in model.selected_ and "subgroup" not in said
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.05)


@seeds
def test_responders_are_kept_and_named(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"treated": np.arange(600) % 2, "x": rng.standard_normal(600)})
    gain = 8.0 * X.treated * (rng.random(600) < 0.1)
    y, forced = X.x + gain + rng.standard_normal(600), {"treated": 0}
    model, said = fitted(RefinedGRALasso(penalty_factor=forced), X, y)
    row = model.summary().loc["treated"]
    assert (
        row.lower < 2 * gain.mean() < row.upper
        and abs(row.estimate - row.as_typed) < 0.2 * row.std_error
    )
    assert "column 'treated' tells" in said
    model, said = fitted(model, X[gain == 0], y[gain == 0])  # as the warning advises
    assert not said and abs(model.coef_[0]) < 0.25


@seeds
def test_a_threshold_is_a_step(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((500, 3)), columns=list("abc"))
    model = AdditiveGRALasso().fit(X, X.b + 20 * (X.a > 2) + rng.standard_normal(500))
    new = pd.DataFrame({"a": [0, 1.7, 2.4], "b": 0, "c": 0})
    np.testing.assert_allclose(model.predict(new), [0, 0, 20], atol=1.2)


@regressors
def test_true_zeros_among_amounts_stay(cls):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 2))
    y = rng.gamma(20, np.exp(0.2 * X[:, 0])) * (rng.random(500) > 0.05)
    model = cls(link="log").fit(X, y)
    assert not model.row_proba_.any() and model.predict(X).sum() == pytest.approx(y.sum(), rel=0.01)


@seeds
def test_a_long_tail_gives_the_classical_fit(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((800, 2))
    y = X[:, 0] - rng.gamma(1, 2, 800)
    model = RefinedGRALasso(penalty_factor=[0, 0]).fit(X, y)
    exact = sm.OLS(y, sm.add_constant(X)).fit()
    assert (np.abs(model.coef_ - exact.params[1:]) < exact.bse[1:] / 3).all()
    assert model.scale_ == pytest.approx(np.sqrt(exact.scale), rel=0.01)


@pytest.mark.parametrize("link", ["identity", "log", "logit"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_as_typed_is_the_fit_of_statsmodels(link):
    rng, n = np.random.default_rng(0), 600
    X = pd.DataFrame({"x": rng.normal(5, 1, n), "ward": rng.choice(["a", "a", "b"], n)})
    f, weights = X.x - 5 + 1.5 * (X.ward == "b"), rng.integers(1, 4, n)
    X.loc[:9, "x"], X.loc[10:19, "x"] = 10 * X.x[:10], np.nan
    model, y, law = {
        "identity": (RefinedGRALasso(), rng.normal(f), sm.families.Gaussian()),
        "log": (
            RefinedGRALasso(link="log"),
            rng.gamma(2, np.exp(f)),
            sm.families.Tweedie(None, 1.5),
        ),
        "logit": (RefinedGRALassoClassifier(), 1.0 * (rng.logistic(f) > 0), sm.families.Binomial()),
    }[link]
    table = model.fit(X, y, sample_weight=weights).summary()
    A = sm.add_constant(X.assign(ward=1.0 * (X.ward == "b")))
    exact = sm.GLM(y, A, law, freq_weights=weights, missing="drop").fit(tol=1e-12)
    assert table.columns[-1] == "as_typed"
    np.testing.assert_allclose(table.as_typed, exact.params[1:], rtol=1e-4, atol=1e-6)
    assert "estimate for 'x'" in model._repr_mimebundle_()["text/plain"]


def test_separated_classes_have_no_classical_estimate():
    x = np.random.default_rng(0).standard_normal((200, 1))
    assert np.isnan(RefinedGRALassoClassifier().fit(x, x[:, 0] > 0).summary().as_typed).all()


@regressors
def test_a_batch_without_a_column_or_in_other_capitals_is_named(cls):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.standard_normal(300), "ward": rng.choice(["east", "west"], 300)})
    model = cls().fit(X, X.x + 2 * (X.ward == "east") + rng.standard_normal(300))
    for predict in (model.predict, model.predict_interval):
        with pytest.warns(UserWarning, match="no value at all in 'x'"):
            predict(X.assign(x=np.nan))
        with pytest.warns(UserWarning, match="'EAST'.*letter case"):
            predict(X.assign(ward=X.ward.mask(X.index < 30, X.ward.str.upper())))
    with warnings.catch_warnings(action="error"):
        model.predict(X[:1].assign(x=np.nan))


@pytest.mark.filterwarnings("ignore:Values of")
def test_an_impossible_prediction_lies_in_an_interval_with_a_width():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, (300, 1))
    y = np.maximum(rng.normal(x[:, 0], 1), 0)
    row = RefinedGRALasso(trusted=[0]).fit(x, y).predict_interval([[-50]]).iloc[0]
    assert row.lower == row.prediction < -40 and row.upper > 1
    growing = RefinedGRALasso(link="log", trusted=[0]).fit(x, np.exp(y / 3))
    with pytest.warns(UserWarning, match="exceed 10 times"):
        growing.predict_interval([[50]])


@seeds
def test_one_period_that_stands_out_is_kept_and_drawn(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"week": rng.uniform(0, 100, 600), "x": rng.standard_normal(600)})
    y = X.x + 20 * X.week.between(40, 43) + rng.standard_normal(600)
    model, said = fitted(RefinedGRALasso(), X, y)
    assert not (model.row_proba_ > 0.5).any() and "column 'week' tells" in said
    new = pd.DataFrame({"week": [38, 41.5, 45], "x": 0})
    np.testing.assert_allclose(AdditiveGRALasso().fit(X, y).predict(new), [0, 20, 0], atol=1.5)


@pytest.mark.parametrize("seed", range(8))
def test_a_cluster_from_another_population_is_no_subgroup(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 8))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(100)
    X[:10], y[:10] = rng.normal(4, 0.5, (10, 8)), rng.normal(-10, 0.5, 10)
    y[10:12] += 30  # two more suspects, which lie anywhere
    model, _ = fitted(RefinedGRALasso(trust_y=False), X, y)
    assert (model.row_proba_[:12] > 0.5).all() and model.row_proba_[12:].sum() <= 2.5


@regressors
@seeds
def test_a_far_response_that_is_kept_accuses_no_cell(cls, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((500, 5))
    y = (X[:, 0] + rng.standard_normal(500) > 1.2) * rng.gamma(2, 1, 500)
    model = cls().fit(X, y)
    assert model.outliers(response=True).empty
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.02)


def test_a_response_at_its_ceiling_is_kept():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 2))
    y = np.minimum(0.6 + 0.2 * X[:, 0] + 0.02 * rng.standard_normal(600), 1)
    y[:20] = 1  # seats that nobody contested
    assert not (RefinedGRALasso().fit(X, y).row_proba_ > 0.5).any()


@seeds
def test_a_part_is_found_from_its_total_and_the_other_parts(seed):
    parts = np.random.default_rng(seed).standard_normal((75, 12))
    X = np.column_stack([parts[:, 1:], parts.sum(axis=1)])
    assert AdditiveGRALasso().fit(X, parts[:, 0]).score(X, parts[:, 0]) > 0.999


@seeds
def test_a_very_long_tail_is_no_batch_of_mistakes(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, 3))
    y = np.exp(0.3 * X[:, 0] + 1.7 * rng.standard_normal(200))
    assert np.sum(fitted(RefinedGRALasso(), X, y)[0].row_proba_) <= 2


@regressors
@pytest.mark.parametrize("value", [1e9, 1e200, -np.inf])
@pytest.mark.filterwarnings("ignore:Values of")
def test_a_response_that_is_set_aside_has_no_pull_however_far(cls, value):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 3))
    y = X[:, 0] + X[:, 2] + 0.3 * rng.standard_normal(150)
    model = cls().fit(X, np.append(value, y[1:]))
    assert model.selected_ == [0, 2] and model.scale_ == pytest.approx(0.3, abs=0.05)
