"""Sphinx settings: render the notebooks, with their committed outputs, as one book."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import grlit

BOOK = Path(__file__).parent
sys.path.append(str(BOOK))
from _download import instructions_for, link_to, offered  # noqa: E402
from _imports import imports_for, is_exported  # noqa: E402

PARTS = ["method", "cells", "refined", "pooling", "baselines", "studies"]
PLUMBING = ["machinery", "runner"]  # folders that are listed apart from their part's chapters
LONG = 10  # lines, docstring included: a longer exported cell is folded

project = "grlit"
version = release = grlit.__version__
html_title = f"{project} {version}"
html_use_index = html_show_copyright = html_show_sourcelink = html_copy_source = False
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "_download",
    "_reference",
]
exclude_patterns = ["**/.ipynb_checkpoints", ".ipynb_checkpoints"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["book.css"]
html_js_files = ["book.js"]
html_search_scorer = str(BOOK / "_static" / "scorer.js")

# Code gets a copy button, and what it printed does not.
copybutton_selector = "div:not(.output, .highlight-text) > div.highlight > pre"
copybutton_exclude = ".linenos, .gp, .go, .viewcode-back"

nb_execution_mode = "off"  # make test runs them
nb_merge_streams = True
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

Cell = dict[str, Any]


def name_of(page: Path) -> str:
    """Return the name by which a table of contents lists a file."""
    return f"/{page.relative_to(BOOK).with_suffix('').as_posix()}"


def pages_in(folder: Path) -> list[Path]:
    """List a part's chapters in order, and then the opening page of each of its folders."""
    pages = sorted(page for page in folder.glob("*.ipynb") if page.stem != "00_index")
    for inner in sorted(path for path in folder.glob("[!._]*") if path.is_dir()):
        if inner.name not in PLUMBING:
            pages += list(inner.glob("00_index.*")) or pages_in(inner)
    return pages


def sections() -> dict[str, list[str]]:
    """List the pages of the side bar, under their captions."""

    def openings(folders: list[str]) -> list[str]:
        return [name_of(page) for folder in folders for page in BOOK.glob(f"{folder}/00_index.*")]

    plumbing = [f"{part}/{folder}" for part in PARTS for folder in PLUMBING]
    return {
        "Start": ["self", "your_table"],
        "The book": openings(PARTS),
        "Reference": ["api", "notation", "differences", "references"],
        "For contributors": ["contributing", *openings([*plumbing, "support"])],
    }


def contents_of(docname: str) -> str:
    """Write the table of contents for an opening page, which would be clutter in a notebook."""
    if docname == "index":
        trees = [[":hidden:", f":caption: {title}", *pages] for title, pages in sections().items()]
    elif docname.endswith("/00_index"):
        trees = [[":maxdepth: 1", *map(name_of, pages_in((BOOK / docname).parent))]]
    else:
        trees = []
    return "\n".join("\n".join(["```{toctree}", *lines, "```"]) for lines in trees)


def is_dropped(cell: Cell) -> bool:
    """Say whether the site leaves a cell out altogether."""
    return bool(re.search(r"^# ?\| *hide$", "".join(cell["source"]), flags=re.MULTILINE))


def without_directives(cell: Cell) -> str:
    """Return a cell's text, less the lines that are meant for nbdev."""
    return re.sub(r"^# ?\|.*\n?", "", "".join(cell["source"]), flags=re.MULTILINE)


def fold_label(cell: Cell) -> str | None:
    """Say what a folded cell holds, as in "Show the ...", or return None if the cell is shown.

    Usage, plain versions and short exported functions are shown. A tag overrides the rules.
    """
    tags, code = cell["metadata"].get("tags", []), without_directives(cell)
    if "show" in tags:
        return None
    if "solution" in tags:
        return "solution"
    if cell["cell_type"] != "code":
        return None
    if "RECOMPUTE" in code:
        return "set-up" if "use_style()" in code else "code that computes the stored results"
    rest = re.sub(r"^(from \S+ import \([^)]*\)|(import|from) .*)$", "", code, flags=re.MULTILINE)
    if not rest.strip():
        return "imports"
    if re.fullmatch(r"\s*use_style\(\)\s*(rng = .*)?\s*", rest):
        return "set-up"
    if is_exported("".join(cell["source"])):
        return export_label(code) or ("code" if "hide-input" in tags else None)
    if "plt.subplots" in code:
        return "code of the figure"
    return "code" if "hide-input" in tags else None


