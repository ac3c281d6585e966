"""Every kernel against its plain twin, within whole fits."""

import gc
import os
import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grlit import AdditiveGRALasso, CellCleaner, GRALasso, RefinedGRALasso, qn
from grlit.datasets import contaminate, load_boston
from grlit.runtime.compiled import Twins

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


@contextmanager
def running(compiled):
    """Run only kernels, or only twins; yield the set of those that were called."""
    called = set()
    with patch.object(Twins, "is_due", lambda self, _: called.add(self) or compiled):
        yield called


def answers(cls, X, y):
    model = cls().fit(X, y)
    if cls is CellCleaner:
        return [model.cell_proba_, model.transform(X)]
    if cls is GRALasso:
        return [model.coef_]
    return [model.cell_proba_, model.inclusion_proba_, model.predict(X)]


def assert_agree(call):
    with running(True):
        fast = call()
    with running(False) as called:
        plain = call()
    for ours, theirs in zip(plain, fast, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)
    return called


def test_every_twin_agrees_on_a_real_table():
    X, y = load_boston(raw=True)
    X = contaminate(X.to_numpy(float), 0.05, kinds=["decimal", "code"], random_state=0)[:300]
    X[::7, 4] = np.nan
    kinds = GRALasso, CellCleaner, RefinedGRALasso, AdditiveGRALasso
    called = assert_agree(lambda: [own for cls in kinds for own in answers(cls, X, y[:300])])
    every = {own for own in gc.get_objects() if type(own) is Twins}
    assert called == every


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.integers(8, 80), st.integers(1, 12), st.integers(0, 3))
def test_the_twins_agree_on_any_table(seed, n, p, digits):
    rng = np.random.default_rng(seed)
    X = (rng.standard_t(3, (n, p)) + rng.standard_normal((n, 1))).round(digits)
    y = X[:, 0] - X[:, -1] / 2 + rng.standard_normal(n)
    X[rng.random(X.shape) < 0.05] = -999
    X[:, 1:][rng.random((n, p - 1)) < 0.05] = np.nan
    kinds = GRALasso, CellCleaner, RefinedGRALasso
    assert_agree(lambda: [own for cls in kinds for own in answers(cls, X, y)])


@given(st.lists(st.floats(allow_nan=True) | st.integers(-2, 2).map(float), min_size=1, max_size=30))
def test_the_twins_give_the_very_same_qn(cells):
    with running(True):
        fast = qn(np.array(cells))
    with running(False):
        np.testing.assert_equal(qn(np.array(cells)), fast)


def test_a_first_fit_of_a_small_table_compiles_nothing(tmp_path):
    code = """
import grlit
X, y = grlit.datasets.load_boston()
for name in ("GRALasso", "CellCleaner", "RefinedGRALasso", "AdditiveGRALasso"):
    model = getattr(grlit, name)().fit(X[:200], y[:200])
model.outliers(), model.predict(X)
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "GRLIT_PATIENCE": "inf"}
    subprocess.run([sys.executable, "-c", "import grlit.datasets" + code], env=env, check=True)
    assert not list(tmp_path.rglob("*.nbi"))
