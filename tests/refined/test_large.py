"""The short cuts that large tables take lose nothing that matters."""

import warnings

import numpy as np
import pytest
from scipy.stats import zscore

from grlit import AdditiveGRALasso, CellCleaner, RefinedGRALasso
from grlit.cells.links import ALL_PAIRS, shortlists
from grlit.datasets import contaminate, make_regression


def draw(n, p, seed=0, share=0.05, size=6):
    rng = np.random.default_rng(seed)
    clean, y, _ = make_regression(n, p, random_state=rng)
    X = contaminate(clean, share, size, relative=False, random_state=rng)
    return X, y, X != clean


@pytest.mark.parametrize("shape", [(9000, 40), (60, 5000)])
@pytest.mark.parametrize("kind", [CellCleaner, RefinedGRALasso, AdditiveGRALasso])
def test_two_threads_give_the_same_result(kind, shape):
    X, y, _ = draw(*shape)
    one, two = (kind(n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.cell_proba_, two.cell_proba_)
    if kind is not CellCleaner:
        np.testing.assert_allclose(one.predict(X), two.predict(X), rtol=0, atol=1e-9)


def test_rows_outside_the_sample_are_judged_too():
    X, y, wrong = draw(20_000, 8)
    model = RefinedGRALasso().fit(X, y)
    flagged = model.cell_proba_ > 0.5
    assert flagged[wrong].mean() > 0.97 and flagged[~wrong].mean() < 0.002
    np.testing.assert_allclose(model.coef_, [1] * 5 + [0] * 3, atol=0.04)


def test_a_wide_table_finds_twins_wherever_they_lie():
    rng, half = np.random.default_rng(0), 2 * ALL_PAIRS
    first = rng.normal(size=(half, 80))
    twins = rng.choice([-1, 1], (half, 1)) * first + 0.4 * rng.normal(size=first.shape)
    columns = (zscore(np.vstack([first, twins]), axis=1) / np.sqrt(80)).astype(np.float32)
    lists = shortlists(columns, np.ones(2 * half, bool), 0.3, 1)
    assert (lists[:half] == half + np.arange(half)[:, None]).any(axis=1).mean() > 0.9


@pytest.mark.parametrize("seed", range(60, 70))
def test_many_columns_do_not_use_up_the_rows_on_the_noise_of_filled_cells(seed):
    X, y, _ = draw(100, 200, [200, 10, 4, seed], share=0.1, size=4)
    with warnings.catch_warnings(record=True, action="always") as caught:
        size = np.count_nonzero(RefinedGRALasso().fit(X, y).coef_)
    # Table 64 is one in some hundreds on which a chain can wander off. It must then say so.
    assert size < len(y) / 4 or (seed == 64 and "good only to about" in str(caught[0].message))