def export_label(code: str) -> str | None:
    """Fold an exported cell that opens a module, or is compiled, private, a class or long."""
    names = ", ".join(re.findall(r"^(?:def|class) (\w+)", code, flags=re.MULTILINE))
    if not names and code.startswith(("import ", "from ")):
        return "imports and constants"
    if re.search(r"^@(kernel|inner|numba)", code, flags=re.MULTILINE):
        return f"compiled code of {names}"
    if re.search(r"^(class |def _)", code, flags=re.MULTILINE) or len(code.splitlines()) > LONG:
        return f"code of {names}" if names else "constants"
    return None


def caption_of(later: list[Cell]) -> str | None:
    """Return, as plain text, the italic paragraph that opens the next cell of prose."""
    prose = next((without_directives(c) for c in later if c["cell_type"] == "markdown"), "")
    caption = re.fullmatch(r"\*([^*].*)\*", prose.partition("\n\n")[0].strip(), flags=re.DOTALL)
    return caption and re.sub(r"\]\([^)]*\)|[][`*$]", "", " ".join(caption[1].split()))


def render(cell: Cell, caption: str) -> Cell:
    """Return a cell as the site shows it: folded by the rules, its figure described in words."""
    label, text = fold_label(cell), without_directives(cell)
    if cell["cell_type"] != "code":
        if label:
            text = f'<details class="prose"><summary>Show the {label}</summary>\n\n{text}'
            text += "\n\n</details>"
        return cell | {"source": text}
    tags = [tag for tag in cell["metadata"].get("tags", []) if tag != "hide-input"]
    options: dict[str, Any] = {"image": {"alt": caption}}
    if label:
        tags.append("hide-cell" if label == "solution" else "hide-input")
        options |= {f"code_prompt_{v.lower()}": f"{v} the {label}" for v in ("Show", "Hide")}
    return cell | {"source": text, "metadata": {"tags": tags, "mystnb": options}}


def markdown(name: str, text: str) -> Cell:
    """Return a new cell of prose."""
    return {"cell_type": "markdown", "id": name, "metadata": {}, "source": text}


def with_download(cells: list[Cell], notebook: Path) -> list[Cell]:
    """Offer the download below the title and its summary, and say at the end how to run it."""
    opening = re.match(r"# .*\n*(> .*\n*)*", cells[0]["source"])
    first = f"{opening[0]}\n\n{link_to(notebook)}\n\n{cells[0]['source'][opening.end() :]}"
    last = '<div id="run-it-yourself"></div>\n\n````{admonition} Run it yourself\n'
    last += f":class: no-search run\n\n{instructions_for(notebook)}\n````"
    return [markdown("title", first), *cells[1:], markdown("run", last)]


def with_imports(cells: list[Cell]) -> list[Cell]:
    """Put before the first example the imports that a reader who copies the examples would lack."""
    code = {k: "".join(c["source"]) for k, c in enumerate(cells) if c["cell_type"] == "code"}
    shown = {k: own for k, own in code.items() if not is_exported(own) and not fold_label(cells[k])}
    if not (text := imports_for(list(code.values()), list(shown.values()))):
        return cells
    first = next(k for k, own in code.items() if not is_exported(own))
    tags = ["show"] if len(text.splitlines()) <= LONG else []
    cell = {"cell_type": "code", "id": "imports", "metadata": {"tags": tags}, "source": text}
    return [*cells[:first], cell | {"outputs": [], "execution_count": None}, *cells[first:]]


def prepare_page(app: Any, docname: str, source: list[str]) -> None:
    """Drop nbdev's directives and hidden cells, fold, and add the contents and the download."""
    contents = contents_of(docname)
    if not (path := BOOK / f"{docname}.ipynb").exists():
        source[0] += f"\n{contents}"
        return
    notebook = json.loads(source[0])
    kept = with_imports([cell for cell in notebook["cells"] if not is_dropped(cell)])
    kept = [cell for cell in kept if without_directives(cell).strip()]
    cells = [render(c, caption_of(kept[k + 1 :]) or "A figure") for k, c in enumerate(kept)]
    if contents:
        cells.append(markdown("toc", contents))
    if offered(path):
        cells = with_download(cells, path)
    source[0] = json.dumps(notebook | {"cells": cells})


def hide_from_search(app: Any, doctree: Any) -> None:
    """Keep folded code, and the line that offers the download, out of the search index."""
    for node in doctree.findall(lambda node: hasattr(node, "attributes")):
        if node.get("nb_element") == "cell_code_source":
            if node.parent.get("hide_mode"):
                node["classes"].append("no-search")
        elif node.tagname == "raw" and node.astext().startswith('<p class="download">'):
            node["classes"].append("no-search")


def setup(app: Any) -> None:
    """Register the hooks."""
    app.connect("doctree-read", hide_from_search)
    app.connect("source-read", prepare_page)
