"""A response that is skewed, or mostly zero, is not taken for a wrong one."""

import numpy as np
import pytest

from grlit import AdditiveGRALasso, RefinedGRALasso

regressors = pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])


@regressors
def test_skewed_noise_is_not_called_wrong(cls):
    called, bias = [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((500, 5))
        y = X[:, 0] + rng.exponential(2, 500)
        model = cls().fit(X, y)
        called.append(np.mean(model.row_proba_ > 0.5))
        bias.append(np.mean(model.predict(X) - y))
    assert np.mean(called) < 0.03
    assert abs(np.mean(bias)) < 0.25  # the noise's median lies 0.61 below its mean


@regressors
def test_a_mostly_zero_response_keeps_its_mean(cls):
    shares = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((500, 5))
        claimed = X[:, 0] + rng.standard_normal(500) > 1.2
        y = claimed * rng.gamma(2, 1, 500)
        shares.append(cls().fit(X, y).predict(X).mean() / y.mean())
    assert np.mean(shares) == pytest.approx(1, abs=0.1)


def test_a_tail_is_not_cut_off_until_the_rest_looks_symmetric():
    shares = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((300, 5))
        y = X[:, 0] + rng.lognormal(0, 1, 300)
        shares.append(RefinedGRALasso().fit(X, y).predict(X).sum() / y.sum())
    assert np.mean(shares) == pytest.approx(1, abs=0.04)
