"""Print some timings of whichever grlit is on the path: measure; rows; columns; value."""

import timeit
import tracemalloc
from functools import partial

from threadpoolctl import threadpool_limits

from grlit import AdditiveGRALasso, GRALasso, RefinedGRALasso
from grlit.datasets import contaminate, load_boston, make_regression


def seconds(call: partial, repeat: int) -> float:
    """Return the best of some timings."""
    return min(timeit.repeat(call, number=1, repeat=repeat))


with threadpool_limits(1):
    X, y = load_boston()
    first = seconds(partial(lambda: AdditiveGRALasso().fit(X, y).predict(X)), 1)
    print(f"first AdditiveGRALasso fit and prediction, seconds;506;9;{first}")
    for n, p, repeat in [(100, 200, 9), (1000, 1000, 2), (40_000, 100, 2)]:
        X, y, _ = make_regression(n, p, random_state=0)
        X = contaminate(X, 0.05, 6, relative=False, random_state=0)
        for kind in (GRALasso, RefinedGRALasso):
            warm = seconds(partial(kind().fit, X, y), repeat)
            print(f"warm {kind.__name__} fit, seconds;{n};{p};{warm}")
        if n > 100:
            tracemalloc.start()
            AdditiveGRALasso().fit(X, y)
            peak = tracemalloc.get_traced_memory()[1] / X.nbytes
            tracemalloc.stop()
            print(f"AdditiveGRALasso's peak memory, copies of X;{n};{p};{peak}")
