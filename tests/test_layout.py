"""The rules of the layout in CONTRIBUTING.md, checked on every import, in functions too."""

import ast
import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import uicp
import uicp.models

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "uicp"
TABLE = (ROOT / "CONTRIBUTING.md").read_text("utf-8").split("| Modules | Their one job |")[1]
LAYERS = [
    re.findall(r"`(\w+)/?`", line.split("|")[1])
    for line in TABLE.split("\n\n")[0].splitlines()
    if line.startswith("| `")
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.stem != "_modidx"
}


def part(module):
    """The name under which the table lists a module."""
    return [*module.split("."), "__init__"][1]


def depth(module):
    [row] = [i for i, row in enumerate(LAYERS) if part(module) in row]
    return row


def imports(source, package):
    """Each of uicp's modules that some code imports, with the name taken from it, if any."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if module in FILES else []:
                whole = f"{module}.{alias.name}"
                yield (whole, "") if whole in FILES else (module, alias.name)


IMPORTS = {
    module: set(imports(path.read_bytes(), ".".join(path.parent.relative_to(ROOT).parts)))
    for module, path in FILES.items()
}


def test_the_table_names_every_module_once():
    assert sorted(name for row in LAYERS for name in row) == sorted(set(map(part, FILES)))


def test_an_import_inside_a_function_is_seen():
    source = "def f():\n    from ..regression import _point\n    from .. import causal"
    found = set(imports(source, "uicp.models"))
    assert found == {("uicp.regression", "_point"), ("uicp.causal", "")}
    assert depth("uicp.regression") < depth("uicp._engine") < depth("uicp.models")


def test_no_import_points_upwards():
    pairs = [(module, target) for module in FILES for target, _ in IMPORTS[module]]
    upwards = [(module, target) for module, target in pairs if depth(target) < depth(module)]
    assert upwards == [("uicp", "uicp._legacy.opening")]  # which lets old pickles find their names


def test_no_imports_form_a_circle():
    graph = {module: {target for target, _ in IMPORTS[module]} for module in FILES}
    assert set(TopologicalSorter(graph).static_order()) == set(FILES)


def test_no_name_with_an_underscore_is_imported():
    assert [(m, name) for m in FILES for _, name in IMPORTS[m] if name.startswith("_")] == []


def test_no_two_classes_share_a_name():
    sources = [path.read_text("utf-8") for path in FILES.values()]
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class (\w+)", text))
    assert {name for name, count in names.items() if count > 1} == set()


def test_no_object_sets_a_private_attribute_of_another():
    assignments = [
        f"{module}: {ast.unparse(node)}"
        for module, path in FILES.items()
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if node.attr.startswith("_") and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert assignments == []


def test_every_public_model_is_exported():
    homes = [name for name in FILES if re.fullmatch(r"uicp\.models\.[a-z]\w*", name)]
    public = {name: home for home in homes for name in import_module(home).__all__}
    assert sorted(uicp.models.__all__) == sorted(public)
    for name, home in public.items():
        assert getattr(uicp.models, name) is getattr(import_module(home), name)


@pytest.mark.parametrize("name", uicp.__all__)
def test_signatures_show_the_names_of_types(name):
    value = getattr(uicp, name)
    for function in [value] if inspect.isfunction(value) else vars(value).values():
        assert not inspect.isfunction(function) or len(str(inspect.signature(function))) < 800
