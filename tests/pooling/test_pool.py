"""Rubin's rules: against statsmodels, by hand, and with bad input."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.miscmodels.ordinal_model import OrderedModel

from grlit import pool


def study(seed=0, n=120):
    rng = np.random.default_rng(seed)
    t = pd.DataFrame(rng.standard_normal((n, 2)), columns=["a", "b"]).assign(g=np.arange(n) // 6)
    t["y"] = rng.normal(t.a + rng.standard_normal(n)[t.g])
    return t.assign(yes=1 * (t.y > 0), grade=np.digitize(t.y, [-1, 1]), time=np.exp(-t.y))


FITS = {
    "ols": lambda t: smf.ols("y ~ a + b", t).fit(),
    "arrays": lambda t: sm.OLS(t.y.to_numpy(), t[["a", "b"]].to_numpy()).fit(),
    "robust": lambda t: smf.ols("y ~ a + b", t).fit(cov_type="HC3"),
    "clustered": lambda t: smf.ols("y ~ a", t).fit(
        cov_type="cluster", cov_kwds={"groups": t.g}, use_t=True
    ),
    "logit": lambda t: smf.logit("yes ~ a + b", t).fit(disp=0),
    "glm": lambda t: smf.glm("grade ~ a", t, family=sm.families.Poisson()).fit(),
    "gee": lambda t: smf.gee("y ~ a", "g", t).fit(),
    "multinomial": lambda t: smf.mnlogit("grade ~ a", t).fit(disp=0),
    "ordered": lambda t: OrderedModel(t.grade, t[["a"]], distr="logit").fit(method="bfgs", disp=0),
    "cox": lambda t: smf.phreg("time ~ a + b", t).fit(),
    "mixed": lambda t: smf.mixedlm("y ~ a", t, groups="g").fit(),
}


@pytest.mark.parametrize("name", FITS)
def test_equal_fits_give_the_classical_result(name):
    fit = FITS[name](study())
    table = pool([fit] * 3).summary(0.9)
    np.testing.assert_allclose(table.estimate, np.ravel(fit.params, "F"))
    np.testing.assert_allclose(table[["lower", "upper"]], np.reshape(fit.conf_int(0.1), (-1, 2)))
    np.testing.assert_allclose(table.p_value, np.ravel(fit.pvalues, "F"), atol=1e-12)
    assert not table.doubt_share.any()
    assert name == "arrays" or "'a'" in str(table.index.tolist())


def test_it_agrees_with_the_pooling_of_statsmodels():
    fits = [FITS["ols"](study(seed)) for seed in range(5)]
    other = MICE("y ~ a + b", sm.OLS, MICEData(study()))
    other.results_list, other.endog_names, other.exog_names = fits, "y", fits[0].params.index
    expected, result = other.combine(), pool(iter(fits))
    np.testing.assert_allclose(result.params, expected.params)
    np.testing.assert_allclose(result.cov_params(), expected.cov_params())
    np.testing.assert_allclose(result.summary().doubt_share, expected.frac_miss_info)


@given(st.lists(st.floats(-9, 9), min_size=3, max_size=3))
def test_a_contrast_is_the_pooled_contrast_of_each_fit(weights):
    rng = np.random.default_rng(0)
    fits = [(rng.normal(size=3), np.cov(rng.normal(size=(3, 9)))) for _ in range(4)]
    found = pool(fits).contrast(dict(enumerate(weights)), 0.8)
    each = pool((own @ weights, weights @ cov @ weights) for own, cov in fits).summary(0.8)
    np.testing.assert_allclose(found.iloc[0, :4], each.iloc[0, :4], atol=1e-9)


def test_terms_and_covariances_are_matched_by_name():
    first, second = (FITS["ols"](study(seed)) for seed in range(2))
    turned = second.params[::-1], second.cov_params().iloc[[1, 0, 2], [2, 0, 1]]
    pd.testing.assert_frame_equal(pool([first, turned]).summary(), pool([first, second]).summary())


def test_a_fitter_like_those_of_lifelines_keeps_its_robust_errors():
    params = pd.Series({"a": 0.5, "b": -1.0})
    fit = SimpleNamespace(
        params_=params, variance_matrix_=np.eye(2), standard_errors_=params * 0 + 2
    )
    table = pool([fit, fit]).summary(ratio=True)
    assert table.std_error.tolist() == [2, 2]
    np.testing.assert_allclose(table.iloc[:, -3:], np.exp(table[["estimate", "lower", "upper"]]))


def test_a_result_pickles_and_prints():
    result = pickle.loads(pickle.dumps(pool(FITS["ols"](study(seed)) for seed in range(2))))
    assert "2 fits" in repr(result) and "Intercept" in repr(result)
    assert result.contrast({"a": 1, "b": -2}).index.tolist() == ["a - 2 * b"]


GOOD = pd.Series({"a": 1.0, "b": 2.0}), np.eye(2)


@pytest.mark.parametrize(
    ("fits", "message"),
    [
        ([], "at least 2 fits"),
        ([GOOD], "at least 2 fits"),
        (FITS["ols"](study()), "list of fits"),
        ([GOOD, (GOOD[0].rename({"b": "c"}), np.eye(2))], "different terms.*'b', 'c'"),
        ([GOOD, (GOOD[0] * [1, np.nan], np.eye(2))], "Fit 2 has NaN.*'b'"),
        ([GOOD, (GOOD[0], -np.eye(2))], "negative variance"),
        ([GOOD, (GOOD[0], np.ones(2))], "np.diag"),
        ([smf.ols("y ~ a", study())] * 2, r"\.fit\(\)"),
    ],
)
def test_bad_fits_are_refused(fits, message):
    with pytest.raises(ValueError, match=message):
        pool(fits)


@pytest.mark.parametrize("weights", [{"c": 1}, {}, [1, 1], {"a": np.nan}])
def test_bad_contrasts_are_refused(weights):
    with pytest.raises(ValueError, match=r"term|weight"):
        pool([GOOD, GOOD]).contrast(weights)


def test_no_other_library_is_imported():
    code = "import sys, grlit; grlit.pool([(1, 1)] * 2); assert 'statsmodels' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
