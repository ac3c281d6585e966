"""Time whichever grlit is on the path, and print: estimator; rows; columns; seconds.

With an estimator's name, this times its first fit. With none, it times warm fits.
"""

import sys
import timeit
from functools import partial

from threadpoolctl import threadpool_limits

import grlit
from grlit.datasets import contaminate, load_boston, make_regression


def seconds(call: partial, repeat: int) -> float:
    """Return the best of some timings."""
    return min(timeit.repeat(call, number=1, repeat=repeat))


def draw(n: int, p: int) -> tuple:
    """Return a table with 5% wrong cells, and its response."""
    X, y, _ = make_regression(n, p, random_state=0)
    return contaminate(X, 0.05, 6, relative=False, random_state=0), y


NAMES = "GRALasso", "CellCleaner", "RefinedGRALasso", "AdditiveGRALasso"
REPEATS = {(100, 20): 20, (100, 200): 10, (1000, 1000): 2, (40_000, 100): 2, (78, 24_481): 1}

with threadpool_limits(1):
    for name in sys.argv[1:]:
        X, y = load_boston()
        print(name, *X.shape, seconds(partial(getattr(grlit, name)().fit, X, y), 1), sep=";")
    for (n, p), repeat in [] if sys.argv[1:] else REPEATS.items():
        X, y = draw(n, p)
        for name in NAMES:
            print(name, n, p, seconds(partial(getattr(grlit, name)().fit, X, y), repeat), sep=";")
