"""A person at a prompt hears what a long fit does. Scripts and workers hear nothing."""

import os
import subprocess
import sys

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from grlit import AdditiveGRALasso, CellCleaner, GRALasso, RefinedGRALasso

SLOW_FIT = """
import time
from joblib import Parallel, delayed
from grlit.runtime import notices

class Slow:
    @notices.watched
    def fit(self):
        notices.announce_compiling()
        notices.report("thinking")
        time.sleep(0.5)

def fit():
    notices.DELAY, notices.TICK = {delay}, 0.01
    Slow().fit()

"""


def heard(call, *, prompt, delay=0.0, quiet=""):
    """Return what a process writes to stderr, at a prompt or as a script."""
    code = ("import sys; sys.ps1 = ''" if prompt else "") + SLOW_FIT.format(delay=delay) + call
    env = os.environ | {"GRLIT_QUIET": quiet}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert run.returncode == 0 and not run.stdout, run.stderr
    return run.stderr


def test_a_prompt_hears_of_compiling_once_and_of_progress():
    text = heard("fit(); fit()", prompt=True)
    assert text.count("compiling") == 1 and "Slow: thinking" in text


def test_a_short_fit_shows_no_progress():
    assert "Slow" not in heard("fit()", prompt=True, delay=600)


@pytest.mark.parametrize(
    ("call", "prompt", "quiet"),
    [
        ("fit()", False, ""),
        ("fit()", True, "1"),
        ("Parallel(2, backend='multiprocessing')([delayed(fit)()] * 2)", True, ""),
    ],
    ids=["script", "GRLIT_QUIET", "worker"],
)
def test_nobody_else_hears_anything(call, prompt, quiet):
    if "Parallel" in call and sys.platform != "linux":
        pytest.skip("only a forked worker inherits the prompt")
    assert heard(call, prompt=prompt, quiet=quiet) == ""


@pytest.mark.parametrize("kind", [GRALasso, RefinedGRALasso, AdditiveGRALasso])
def test_a_warning_points_at_the_users_line(kind):
    X = np.random.default_rng(0).normal(size=(60, 4))
    X[:, 3] = 1
    with pytest.warns(UserWarning, match="Constant") as caught:
        make_pipeline(CellCleaner(), kind()).fit(X, X[:, 0] + X[:, 1] ** 3 / 9)
    assert {warning.filename for warning in caught} == {__file__}
