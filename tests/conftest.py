import os
import signal
import threading
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

os.environ.setdefault("GRLIT_PATIENCE", "0")  # thousands of fits; one file tests the plain twins
matplotlib.use("Agg")
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

TESTS = Path(__file__).parent


@pytest.fixture(scope="session")
def reference():
    """Read a file of values computed with R."""
    return lambda name, **options: pd.read_csv(TESTS / "reference" / name, **options)


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data and results, which the project may not ship."""
    folder = Path(os.environ.get("GRLIT_SHARED", TESTS.parents[1] / "shared"))
    if not folder.is_dir():
        pytest.skip("needs third-party data that is not shipped: set GRLIT_SHARED to its folder")
    return folder


@pytest.fixture
def table(request):
    """100 rows, 8 standard normal columns, and y = x0 + x1 + noise; for a classifier, its sign."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((100, 8))).add_prefix("x")
    y = (X.x0 + X.x1 + 0.5 * rng.standard_normal(100)).rename("y")
    cls = getattr(getattr(request.node, "callspec", None), "params", {}).get("cls")
    return X, np.sign(y) if hasattr(cls, "predict_proba") else y


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_works():
    """A shell starts a background job with Ctrl-C ignored, and some tests press it."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
