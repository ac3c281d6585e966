"""The package as users get it: its wheel, its imports, its README and its promises."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from joblib import Parallel, delayed

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_wheel_built_from_the_sdist_runs_the_readme_example(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "grlit", source / "grlit", ignore=shutil.ignore_patterns("__pycache__"))
    for name in (
        "pyproject.toml",
        "setup.py",
        "settings.ini",
        "MANIFEST.in",
        "README.md",
        "LICENSE",
    ):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--no-isolation", cwd=source)
    zipfile.ZipFile(next(source.glob("dist/*.whl"))).extractall(site)

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, printed = re.search(
        r"```python\n(.*?)```\s*```text\n(.*?)```", readme, re.DOTALL
    ).groups()
    code += f"\nimport grlit; assert grlit.__file__.startswith({str(site)!r})"
    output = python("-c", code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert output.split() == printed.split()


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # Files in the way of the cache folders stop even root, which permissions would not.
    shutil.copytree(
        ROOT / "grlit", tmp_path / "grlit", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    code = "import grlit; print(grlit.__file__, grlit.qn([1, 2, 4], finite_correction=False))"
    assert python("-c", code, cwd=tmp_path, env=env).split() == [
        str(tmp_path / "grlit/__init__.py"),
        "2.21914",
    ]
    assert not list(tmp_path.rglob("*.nbi"))


def test_importing_loads_no_heavy_or_development_package():
    loaded = python("-c", "import sys, grlit, grlit.baselines, grlit.datasets; print(*sys.modules)")
    assert not {"matplotlib", "cvxpy", "nbdev", "fastcore", "statsmodels"} & set(loaded.split())


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_threads_keep_to_a_joblib_workers_share():
    def threads_used():
        import threading
        import time

        from grlit.runtime.threads import map_threads

        return len(
            set(map_threads(lambda _: time.sleep(0.01) or threading.get_ident(), range(8), -1))
        )

    assert threads_used() > 1
    assert max(Parallel(2)(delayed(threads_used)() for _ in range(2))) <= os.cpu_count() // 2


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_calls_every_tool_by_its_path():
    targets = "demo test check docs lab export studies bench".split()
    dry_run = subprocess.run(["make", "-n", *targets], cwd=ROOT, capture_output=True, text=True)
    tools = r"(\S*?)\b(?:python|pytest|ruff|mypy|jupyter|sphinx-build|nbdev-\w+)\b"
    folders = re.findall(tools, dry_run.stdout)
    assert len(folders) >= len(targets) and all(path.endswith(".venv/bin/") for path in folders)


def test_notebooks_are_small_and_committed_with_their_outputs():
    for notebook in ROOT.glob("nbs/**/[!.]*.ipynb"):
        if ".ipynb_checkpoints" not in notebook.parts:
            text = notebook.read_text(encoding="utf-8")
            assert notebook.stat().st_size < 1e6, notebook
            assert "plt.subplots" not in text or "image/png" in text, notebook
            assert '"output_type": "error"' not in text, notebook
