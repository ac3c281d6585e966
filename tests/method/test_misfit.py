"""A fit that is worse than the median says so, unless wrong cells explain it."""

import warnings

import numpy as np
import pytest

from grlit import GRALasso
from grlit.datasets import contaminate, make_regression
from grlit.method.misfit import MisfitWarning


@pytest.mark.parametrize("seed", [0, 5, 15, 17, 19])
def test_raw_genes_are_warned_of_and_their_logarithm_is_the_cure(seed):
    rng = np.random.default_rng(seed)
    logs = rng.standard_normal((247, 2000))
    genes, y = np.exp(1.2 * logs[:47]), logs[:, :3].sum(axis=1) + 0.5 * rng.standard_normal(247)
    with pytest.warns(MisfitWarning, match="worse than the median.*logarithm") as caught:
        score = GRALasso().fit(genes, y[:47]).score(genes, y[:47])
    assert score < 0 and f"R² is {score:.2f}" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        assert GRALasso().fit(np.log(genes), y[:47]).score(1.2 * logs[47:], y[47:]) > 0.2


@pytest.mark.filterwarnings("error::grlit.method.misfit.MisfitWarning")
@pytest.mark.parametrize("p", [20, 200])
def test_the_papers_wrong_cells_raise_no_warning_though_they_spoil_the_score(p):
    scores = []
    for seed in range(12):
        X, y, _ = make_regression(100, p, random_state=seed)
        X = contaminate(X, (0.02, 0.05, 0.1)[seed % 3], 10, random_state=seed)
        scores.append(GRALasso().fit(X, y).score(X, y))
    assert sum(score < 0 for score in scores) >= 4


@pytest.mark.filterwarnings("error::grlit.method.misfit.MisfitWarning")
def test_nor_does_a_wrong_response_that_the_median_happens_to_miss_by_less(table):
    X, y = table
    y[y.idxmin()] = 9999
    errors = [np.sum((y - fit) ** 2) for fit in (GRALasso().fit(X, y).predict(X), y.median())]
    assert errors[0] > errors[1]


def test_a_constraint_that_wrecks_the_fit_is_named(table):
    with pytest.warns(MisfitWarning, match="worse than the median.*constraints"):
        GRALasso(0.1, kappa=1, constraints=lambda beta: [beta[5] >= 9]).fit(*table)
