"""The book as the site shows it: what is folded, and what a reader can copy."""

import json
import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

BOOK = Path(__file__).parents[1] / "nbs"
SITE = runpy.run_path(BOOK / "conf.py")
DOWNLOAD = runpy.run_path(BOOK / "_download.py")
REFERENCE = runpy.run_path(BOOK / "_reference.py")
NOTEBOOKS = sorted(path for path in BOOK.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def cells_of(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def cell(source, *tags, kind="code"):
    return {"cell_type": kind, "metadata": {"tags": list(tags)}, "source": source}


@pytest.mark.parametrize(
    ("source", "tags", "label"),
    [
        ("model = GRALasso().fit(X, y)", [], None),
        ("from grlit import DDC\n\nuse_style()\nDDC().fit(X)", [], None),
        ("def plain(x):\n" + "    x += 1\n" * 30, [], None),
        ("#| exporti\ndef short(x):\n    return x", [], None),
        ("#| exporti\ndef _helper(x):\n    return x", [], "code of _helper"),
        ("#| export\ndef long(x):\n" + "    x += 1\n" * 30, [], "code of long"),
        ("#| exporti\n@kernel\ndef loop(x):\n    return x", [], "compiled code of loop"),
        ("#| export\nclass Model:\n    pass", [], "code of Model"),
        ("#| export\nclass Model:\n    pass", ["show"], None),
        ("if RECOMPUTE:\n    run()", [], "code that computes the stored results"),
        ("from a import (\n    b,\n)\nimport c", [], "imports"),
        ("import c\n\nuse_style()\nrng = np.random.default_rng(0)", [], "set-up"),
        ("fig, ax = plt.subplots()", [], "code of the figure"),
        ("fig, ax = plt.subplots()", ["show", "hide-input"], None),
        ("print(42)", ["solution"], "solution"),
    ],
)
def test_what_is_folded(source, tags, label):
    assert SITE["fold_label"](cell(source, *tags)) == label
    shown = SITE["render"](cell(source, *tags), "")["metadata"]["tags"]
    assert ("hide-cell" in shown) == (label == "solution")  # which hides the output too
    assert ("hide-input" in shown) == (label not in (None, "solution"))


def test_a_caption_becomes_plain_text():
    prose = cell("*The [fit](a.ipynb) of `y`\nis good.*\n\nMore.", kind="markdown")
    assert SITE["caption_of"]([cell("x = 1"), prose]) == "The fit of y is good."
    assert SITE["caption_of"]([cell("**Bold** is no *caption*", kind="markdown")]) is None


def test_every_figure_has_a_caption():
    bare = [
        f"{path.relative_to(BOOK)}, cell {k}"
        for path in NOTEBOOKS
        for cells in [cells_of(path)]
        for k, cell in enumerate(cells)
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        and not SITE["caption_of"](cells[k + 1 :])
    ]
    assert not bare


def test_notebooks_are_numbered_without_gaps_or_letters():
    for folder in {path.parent for path in NOTEBOOKS} - {BOOK}:
        numbers = [path.name.partition("_")[0] for path in NOTEBOOKS if path.parent == folder]
        numbers = [number for number in numbers if number != "00"]
        assert numbers == [f"{k + 1:02}" for k in range(len(numbers))], folder


def test_a_refusal_that_is_shown_fails_if_nothing_is_raised():
    lenient = [
        str(path.relative_to(BOOK))
        for path in NOTEBOOKS
        for code in ("".join(cell["source"]) for cell in cells_of(path))
        if re.search(r"^except (?!ImportError)", code, re.MULTILINE)
        and not re.search(r"^else:\n +raise |^#\| export", code, re.MULTILINE)
    ]
    assert not lenient


@pytest.mark.parametrize("name", REFERENCE["public_objects"]())
def test_the_reference_links_to_the_chapter_that_defines_an_object(name):
    chapter = REFERENCE["chapter_of"](REFERENCE["public_objects"]()[name])
    code = DOWNLOAD["code_of"](BOOK / f"{chapter[1:]}.ipynb")
    assert re.search(rf"^(class|def) {name.rpartition('.')[2]}\b", code, re.MULTILINE)


def test_every_stored_result_travels_with_a_download():
    stored = {path for path in BOOK.rglob("*.csv*") if ".partial." not in path.name}
    assert stored <= {path for notebook in NOTEBOOKS for path in DOWNLOAD["files_of"](notebook)}


@pytest.mark.parametrize(
    ("notebook", "files"),
    [
        ("method/02_scale", []),
        ("studies/02_boston", ["results/boston.csv.xz"]),
        ("studies/05_speed", ["_release.py", "results/speed.csv"]),
        ("studies/06_ablation", ["_tables.py", "real_mistakes.csv", "results/ablation.csv"]),
    ],
)
def test_a_download_holds_what_its_notebook_reads(notebook, files, tmp_path):
    path = BOOK / f"{notebook}.ipynb"
    with zipfile.ZipFile(DOWNLOAD["write_download"](path, tmp_path)) as archive:
        archive.extractall(tmp_path)
    folder = tmp_path / path.stem
    for name in files:
        assert (folder / name).read_bytes() == (path.parent / name).read_bytes()
    *cells, last = cells_of(folder / path.name)
    for own, original in zip(cells, cells_of(path), strict=True):
        if original["cell_type"] == "markdown":
            original["source"] = DOWNLOAD["without_links"]("".join(original["source"]))
        assert own == original
    assert "pip install grlit.tar.gz" in last["source"]
    assert ("GRLIT_RECOMPUTE=1 jupyter execute" in last["source"]) == bool(files)


def test_a_download_links_only_to_the_web():
    prose = "[a](b.ipynb#c), [`x[0]`](#grlit.x), `f[0](y)` and [d](https://doi.org/e)"
    assert DOWNLOAD["without_links"](prose) == "a, `x[0]`, `f[0](y)` and [d](https://doi.org/e)"
    for path in NOTEBOOKS:
        for cell in (cell for cell in cells_of(path) if cell["cell_type"] == "markdown"):
            text = DOWNLOAD["without_links"]("".join(cell["source"]))
            assert not re.search(r"\]\((#|[^:)]*\.(ipynb|md))|href=", text), path


def examples_on(path):
    """Return the code that a reader copies from a page: all but the package's own."""
    parts = []
    for cell in SITE["with_imports"]([c for c in cells_of(path) if not SITE["is_dropped"](c)]):
        text = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts += re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
        elif not SITE["is_exported"](text):
            parts.append(text)
    return "\n".join(parts)


def test_the_examples_of_every_page_import_what_they_use(tmp_path):
    for path in NOTEBOOKS:
        (tmp_path / f"{path.parent.name}_{path.stem}.py").write_text(examples_on(path), "utf-8")
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "--no-cache"]
    command += ["--output-format=concise", "--config", "builtins=['display']", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("name", ["cells/12_review", "refined/03_linear"])
def test_copied_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(examples_on(BOOK / f"{name}.ipynb"), names := {})
    assert any(getattr(own, "__module__", "") == "grlit" for own in names.values())
