"""Write the imports that a page's examples need, if a reader copies them.

A notebook takes names from its exported cells, and from its set-up, which the site folds.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Iterable
from importlib import import_module

from _reference import public_objects


def imported_in(cells: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return, for each name that some cells import, what stands before and after `import`."""
    found = {}
    for node in (node for code in cells for node in ast.parse(code).body):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"from {node.module} " if isinstance(node, ast.ImportFrom) else ""
            for own in node.names:
                found[own.asname or own.name.partition(".")[0]] = origin, ast.unparse(own)
    return found


def used_in(cells: Iterable[str]) -> set[str]:
    """Return the names that some cells mention."""
    nodes = (node for code in cells for node in ast.walk(ast.parse(code)))
    return {node.id for node in nodes if isinstance(node, ast.Name)}


def exported_by(cells: list[str]) -> dict[str, tuple[str, str]]:
    """Say where each name of a notebook's module comes from; a public one, from its package."""
    if not (found := re.search(r"^#\| default_exp (\S+)", "\n".join(cells), re.MULTILINE)):
        return {}
    module = import_module(f"grlit.{found[1]}".removesuffix(".__init__"))
    origins = {name: (f"from {module.__name__} ", name) for name in vars(module)}
    origins |= imported_in(filter(is_exported, cells))
    for full, thing in public_objects().items():
        package, _, name = full.rpartition(".")
        if vars(module).get(name) is thing:
            origins[name] = f"from {package} ", name
    return {name: origin for name, origin in origins.items() if not name.startswith("__")}


def is_exported(code: str) -> bool:
    """Say whether a cell belongs to the notebook's module."""
    return bool(re.search(r"^# ?\| *(export|default_exp)", code, re.MULTILINE))


def imports_for(cells: list[str], shown: list[str]) -> str:
    """Write the imports that the examples lack; `shown` are those of the cells that are open."""
    examples = [code for code in cells if not is_exported(code)]
    shown = [code for code in shown if code in examples]
    exported, own = exported_by(cells), imported_in(examples)
    wanted = {name: exported[name] for name in used_in(examples) & exported.keys() - own.keys()}
    wanted |= {name: own[name] for name in used_in(shown) & own.keys() - imported_in(shown).keys()}
    by_origin = defaultdict(list)
    for origin, name in sorted(wanted.values()):
        by_origin[origin].append(name)
    lines = [f"import {name}" for name in by_origin.pop("", [])]
    for origin in sorted(by_origin, key=lambda origin: "grlit" in origin):
        lines.append(f"{origin}import {', '.join(by_origin[origin])}")
    return "\n".join(lines)
