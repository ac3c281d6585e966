"""A Sphinx extension that writes the reference: a grouped index, and a page for each object."""

import inspect
import re
import sys
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

BOOK = Path(__file__).parent
PAGES = BOOK / "reference"  # written at each build, and ignored by git
PACKAGES = ["grlit", "grlit.plots", "grlit.datasets", "grlit.studies", "grlit.baselines"]

# A group lists names, or a package: then it gets those of its names that no other group lists.
GROUPS = {
    "Regression and variable selection": ["GRALasso", "RefinedGRALasso", "AdditiveGRALasso"],
    "Classification": ["RefinedGRALassoClassifier", "AdditiveGRALassoClassifier"],
    "Survival": ["RefinedGRALassoSurvival", "AdditiveGRALassoSurvival"],
    "Finding and cleaning cellwise outliers": ["CellCleaner", "write_review", "read_review", "DDC"],
    "Any model: multiple imputation and pooling": ["pool", "PooledResult"],
    "Screening and stability selection": ["GRScreen", "selection_frequency"],
    "Robust correlations and scales": ["grlit"],
    "Plots": ["grlit.plots"],
    "Data sets": ["grlit.datasets"],
    "Simulation studies": ["grlit.studies"],
    "Methods to compare with": ["grlit.baselines"],
}


def public_objects() -> dict[str, Any]:
    """Return everything in the public packages' `__all__`, by its full name."""
    modules = map(import_module, PACKAGES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def group_of(name: str) -> str:
    """Return the heading under which the index lists an object."""
    package, _, short = name.rpartition(".")
    return next(title for key in (short, package) for title in GROUPS if key in GROUPS[title])


def home_of(thing: Any) -> str:
    """Return the module that defines an object.

    An estimator's `__module__` does not say: it is the public package, for the sake of pickles.
    """
    if not inspect.isclass(thing):
        return thing.__module__
    return next(
        name
        for name, module in list(sys.modules.items())
        if name.startswith("grlit.")
        and vars(module).get(thing.__name__) is thing
        and re.search(rf"^class {thing.__name__}\b", inspect.getsource(module), re.MULTILINE)
    )


def chapter_of(thing: Any) -> str:
    """Return the page of the notebook that exports an object."""
    source = inspect.getsource(import_module(home_of(thing)))
    if not (found := re.search(r"File to edit: (?:\.\./)*nbs(/\S+)\.ipynb", source)):
        raise ValueError(f"{home_of(thing)} was not exported from a notebook. Run make export.")
    return found[1]


def members_of(cls: type) -> list[str]:
    """List the methods and properties that grlit defines, but for the fitted attributes."""
    names = [
        name
        for owner in cls.__mro__
        for name, member in vars(owner).items()
        if not (name.startswith("_") or name.endswith("_"))
        and (inspect.isfunction(member) or isinstance(member, property | cached_property))
        and getattr(member, "fget", member).__module__.startswith("grlit")
    ]
    return sorted(set(names), key=lambda name: (name != "fit", name))


def owner_of(cls: type, member: str) -> type:
    """Return the class from which another inherits a member, or that class itself."""
    return next(owner for owner in cls.__mro__ if member in vars(owner))


def page_of(name: str, thing: Any) -> str:
    """Write the page of one object."""
    package, _, short = name.rpartition(".")
    lines = [short, "=" * len(short), "", f".. currentmodule:: {package}", ""]
    lines += [f"Explained in the chapter :doc:`{chapter_of(thing)}`.", ""]
    if not inspect.isclass(thing):
        return "\n".join([*lines, f".. autofunction:: {short}", ""])
    lines += [f".. autoclass:: {short}", ""]
    for member in members_of(thing):
        kind = "method" if callable(getattr(thing, member)) else "property"
        lines += [f"   .. auto{kind}:: {member}", ""]
        lines += [f"      Defined in :doc:`{chapter_of(owner_of(thing, member))}`.", ""]
    return "\n".join(lines)


def index_of(objects: dict[str, Any]) -> str:
    """Write the tables of the index, and its hidden table of contents."""
    lines, ordered = [], []
    for title in GROUPS:
        names = [name for name in objects if group_of(name) == title]
        ordered += [f"reference/{name}" for name in names]
        lines += [f"## {title}", "", "| name | what it does |", "| --- | --- |"]
        for name in names:
            summary = inspect.getdoc(objects[name]).splitlines()[0]
            lines.append(f"| [`{name.removeprefix('grlit.')}`](reference/{name}.rst) | {summary} |")
        lines.append("")
    return "\n".join([*lines, "```{toctree}", ":hidden:", *ordered, "```"])


def write_pages(app: Any) -> None:
    """Write a page for each public object, and remove those of objects that are gone."""
    PAGES.mkdir(exist_ok=True)
    (PAGES / ".gitignore").write_text("*\n")
    for old in PAGES.glob("*.rst"):
        old.unlink()
    for name, thing in public_objects().items():
        (PAGES / f"{name}.rst").write_text(page_of(name, thing), encoding="utf-8")


def fill_index(app: Any, docname: str, source: list[str]) -> None:
    """Put the index at its marker in api.md."""
    if docname == "api":
        source[0] = source[0].replace("<!-- index -->", index_of(public_objects()))


def trim_shared(app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Keep only the summary of a base class's method: the rest does not fit every estimator."""
    if getattr(thing, "__module__", "") == "grlit.base":
        lines[1:] = [""]


def link_short_name(app: Any, env: Any, node: Any, text: Any) -> Any:
    """Link a public name in a docstring, also from another package."""
    first, dot, rest = node["reftarget"].partition(".")
    for name in public_objects() if node.get("refdomain") == "py" else []:
        if name.endswith(f".{first}"):
            target, page = name + dot + rest, node.get("refdoc", "api")
            return env.domains["py"].resolve_xref(env, page, app.builder, "obj", target, node, text)
    return None


def name_owners(app: Any, doctree: Any) -> None:
    """Name each method after the class that defines it, so that viewcode finds it."""
    for node in doctree.findall(lambda node: node.tagname == "desc_signature"):
        name, _, member = node.get("fullname", "").partition(".")
        if member and (cls := public_objects().get(f"{node['module']}.{name}")):
            if member in members_of(cls) and (owner := owner_of(cls, member)) is not cls:
                node["fullname"] = f"{owner.__name__}.{member}"
                node["ids"].append(f"{node['module']}.{node['fullname']}")  # for the way back


def find_source(app: Any, package: str, name: str) -> str | None:
    """Tell viewcode where a public object, a class that one inherits from, or a method is."""
    objects = public_objects()
    bases = {own.__name__: own for cls in objects.values() for own in getattr(cls, "__mro__", ())}
    first = name.partition(".")[0]
    thing = objects.get(f"{package}.{first}", bases.get(first))
    return thing and home_of(thing)


def setup(app: Any) -> None:
    """Register the hooks."""
    app.connect("builder-inited", write_pages)
    app.connect("source-read", fill_index)
    app.connect("autodoc-process-docstring", trim_shared)
    app.connect("missing-reference", link_short_name)
    app.connect("doctree-read", name_owners, priority=400)  # before viewcode
    app.connect("viewcode-follow-imported", find_source)
