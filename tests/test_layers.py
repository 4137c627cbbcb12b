"""Imports run one way, in the order that docs/architecture.md gives."""

import ast
import re

from support import ROOT

PACKAGE = ROOT / "femshell"


def documented_order():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    return [name for row in rows for name in re.findall(r"`(\w+)", row)]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("femshell."))


def test_each_part_imports_only_those_before_it():
    order = ["__version__", *documented_order(), "__init__", "__main__"]
    upward = [
        (str(path.relative_to(PACKAGE)), part)
        for path in PACKAGE.rglob("*.py")
        for home in [order.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))]
        for part in imported_parts(path)
        if order.index(part) > home
    ]
    assert not upward
