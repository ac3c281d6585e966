"""Sphinx settings: render the notebooks, with their committed outputs, as one book."""

import json
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

BOOK = Path(__file__).parent
CONTENTS = {
    "Start": ["self", "your_table"],
    "The book": [f"{part}/00_index" for part in ("method", "cells", "baselines", "studies")],
    "Reference": ["api", "differences", "references", "contributing", "support/00_index"],
}

project = html_title = "grlit"
html_show_copyright = html_show_sourcelink = html_copy_source = False
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
exclude_patterns = ["**/.ipynb_checkpoints", ".ipynb_checkpoints"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["book.css"]

nb_execution_mode = "off"  # make test runs them
nb_merge_streams = True
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator, RegressorMixin, SelectorMixin, TransformerMixin, "
    "OneToOneFeatureMixin, _SetOutputMixin, _MetadataRequester",
    "exclude-members": "set_fit_request, set_predict_request, set_score_request, "
    "set_transform_request, support_, selected_",
}
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def pages_in(folder: Path) -> list[Path]:
    """List a part's chapters in order, and then the opening page of each of its folders."""
    pages = sorted(page for page in folder.glob("*.ipynb") if page.stem != "00_index")
    for inner in sorted(path for path in folder.glob("[!._]*") if path.is_dir()):
        index = inner / "00_index.ipynb"
        pages += [index] if index.exists() else pages_in(inner)
    return pages


def contents_of(docname: str) -> str:
    """Write the table of contents for an opening page, which would be clutter in a notebook."""
    if docname == "index":
        trees = [[":hidden:", f":caption: {title}", *pages] for title, pages in CONTENTS.items()]
    elif docname.endswith("/00_index"):
        pages = pages_in((BOOK / docname).parent)
        names = [f"/{page.relative_to(BOOK).with_suffix('').as_posix()}" for page in pages]
        trees = [[":maxdepth: 1", *names]]
    else:
        trees = []
    return "\n".join("\n".join(["```{toctree}", *lines, "```"]) for lines in trees)


def fold(cell: dict[str, Any], code: str) -> None:
    """Fold away imports, and the code that only draws a figure, so that the story shows."""
    if re.match(r"(#\|.*\n)*(import|from) ", code) and "use_style()" in code:
        label = "set-up"
    elif re.fullmatch(r"(#\|.*\n|(import|from) .*\n|    \w+,\n|\)\n|\n)+", code + "\n"):
        label = "imports"
    elif "plt.subplots" in code and "#| export" not in code:
        label = "code"
    else:
        return
    prompts = {"code_prompt_show": f"Show the {label}", "code_prompt_hide": f"Hide the {label}"}
    cell["metadata"] |= {"tags": ["hide-input"], "mystnb": prompts}


def prepare_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    """Drop nbdev's directives and hidden cells, and add the table of contents."""
    if not (BOOK / f"{docname}.ipynb").exists():
        return
    notebook, cells = json.loads(source[0]), []
    for cell in notebook["cells"]:
        text = "".join(cell["source"])
        cell["source"] = re.sub(r"^# ?\|.*\n?", "", text, flags=re.MULTILINE)
        if cell["source"].strip() and not re.search(r"^# ?\| *hide$", text, flags=re.MULTILINE):
            cells.append(cell)
        if cell["cell_type"] == "code":
            fold(cell, text)
    if contents := contents_of(docname):
        cells.append({"cell_type": "markdown", "id": "toc", "metadata": {}, "source": contents})
    source[0] = json.dumps(notebook | {"cells": cells})


def setup(app: Sphinx) -> None:
    """Register the hook."""
    app.connect("source-read", prepare_notebook)
