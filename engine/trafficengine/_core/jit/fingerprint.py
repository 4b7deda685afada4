"""A hash of all that a function's machine code depends on, so that stale code can never be loaded."""

import hashlib
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

# These change only with their version numbers, which the cache key holds.
_LIBRARIES = ("numba", "numpy", "math", "builtins", "operator", "llvmlite")


def fingerprint(*things: object) -> str:
    """Hash functions by their code and, in turn, by every global and closure variable that they name."""
    digest = hashlib.sha256()
    seen: dict[Any, object] = {}
    for thing in things:
        for part in _parts(thing, (), seen):
            digest.update(part.encode() + b"\0")
    return digest.hexdigest()[:24]


def mentions(function: object, name: str) -> bool:
    """Whether a function, or one that it calls, has this name in its code."""
    return any(repr(name) in part for part in _parts(function, (), {}))


def referenced(function: types.FunctionType) -> dict[str, Any]:
    """The globals that a function names."""
    scope = function.__globals__
    return {name: scope[name] for name in _names(function.__code__) if name in scope}


def _names(code: types.CodeType) -> list[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _parts(thing: Any, attributes: tuple[str, ...], seen: dict[Any, object]) -> Iterator[str]:
    """Text that identifies `thing`. Of a module, only the `attributes` that its user names matter."""
    for wrapped in ("py_func", "_defn"):  # a jitted function, an intrinsic
        if not isinstance(thing, types.ModuleType) and hasattr(thing, wrapped):
            yield repr(sorted(getattr(thing, "targetoptions", {}).items(), key=str))
            thing = getattr(thing, wrapped)
    if isinstance(thing, types.FunctionType | types.ModuleType):
        is_module = isinstance(thing, types.ModuleType)
        home = thing.__name__ if is_module else thing.__module__ or ""
        key = (id(thing), attributes if is_module else ())
        yield thing.__name__
        if key in seen or home.partition(".")[0] in _LIBRARIES:
            return
        seen[key] = thing
    if isinstance(thing, types.FunctionType):
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        names = tuple(_names(thing.__code__))
        for part in (thing.__code__, thing.__defaults__, *closure, *referenced(thing).values()):
            yield from _parts(part, names, seen)
    elif isinstance(thing, types.ModuleType):
        for name in attributes:
            if name in vars(thing):
                yield from _parts(vars(thing)[name], attributes, seen)
    elif isinstance(thing, types.CodeType):
        yield f"{thing.co_code.hex()} {thing.co_names} {thing.co_varnames}"
        yield from _parts(thing.co_consts, (), seen)
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} {getattr(thing, '_fields', '')}"
        for item in thing:
            yield from _parts(item, attributes, seen)
    elif isinstance(thing, np.ndarray):
        yield f"{thing.dtype} {thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif isinstance(thing, frozenset):
        yield repr(sorted(map(repr, thing)))
    else:
        yield f"{thing!r} {getattr(thing, '_fields', '')}"
