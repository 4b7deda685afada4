"""The public API, as the manual's reference shows it and as the test of docstrings checks it."""

import ast
import inspect
import pkgutil
import re
import textwrap
from functools import cached_property
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import trafficengine

# Users get these from public functions, and never import them.
RETURNED = {
    "trafficengine": [
        "trafficengine._api.simulation.Simulation",
        "trafficengine._api.observation.Observation",
        "trafficengine._api.problem.VectorProblem",
        "trafficengine._api.function.Function",
        "trafficengine._optimize.jacobians.Jacobians",
        "trafficengine._network.measurements.readings.Measurements",
    ],
    "trafficengine.plugin": [
        "trafficengine.plugin._hooks.Hooks",
        "trafficengine.plugin._crossing.Approach",
        "trafficengine.plugin._detectors.Detectors",
    ],
}
ONLY = {"Measurements": {"table"}}  # the other methods of these classes are the engine's own


class Field(NamedTuple):
    name: str
    annotation: str
    default: str
    comment: str


def modules() -> list[str]:
    found = pkgutil.iter_modules(trafficengine.__path__)
    return ["trafficengine", *(f"trafficengine.{each.name}" for each in found if not each.name.startswith("_"))]


def exported(module: str) -> dict[str, Any]:
    loaded = import_module(module)
    return {name: getattr(loaded, name) for name in loaded.__all__}


def returned(module: str) -> dict[str, type]:
    return {path.rpartition(".")[2]: pkgutil.resolve_name(path) for path in RETURNED.get(module, ())}


def is_ours(thing: Any) -> bool:
    """Whether it is a class or a function of this project, and not an alias of a type or another library's object."""
    return (inspect.isclass(thing) or inspect.isfunction(thing)) and thing.__module__.startswith("trafficengine")


def members(owner: type) -> dict[str, Any]:
    """The functions behind a class's public methods and properties."""
    found = {}
    for base in filter(is_ours, reversed(owner.__mro__)):
        for name, member in vars(base).items():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, cached_property):
                member = member.func
            elif isinstance(member, staticmethod | classmethod):
                member = member.__func__
            if inspect.isfunction(member) and (name == "__call__" or not name.startswith("_")):
                found[name] = member
    return {name: member for name, member in found.items() if name in ONLY.get(owner.__name__, found)}


def fields(owner: type) -> list[Field]:
    """A record's public fields, each with the comment that stands above it or beside it in the source."""
    found = {}
    for base in filter(is_ours, reversed(owner.__mro__)):
        try:
            source = textwrap.dedent(inspect.getsource(base))
        except OSError:  # a class that NamedTuple made
            continue
        lines = source.splitlines()
        for node in ast.parse(source).body[0].body:  # type: ignore[attr-defined]
            if isinstance(node, ast.AnnAssign) and not (name := ast.unparse(node.target)).startswith("_"):
                above = takewhile(lambda line: line.lstrip().startswith("#"), reversed(lines[: node.lineno - 1]))
                beside = lines[node.end_lineno - 1].encode()[node.end_col_offset :].decode()
                comment = " ".join(line.strip().lstrip("# ") for line in [*reversed(list(above)), beside]).strip()
                found[name] = Field(name, ast.unparse(node.annotation), _default(node.value), comment)
    return list(found.values())


def comment_on(module: str, name: str) -> str:
    """What the package's source says beside a public name that can have no docstring."""
    files = sorted(Path(inspect.getfile(import_module(module))).parent.glob("*.py"))
    found = re.search(rf"^{name} = .*  # (.*)", "".join(file.read_text("utf-8") for file in files), re.MULTILINE)
    return found[1] if found else ""


def _default(value: ast.expr | None) -> str:
    if isinstance(value, ast.Call) and ast.unparse(value.func) == "field":
        stated = {keyword.arg: ast.unparse(keyword.value) for keyword in value.keywords}
        return f"{stated['default_factory']}()" if "default_factory" in stated else stated.get("default", "")
    return ast.unparse(value) if value else ""
