"""What the layers in pyproject.toml cannot see: circles within a layer, and modules that are named in strings."""

import ast
import graphlib
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ENGINE = ROOT / "engine"
SOURCES = {
    ".".join(path.relative_to(ENGINE).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in sorted(ENGINE.rglob("*.py"))
}
_CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"]
(_LAYERS,) = (contract["layers"] for contract in _CONTRACTS if contract["type"] == "layers")
HEIGHT = {name.strip(): height for height, layer in enumerate(reversed(_LAYERS)) for name in layer.split("|")}


def imports_in(source):
    """Also those inside functions, and those for the type checker alone."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in SOURCES else node.module for name in names)


def higher_ones_named(source, layer):
    """In strings that are values. Docstrings may point anywhere, and messages to the public modules."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
    named = re.findall(r"(?m)(?:trafficengine\.|^\.*(?=_\w+\.\w))(_\w+)", "\n".join(texts))
    return [name for name in named if HEIGHT.get(name, -1) > HEIGHT.get(layer, -1)]


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: SOURCES.keys() & imports_in(source) for module, source in SOURCES.items()}
    assert "trafficengine._cli" in graph["trafficengine.__main__"]
    graphlib.TopologicalSorter(graph).prepare()  # raises an error that lists the circle


def test_no_module_names_a_higher_one_in_a_string():
    """The top one stands above all layers, and has a table of where the public names are."""
    below_top = {module: source for module, source in SOURCES.items() if module != "trafficengine"}
    found = {module: higher_ones_named(source, module.split(".")[1]) for module, source in below_top.items()}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize("source", ['start("trafficengine._cli")', 'f"{top}._cli.main"', 'HOMES = ["_cli.options"]'])
def test_such_a_string_would_be_found(source):
    assert higher_ones_named(source, "plugin") == ["_cli"]
    assert higher_ones_named(source, "_cli") == []
