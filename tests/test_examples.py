"""Every public object has an example that runs, and points to its relatives."""

import doctest
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

PUBLIC = runpy.run_path(Path(__file__).parents[1] / "nbs/_reference.py")["public_objects"]()
every_object = pytest.mark.parametrize("name", PUBLIC)


def section(name, title):
    """Return a section of the object's own docstring, which a class does not inherit."""
    text = re.sub(r"^    ", "", PUBLIC[name].__doc__, flags=re.MULTILINE)
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    assert found, f"{name} has no section {title}"
    return found[1]


@every_object
def test_the_example_runs_by_itself(name, tmp_path, monkeypatch):
    assert name.rpartition(".")[2] in section(name, "Examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GRLIT_DATA", str(tmp_path))  # an empty folder, so nothing is downloaded
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(test)
    assert runner.tries and not runner.failures


@every_object
def test_see_also_names_things_that_exist(name):
    lines = re.findall(r"^\w[\w., ]*", section(name, "See Also"), re.MULTILINE)
    assert lines
    by_short_name = {key.rpartition(".")[2]: key for key in PUBLIC}
    for target in re.findall(r"[\w.]+", " ".join(lines)):
        first, dot, rest = target.partition(".")
        assert callable(pkgutil.resolve_name(by_short_name.get(first, first) + dot + rest))


@pytest.mark.parametrize("name", [name for name in PUBLIC if hasattr(PUBLIC[name], "outliers")])
def test_an_estimator_describes_each_option_in_full(name):
    assert not re.search(r"^\s*\$\w|As for |Likewise", PUBLIC[name].__doc__, re.MULTILINE)
    if options := inspect.signature(PUBLIC[name]).parameters:
        lines = re.findall(r"^\w[\w, ]*", section(name, "Parameters"), re.MULTILINE)
        assert set(re.findall(r"\w+", " ".join(lines))) == set(options)
