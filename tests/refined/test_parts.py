"""The sampler and the E step against brute force."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import gammaln, softmax

from grlit.inputs.rows import plain_rows
from grlit.refined.design import Design, Equation
from grlit.refined.mixture import CellEffects, expect
from grlit.refined.sampler import CROWDING, Prior, sample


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
    equation = Equation(own, coef, 0.3, 0.8, freedom=4.0, fan=0.3, rate=0.1, centre=1.0, width=5.0)
    fitted = (typed + q * gap) @ coef
    fitted -= np.median(fitted)
    noise = 0.8 * (1 + 0.3 * fitted**2 / (2 * np.median(fitted**2)))
    total = wrong_y = 0.1 * stats.cauchy.pdf(y, 1, 5)
    cells = q * wrong_y[:, None]
    for S in map(np.array, product([0, 1], repeat=3)):
        scale = np.sqrt(noise + S * sd**2 @ coef**2)
        term = 0.9 * np.where(S, q, 1 - q).prod(axis=1)
        term *= stats.t.pdf(y, 4, 0.3 + (typed + S * gap) @ coef, scale)
        total, cells = total + term, cells + term[:, None] * S
    design = Design(typed, gap, sd, q, own, own, own)
    found = expect(CellEffects(design, plain_rows(y), equation), equation)
    np.testing.assert_allclose(found.loglik, np.log(total).sum())
    np.testing.assert_allclose(found.proba, cells / total[:, None])
    np.testing.assert_allclose(found.wrong, wrong_y / total)
