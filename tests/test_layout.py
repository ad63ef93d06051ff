"""Imports point down the table in CONTRIBUTING.md."""

import ast
import re
from fnmatch import fnmatch
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "uicp"
TABLE = (ROOT / "CONTRIBUTING.md").read_text("utf-8").split("| Job | Modules |")[1].split("\n\n")[0]
LAYERS = [row for line in TABLE.splitlines() if (row := re.findall(r"`([\w*]+)`", line))]
PARTS = {p.stem for p in PACKAGE.iterdir() if p.suffix == ".py" or (p / "__init__.py").exists()}


def depth(part):
    rows = [i for i, row in enumerate(LAYERS) if any(fnmatch(part, name) for name in row)]
    assert len(rows) == 1, f"{part} needs one row in the table of CONTRIBUTING.md"
    return rows[0]


def imports(node, package, function=None):
    """Each imported name in full, with the function that holds the import."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, function) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from ((f"{module}.{alias.name}", function) for alias in node.names)
    function = node.name if isinstance(node, ast.FunctionDef) else function
    for child in ast.iter_child_nodes(node):
        yield from imports(child, package, function)


def test_no_import_points_upwards():
    upward = set()
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "_modidx.py"}:
        source = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        package, own = ".".join(path.parent.relative_to(ROOT).parts), depth(source)
        for name, function in imports(ast.parse(path.read_bytes()), package):
            top, part, *_ = [*name.split("."), ""]
            target = part if part in PARTS else "__init__"
            if top == "uicp" and depth(target) < own:
                upward.add((source, function, target))
    assert upward == set()


def test_the_table_names_only_modules_that_exist():
    names = [name for row in LAYERS for name in row]
    assert [name for name in names if not any(fnmatch(part, name) for part in PARTS)] == []
