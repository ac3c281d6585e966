"""Each method against its R counterpart, on the very tables that R was given.

`GRLIT_REPLICATES=50 pytest -s tests/baselines/test_peers.py` uses all of them and prints the means.
"""

import os
import time

import numpy as np
import pandas as pd
import pytest

from grlit.baselines import ALasso, Lasso, RLars, SparseLTS, SparseShootingS

REPLICATES = int(os.environ.get("GRLIT_REPLICATES", 4))
PEERS = {
    "lasso_1se": Lasso,
    "alasso": ALasso,
    "rlars": RLars,
    "sparseLTS": SparseLTS,
    "sparse_shooting_S": SparseShootingS,
}


def measure(estimator, p, percent, size, replicate):
    """Return F1, the prediction error and the CPU seconds on one of the paper's tables."""
    rng = np.random.default_rng([p, percent, size, replicate])
    cov = 0.5 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    truth = np.repeat([1.0, 0.0], [5, p - 5])
    X = rng.standard_normal((100, p)) @ np.linalg.cholesky(cov).T
    y = X @ truth + rng.standard_normal(100)
    for j in range(p if percent else 0):
        rows = rng.choice(100, percent, replace=False)
        X[rows, j] = rng.choice([-1, 1], percent) * (size + rng.standard_normal(percent))
    before = time.process_time()
    model = estimator().fit(X, y)
    seconds, miss = time.process_time() - before, model.coef_ - truth
    f1 = 2 * model.support_[:5].sum() / (5 + model.support_.sum())
    return f1, 1 + model.intercept_**2 + miss @ cov @ miss, seconds


@pytest.mark.parametrize("peer", PEERS)
def test_about_as_good_as_r_or_better(shared, peer):
    r = pd.read_csv(shared / "reference" / "peer_replicates.csv")
    r = r[(r.method == peer) & (r.r < REPLICATES)]
    cases = r[["p", "e", "gamma", "r"]].itertuples(index=False)
    r[["our_f1", "our_mspe", "our_seconds"]] = [measure(PEERS[peer], *case) for case in cases]
    measures = ["our_f1", "f1", "our_mspe", "mspe"]
    summary = dict.fromkeys(measures, "mean") | {"our_seconds": "median", "cpu_seconds": "median"}
    print(f"\n{peer}\n{r.groupby('p').agg(summary).round(3)}")
    print(r.groupby(["p", "e", "gamma"])[measures].mean().round(2))
    assert r.our_f1.mean() > r.f1.mean() - 0.05
    assert r.our_mspe.mean() < 1.15 * r.mspe.mean()
