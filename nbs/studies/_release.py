"""Print some timings of whichever grlit is on the path: measure; rows; columns; value."""

import timeit
import tracemalloc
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


with threadpool_limits(1):
    X, y = load_boston()
    first = seconds(partial(lambda: grlit.AdditiveGRALasso().fit(X, y).predict(X)), 1)
    print(f"first AdditiveGRALasso fit and prediction, seconds;506;9;{first}")
    for n, p, repeat in [(100, 200, 25), (1000, 1000, 3), (40_000, 100, 3)]:
        X, y = draw(n, p)
        for name in ("CellCleaner", "RefinedGRALasso", "AdditiveGRALasso"):
            warm = seconds(partial(getattr(grlit, name)().fit, X, y), repeat)
            print(f"warm {name} fit, seconds;{n};{p};{warm}")
    for n, p in [(200_000, 20), (78, 24_481)]:
        X, y = draw(n, p)
        tracemalloc.start()
        grlit.AdditiveGRALasso().fit(X, y)
        peak = tracemalloc.get_traced_memory()[1] / X.nbytes
        tracemalloc.stop()
        print(f"AdditiveGRALasso's peak memory, copies of X;{n};{p};{peak}")
