"""Run every notebook from top to bottom, each in a process of its own.

A Jupyter kernel would spend most of a short notebook's time on imports. So where the system allows,
each process is forked from one that has imported the libraries, and nothing else.
"""

import json
import multiprocessing
import os
from pathlib import Path

import pytest

import notebook_runner

BOOK = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in BOOK.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Return a function that runs a notebook, and gives its exit code and all that it printed."""
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload(notebook_runner.LIBRARIES)

    def run(path):
        log = tmp_path_factory.mktemp("notebook") / "log"
        process = context.Process(target=notebook_runner.run, args=(path, log, dict(os.environ)))
        process.start()
        process.join()
        return process.exitcode, log.read_text(encoding="utf-8")

    return run


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(BOOK).as_posix())
def test_notebook(path, run):
    code, printed = run(path)
    assert code == 0, printed[-6000:]


@pytest.mark.parametrize(
    "source",
    [
        "assert 1 == 2",
        "import matplotlib.pyplot as plt; plt.title('$_$');",
        "import os; os._exit(3)",
    ],
)
def test_a_fault_in_a_cell_or_its_figure_is_noticed(source, run, tmp_path):
    notebook = tmp_path / "faulty.ipynb"
    notebook.write_text(json.dumps({"cells": [{"cell_type": "code", "source": [source]}]}))
    assert run(notebook)[0] != 0
