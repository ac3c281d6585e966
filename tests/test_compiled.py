"""Compiled code is never stale, never blocked by its cache, and stops when it is told to."""

import os
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from shutil import copy, copytree, ignore_patterns

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from grlit.baselines.descent import weighted_step
from grlit.baselines.fast_s import exact_fits, refine
from grlit.baselines.shooting import shoot
from grlit.baselines.sparse_lts import subset_lassos
from grlit.method import path as path_module
from grlit.method.loss import loss_of_rows
from grlit.method.path import PathSolver
from grlit.method.ridge_path import solve_shifted
from grlit.runtime import compiled, threads
from grlit.runtime.compiled import kernel, pieces
from grlit.runtime.threads import map_threads, own_threads, thread_pools

HEAD = "from grlit.runtime.compiled import deferred, kernel\n"
INNER = HEAD + "@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = HEAD + "from grlit.inner import inner\n@kernel\ndef outer(x):\n    return inner(x)\n"
OUTER += "later = deferred()(outer)\n"


@pytest.fixture
def run(tmp_path):
    """Make a grlit of two kernels. Calling the result gives their answer, and the cache's hits."""
    package, source = tmp_path / "grlit", Path(compiled.__file__).parent
    copytree(source, package / "runtime", ignore=ignore_patterns("__pycache__"))
    copy(source.parent / "arrays.py", package)
    for name, text in {"__init__": "", "inner": INNER.format(1), "outer": OUTER}.items():
        (package / f"{name}.py").write_text(text)

    def run(first="", then="outer(0), len(outer.stats.cache_hits)"):
        code = f"from grlit.outer import later, outer; print({then})"
        result = subprocess.run(
            [sys.executable, "-B", "-c", first + code],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "GRLIT_PATIENCE": ""},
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


def test_a_twin_runs_until_its_kernel_is_worth_it_or_on_disk(run, tmp_path):
    compiles = "later(0), len(outer.signatures)"
    assert run(then=compiles) == (1, 0)
    assert run("from grlit.outer import later; later.seconds = 5; ", compiles) == (1, 1)
    assert run(then=compiles) == (1, 1)
    (tmp_path / "grlit/inner.py").write_text(INNER.format(2))
    assert run(then=compiles) == (2, 0)


def test_a_caller_may_foretell_long_work(monkeypatch):
    monkeypatch.setattr(compiled, "PATIENCE", 4)
    twins = compiled.Twins(lambda size: "kernel", lambda size: "twin")
    assert twins(0) == "twin"
    twins.last = 0.01
    for calls, runs in [(300, "twin"), (10**12, "kernel")]:
        compiled.expect(twins, calls)
        assert twins(0) == runs


def test_a_numba_without_the_private_classes_still_compiles(run, tmp_path):
    assert run("import numba.core.caching as c; del c.CompileResultCacheImpl; ") == (1, 0)
    assert not list(tmp_path.rglob("*.nbi"))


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
def turn(state, turns):
    for _ in range(turns):
        state[0] += 1
        state[state[0] % 2 + 1] = np.sin(state[0]) > 0  # work that cannot be optimised away
    return state.copy()


def spin(state):
    """Count turns in `state`, for a minute or so unless stopped."""
    for part in pieces(2 * 10**9, 100):
        turn(state, part.stop - part.start)


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda n_jobs: n_jobs or 1)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_kernel_on_any_thread(n_jobs, two_threads):
    import signal

    turn(np.zeros(4, dtype=np.int64), 0)
    states, main = np.zeros((2, 4), dtype=np.int64), threading.get_ident()

    def press():
        while not states[0, 0]:
            pass
        signal.pthread_kill(main, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        threading.Thread(target=press, daemon=True).start()
        map_threads(spin, states, n_jobs)
    assert states[:, 0].max() < 2 * 10**9


def long_calls():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((800, 800)), rng.standard_normal(800)
    ones, zeros = np.ones(800), np.zeros(800)
    loss = loss_of_rows(y, X)
    return {
        "path": lambda: PathSolver(loss, ones, 800).solve(np.array([1e-3])),
        "ridge": lambda: solve_shifted(X @ X.T, ones, y, np.array([1e-6])),
        "descent": lambda: weighted_step(X, ones, zeros, 0.0, np.zeros(801), y, 0.0),
        "starts": lambda: exact_fits(X, y, rng.random((2, 800))),
        "reweighting": lambda: refine(X, y, np.zeros((1, 800)), 100.0, 5, 0.0),
        "subsets": lambda: subset_lassos(X, y, np.arange(9)[None], 1.0, np.zeros((1, 801)), 0.0),
        "shooting": lambda: [
            shoot(X, X / 2, X.copy(), zeros, y, 0.0, 160.0, 0.0) for _ in range(2)
        ],
    }


@pytest.mark.parametrize("name", long_calls())
def test_long_kernels_look_for_the_order_to_stop(name):
    (stop := threading.Event()).set()
    with ThreadPoolExecutor(1, initializer=compiled.stop_on, initargs=(stop,)) as pool:
        assert isinstance(pool.submit(long_calls()[name]).exception(), CancelledError)


def test_the_size_of_a_piece_changes_no_answer(monkeypatch):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 150)) + rng.standard_normal((60, 1)), rng.standard_normal(60)
    Xt, calls = X.T.copy(), []
    plain = path_module._follow.plain  # which reads PIECE anew
    monkeypatch.setattr(path_module, "_follow", lambda *given: calls.append(1) or plain(*given))

    def answers():
        path = PathSolver(loss_of_rows(y, X), np.ones(150), 60).solve(np.geomspace(20, 0.1, 8))
        beta, betas = np.zeros(151), np.zeros((2, 151))
        weighted_step(Xt, np.ones(60), np.full(150, 3.0), 1.0, beta, y, 1e-20)
        subset_lassos(Xt, y, np.arange(60).reshape(2, 30), 0.05, betas, 1e-18)
        ridge = solve_shifted(X @ X.T, np.ones(60), y, np.array([1.0]))
        starts = exact_fits(Xt[:5], y, np.random.default_rng(1).random((9, 5)))
        return np.concatenate([np.ravel(a) for a in (path.dense(150), beta, betas, ridge, starts)])

    whole, count = answers(), len(calls)
    for module in (compiled, path_module):
        monkeypatch.setattr(module, "PIECE", 200)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(answers(), whole, atol=1e-6)
    assert len(calls) > 20 * count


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
