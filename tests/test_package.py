"""The package as users get it: its wheel, its imports, its README and its promises."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from configparser import ConfigParser
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest
from joblib import Parallel, delayed
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
SITE = runpy.run_path(ROOT / "nbs" / "conf.py")
DOWNLOAD = runpy.run_path(ROOT / "nbs" / "_download.py")

# Opens a script: it hides some installed modules, and makes sure that grlit is the wheel's.
PLAIN_INSTALL = """
import sys
from importlib.machinery import PathFinder

class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in {hidden} else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = Finder
assert Finder.find_spec("grlit").origin.startswith({site!r})
"""


def python(*arguments, **options):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@cache
def undeclared_modules(*more):
    """Name the installed modules that a plain install of grlit, and of some more, would lack."""
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    waiting, declared = [*settings["package"]["requirements"].split(), *more], {"grlit"}
    owners = metadata.packages_distributions()
    owners = {module: set(map(canonicalize_name, names)) for module, names in owners.items()}
    while waiting:
        needed = Requirement(waiting.pop())
        name = canonicalize_name(needed.name)
        if name not in declared and (not needed.marker or needed.marker.evaluate({"extra": ""})):
            declared.add(name)
            if any(name in names for names in owners.values()):
                waiting += metadata.requires(name) or []
    return {module for module, names in owners.items() if not declared & names}


def visible_code(notebook):
    """Return the code that a reader sees on a page, and so would copy."""
    return "\n\n".join(
        SITE["without_directives"](cell)
        for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        if cell["cell_type"] == "code"
        and not (SITE["is_dropped"](cell) or SITE["fold_label"](cell))
    )


@pytest.mark.install
def test_the_first_pages_run_after_a_plain_install(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "grlit", source / "grlit", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml setup.py settings.ini MANIFEST.in README.md LICENSE".split():
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--no-isolation", cwd=source)  # the sdist, and from that the wheel
    zipfile.ZipFile(next(source.glob("dist/*.whl"))).extractall(site)

    def run(code):
        opening = PLAIN_INSTALL.format(hidden=undeclared_modules(), site=str(site))
        env = os.environ | {"PYTHONPATH": str(site), "MPLBACKEND": "Agg"}
        (script := tmp_path / "page.py").write_text(opening + code, encoding="utf-8")
        return python(script, cwd=tmp_path, env=env)

    with pytest.raises(AssertionError, match="No module named 'pytest'"):
        run("import pytest")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    printed = "".join(re.findall(r"```text\n(.*?)```", readme, re.DOTALL))
    assert printed and run(code).split() == printed.split()
    for page in (ROOT / "nbs" / "index.ipynb", ROOT / "nbs" / "your_table.ipynb"):
        assert ".fit(" in visible_code(page)
        run(visible_code(page))
        assert not DOWNLOAD["packages_of"](page, DOWNLOAD["PACKAGES"])  # nor does the folded code


def test_each_download_says_to_install_all_that_it_imports():
    tables = DOWNLOAD["PACKAGES"] | DOWNLOAD["PACKAGES_TO_RECOMPUTE"]
    for notebook in ROOT.glob("nbs/**/[!.]*.ipynb"):
        if ".ipynb_checkpoints" not in notebook.parts:
            own = [path for path in DOWNLOAD["files_of"](notebook) if path.suffix == ".py"]
            code = "\n".join(map(DOWNLOAD["code_of"], [notebook, *own]))
            imported = set(re.findall(r"^ *(?:from|import) (\w+)", code, re.MULTILINE))
            lacking = undeclared_modules("ipykernel", *DOWNLOAD["packages_of"](notebook, tables))
            assert not imported & lacking, notebook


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
