"""The stages of the regression against brute force and statsmodels, and how they fit together."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import gammaln, softmax

import grlit
from grlit.cells.knowledge import no_knowledge
from grlit.cells.learning import Learner, learn_cells
from grlit.datasets import contaminate, make_regression
from grlit.inputs.layout import numeric_layout
from grlit.inputs.rows import plain_rows
from grlit.refined.curves import scores_of
from grlit.refined.design import Design, Equation
from grlit.refined.fitting import fit_regression
from grlit.refined.mixture import CellEffects, expect
from grlit.refined.predictor import FAMILIES, make_predictor
from grlit.refined.sampler import CROWDING, Prior, sample
from grlit.refined.search import Plan


def test_the_sampler_agrees_with_an_enumeration_of_all_models():
    rng, n, p = np.random.default_rng(0), 40, 4
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    Z = np.column_stack([X, 0.4 * X[:, 0] - 0.3 * X[:, 2] + rng.standard_normal(n)])
    Z -= Z.mean(axis=0)
    gram = Z.T @ Z
    sizes, ridges = (
        np.array([0, 0.5, 0]),
        np.array([np.inf, 20, 1]),
    )  # none, one size, the wide slab
    prior, logs, included, means = Prior(sizes, ridges, np.array([[2, 0.5, 0.5]])), [], [], []
    for states in map(np.array, product(range(4), repeat=p)):
        on = np.flatnonzero(states)
        a, r = np.array([0, 0.5, -0.5, 0])[states[on]], ridges[(states[on] + 1) // 2]
        precision, pull = gram[np.ix_(on, on)] + np.diag(r), gram[on, -1] + r * a
        coef, k = np.linalg.solve(precision, pull), len(on)
        fit = -(n - 1) / 2 * np.log(gram[-1, -1] + r @ a**2 - pull @ coef)
        fit += (np.log(r).sum() - np.linalg.slogdet(precision)[1]) / 2
        counts = np.array([2, 0.5, 0.5]) + np.bincount((states + 1) // 2, minlength=3)
        signs = np.isin(states, [1, 2]).sum() * np.log(2)
        logs.append(fit + gammaln(counts).sum() - signs - CROWDING * k * (k - 1) / 2 / n)
        included.append(states > 0)
        means.append(np.bincount(on, coef, p))
    each = {
        "start": np.zeros(p),
        "effects": np.ones(p),
        "odds": np.zeros(p),
        "topics": np.arange(p),
    }
    found = sample(gram, prior, rng, n=n, room=n, scans=100_000, classes=np.zeros(p, int), **each)
    np.testing.assert_allclose(found.inclusion, softmax(logs) @ np.array(included), atol=0.01)
    np.testing.assert_allclose(found.mean, softmax(logs) @ np.array(means), atol=0.005)


def test_the_e_step_agrees_with_the_sum_over_all_sets_of_wrong_cells():
    rng, n, own = np.random.default_rng(0), 30, np.arange(3)
    typed, gap, y = 2 * rng.normal(size=(n, 3)), 2 * rng.normal(size=(n, 3)), 4 * rng.normal(size=n)
    sd, q, coef = rng.uniform(0.5, 1, (n, 3)), rng.uniform(0.1, 0.9, (n, 3)), np.array([1, -2, 1.5])
    equation = Equation(own, coef, 0.3, 0.8, fan=0.3, rate=0.1, centre=1.0, width=5.0)
    fitted = (typed + q * gap) @ coef
    fitted -= np.median(fitted)
    noise = 0.8 * (1 + 0.3 * fitted**2 / (2 * np.median(fitted**2)))
    total = wrong_y = 0.1 * stats.cauchy.pdf(y, 1, 5)
    cells = q * wrong_y[:, None]
    for S in map(np.array, product([0, 1], repeat=3)):
        scale = np.sqrt(noise + S * sd**2 @ coef**2)
        term = 0.9 * np.where(S, q, 1 - q).prod(axis=1)
        term *= stats.t.pdf(y, 30, 0.3 + (typed + S * gap) @ coef, scale)
        total, cells = total + term, cells + term[:, None] * S
    design = Design(typed, gap, sd, q, own, own, own)
    found = expect(CellEffects(design, plain_rows(y), equation), equation)
    np.testing.assert_allclose(found.loglik, np.log(total).sum())
    np.testing.assert_allclose(found.proba, cells / total[:, None])
    np.testing.assert_allclose(found.wrong, wrong_y / total)


@pytest.mark.parametrize("link", FAMILIES)
def test_an_offset_in_the_rows_reaches_every_stage(link):
    rng, n = np.random.default_rng(0), 2000
    X, offset = rng.standard_normal((n, 2)), rng.uniform(-1, 1, n)
    offset += 0.5 * X[:, 0]  # so that a fit which ignored it would be far off
    f = offset + X @ [0.5, -0.3]
    y, law = {
        "identity": (rng.normal(f), sm.families.Gaussian()),
        "log": (rng.poisson(np.exp(f)) * 1.0, sm.families.Tweedie(var_power=1.5)),
        "logit": (1.0 * (f + rng.logistic(size=n) > 0), sm.families.Binomial()),
        "cox": (rng.exponential(np.exp(-f)), None),
    }[link]
    rows, plan = replace(plain_rows(y), offset=offset), Plan(np.zeros(2), numeric_layout(2))
    halves = [(np.arange(0, n, 2), np.arange(1, n, 2))]
    given = X, rows, FAMILIES[link], plan, no_knowledge(2)
    fit = fit_regression(*given, folds=lambda _: halves, rng=rng)
    predictor, model = make_predictor(fit, link, False), fit.candidates.model
    origin, *axes = predictor.linear(model.standardise(np.eye(3)[:, 1:], np.arange(2)))
    if law is None:  # the baseline hazard takes the place of the intercept
        found, exact = axes - origin, sm.PHReg(y, X, offset=offset).fit()
    else:
        found = [origin, *(axes - origin)]
        exact = sm.GLM(y, sm.add_constant(X), law, offset=offset).fit()
    assert (np.abs(found - exact.params) < 0.4 * exact.bse).all()


def test_a_step_of_the_cells_leaves_the_last_ones_result_alone():
    X = contaminate(make_regression(random_state=0)[0], 0.05, kinds=["code"], random_state=0)
    learner = Learner(X, plain_rows(np.zeros(100)), no_knowledge(20))
    learner.learn(leave=1)
    before = (cells := learner.cells).proba.copy()
    learner.learn(evidence=np.full((20, 100), 3, np.float32))
    np.testing.assert_array_equal(cells.proba, before)


def test_a_classifier_judges_the_cells_as_the_cleaner_does():
    X, y, _ = make_regression(300, 6, random_state=0)
    X = contaminate(X, 0.05, 4, random_state=0)
    found = grlit.RefinedGRALassoClassifier().fit(X, y > 0).cell_proba_
    np.testing.assert_allclose(found, grlit.CellCleaner().fit(X).cell_proba_, atol=0.01)


def test_no_module_compares_the_name_of_a_link():
    source = "".join(path.read_text("utf-8") for path in Path(grlit.__file__).parent.rglob("*.py"))
    assert not re.findall(r'link (?:[=!]=|in) [("A-EG-Z]', source)


def test_the_score_of_a_normal_column_is_straight_out_to_two_sds():
    model, cells = learn_cells(X := np.random.default_rng(0).standard_normal((2000, 1)))
    score = scores_of(model.laws, np.arange(1)).design(model.standardise(X, 0), cells).typed
    np.testing.assert_allclose(score, X.clip(-2, 2), atol=0.1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", [grlit.RefinedGRALasso, grlit.AdditiveGRALasso])
def test_an_exact_y_among_exactly_collinear_columns(kind, seed):
    a, b, c = np.random.default_rng(seed).normal(50, 10, (3, 120)).round(1)
    X = np.column_stack([a, b, c, a + b, a - c, 2.54 * a, 0.6 * b + 0.4 * c, b / 1000])
    model = kind(random_state=seed).fit(X, y := 0.6 * a + 0.4 * b)
    np.testing.assert_allclose(model.predict(X, clean=False), y, atol=y.std() / 500)


@pytest.mark.parametrize("seed", range(4))
def test_a_y_that_many_overlapping_steps_draw_exactly(seed):
    rng = np.random.default_rng(seed)
    unit, each = rng.integers(25, size=700), rng.standard_normal((25, 4))
    X, y = np.column_stack([unit, each[unit, 1:], rng.standard_normal(700)]), each[unit, 0]
    model = grlit.AdditiveGRALasso(random_state=seed).fit(X, y)
    assert np.std(model.predict(X, clean=False) - y) < 0.1
