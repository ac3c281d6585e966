"""Compiled code is never stale, never blocked by its cache, and stops when it is told to."""

import os
import subprocess
import sys
import threading
from _thread import interrupt_main
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from shutil import copy, copytree, ignore_patterns

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from grlit.baselines.descent import descend
from grlit.baselines.fast_s import exact_fits, reweighted_step
from grlit.baselines.shooting import shoot
from grlit.method.loss import loss_of_rows
from grlit.method.path import PathSolver
from grlit.method.ridge_path import solve_shifted
from grlit.runtime import compiled, threads
from grlit.runtime.compiled import checkpoint, kernel
from grlit.runtime.threads import map_threads, own_threads, thread_pools

HEAD = "from grlit.runtime.compiled import kernel\n"
INNER = HEAD + "@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = HEAD + "from grlit.inner import inner\n@kernel\ndef outer(x):\n    return inner(x)\n"


@pytest.fixture
def run(tmp_path):
    """Make a grlit of two kernels. Calling the result gives their answer, and the cache's hits."""
    package, source = tmp_path / "grlit", Path(compiled.__file__).parent
    copytree(source, package / "runtime", ignore=ignore_patterns("__pycache__"))
    copy(source.parent / "arrays.py", package)
    for name, text in {"__init__": "", "inner": INNER.format(1), "outer": OUTER}.items():
        (package / f"{name}.py").write_text(text)

    def run(first=""):
        code = "from grlit.outer import outer; print(outer(0), len(outer.stats.cache_hits))"
        result = subprocess.run(
            [sys.executable, "-B", "-c", first + code],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return tuple(map(int, result.stdout.split()))

    return run


def test_a_change_in_another_module_reaches_a_cached_kernel(run, tmp_path):
    assert [run(), run()] == [(1, 0), (1, 1)]
    (tmp_path / "grlit/inner.py").write_text(INNER.format(2))
    assert run() == (2, 0)


def test_a_damaged_cache_is_compiled_afresh_and_mended(run, tmp_path):
    run()
    for pattern, damage in [
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[:100]),
        ("*.nbc", lambda content: content[:1000] + bytes(500) + content[1500:]),
    ]:
        for path in tmp_path.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert run() == (1, 0)
    assert run() == (1, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_cache_on_a_full_disk_stops_nothing(run, tmp_path):
    assert run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); ") == (1, 0)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_an_index_that_points_at_another_signature_is_a_miss(run, tmp_path):
    run("from grlit.outer import outer; outer(0.5); import os; print(0, flush=True); os._exit(0); ")
    for path in tmp_path.rglob("*.nbi"):
        path.write_bytes(b"")
    room = min(path.stat().st_size for path in tmp_path.rglob("*.nbc")) // 2  # for an index only
    assert run(f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({room}, {room})); ") == (1, 0)
    assert all(path.stat().st_size for path in tmp_path.rglob("*.nbi"))
    assert run() == (1, 0)


@kernel
def spin(state, work):
    """Count turns in `state`, for a minute or so unless stopped, and return arrays."""
    while state[0] < 2 * 10**9 and state[1] == 0:
        checkpoint(work)
        state[0] += 1
        state[state[0] % 2 + 2] = np.sin(state[0]) > 0  # work that cannot be optimised away
    return state.copy(), state.copy()


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda n_jobs: n_jobs or 1)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_kernel_on_any_thread(n_jobs, two_threads):
    import signal

    spin(np.array([0, 1, 0, 0]), 0)
    states, main = np.zeros((2, 4), dtype=np.int64), threading.get_ident()

    def press():
        while not states[0, 0]:
            pass
        signal.pthread_kill(main, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        threading.Thread(target=press, daemon=True).start()
        map_threads(lambda state: spin(state, 100), states, n_jobs)
    assert states[:, 0].max() < 2 * 10**9


def test_ctrl_c_as_a_kernel_returns_is_no_system_error():
    spin(np.array([0, 1, 0, 0]), 0)
    state = np.zeros(4, dtype=np.int64)

    def press():
        while not state[0]:
            pass
        interrupt_main()
        state[1] = 1

    with pytest.raises(KeyboardInterrupt):
        threading.Thread(target=press, daemon=True).start()
        spin(state, 0)


def long_calls():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((800, 800)), rng.standard_normal(800)
    ones, zeros = np.ones(800), np.zeros(800)
    loss, sizes = loss_of_rows(y, X), np.sum(X**2, axis=1)
    return {
        "path": lambda: PathSolver(loss, ones, 800).solve(np.array([1e-3])),
        "ridge": lambda: solve_shifted(X @ X.T, ones, y, np.array([1e-6])),
        "descent": lambda: descend(X, sizes, zeros, 0.0, zeros, y, 0.0),
        "starts": lambda: exact_fits(X, y, rng.random((2, 800))),
        "reweighting": lambda: reweighted_step(X, ones, zeros, y),
        "shooting": lambda: [
            shoot(X, X / 2, X.copy(), zeros, y, 0.0, 160.0, 0.0) for _ in range(2)
        ],
    }


@pytest.mark.parametrize("name", long_calls())
def test_long_kernels_look_for_the_order_to_stop(name):
    (stop := threading.Event()).set()
    with ThreadPoolExecutor(1, initializer=compiled.stop_on, initargs=(stop,)) as pool:
        assert isinstance(pool.submit(long_calls()[name]).exception(), CancelledError)


def test_overlapping_fits_give_blas_its_threads_back(two_threads):
    def threads():
        return {pool["num_threads"] for pool in thread_pools().select(user_api="blas").info()}

    with threadpool_limits(2):
        before, first, second = threads(), own_threads(2), own_threads(2)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before


def test_the_lanes_compute_what_numpy_says_they_mean():
    code = (
        "from grlit import CellCleaner; from grlit.datasets import contaminate, make_regression\n"
        "clean = make_regression(45, 5, rho=0.8, random_state=0)[0]\n"
        "X = contaminate(clean, 0.05, random_state=0)\n"
        "print(*CellCleaner().fit(X).cell_proba_.ravel())"
    )

    def probabilities(plain):
        env = os.environ | {"NUMBA_DISABLE_JIT": plain}
        return np.array(
            subprocess.check_output([sys.executable, "-c", code], env=env).split(), float
        )

    compiled_ones = probabilities("0")
    assert compiled_ones.max() > 0.9
    np.testing.assert_allclose(compiled_ones, probabilities("1"), atol=1e-3)
