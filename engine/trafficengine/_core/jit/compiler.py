"""Compiling kernels, and keeping them on disk.

numba's own cache misses an edit in a function that a cached one calls from another file, and cannot hold
kernels made from a plugin at run time. This one is keyed by a fingerprint of all the code involved.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from trafficengine._core.jit.fingerprint import fingerprint, referenced
from trafficengine._core.jit.linked import Compact, LinkedOnly
from trafficengine._core.jit.machine import Pinned
from trafficengine._core.jit.packing import Packed

F = TypeVar("F", bound=Callable[..., Any])

# Engine kernels allocate nothing, so they run without numba's reference counting.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
INNER = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": LinkedOnly}


def _inner(function: Any, **options: Any) -> Any:
    """numba would compile it again for each constant that it is called with."""
    dispatcher = numba.njit(**INNER | options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(numba.types.unliteral, kinds)), named)
    return dispatcher


def kernel(function: F) -> F:
    """A compiled function that only other kernels call."""
    return _inner(function, _nrt=False)


def inline(function: F) -> F:
    """A kernel that is small enough to vanish into its callers."""
    return _inner(function, _nrt=False, forceinline=True)


def compact(function: F) -> F:
    """A kernel in which, and under which, loops take only a few turns. Left as written, they compile sooner."""
    return _inner(function, _nrt=False, forceinline=True, pipeline_class=Compact)


def viewing(function: F) -> F:
    """An `inline` kernel that returns a view of an array, which numba allows only with reference counting."""
    return _inner(function, _nrt=True, forceinline=True)


def summing(function: F) -> F:
    """A kernel whose additions may be reordered, which lets a loop that sums be vectorised."""
    return _inner(function, _nrt=False, fastmath={"reassoc"})


def entry(function: F) -> F:
    """A kernel that only Python calls. It is kept on disk, and releases the interpreter lock."""
    return _cached(function, _nrt=False, nogil=True)


def allocating(function: F) -> F:
    """An `entry` that may make arrays and lists, and that kernels may call too."""
    return _cached(function, linked=True)


def _cached(function: Any, linked: bool = False, **options: Any) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    dispatcher._cache = _DiskCache(dispatcher, linked)
    return dispatcher


_specialised: dict[Any, Callable[..., None]] = {}


def specialised(function: Any, *arguments: Any) -> Callable[..., None]:
    """An `entry`'s machine code for arguments like these. numba's own look-up takes milliseconds on our tuples."""
    key = (function, _kind(arguments))
    if key not in _specialised:
        _specialised[key] = function.compile(tuple(map(function.typeof_pyval, arguments)))
    return _specialised[key]


def _kind(value: Any) -> Any:
    """All that decides a value's type in a kernel."""
    if isinstance(value, Packed):
        return Packed, _kind(value.value)
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.f_contiguous, value.flags.writeable
    return type(value)


def foreign(function: Callable[..., Any]) -> Any:
    """Make a plugin's function, and the plain functions that it calls, callable from a kernel."""
    return _foreign(getattr(function, "py_func", function), {})


def _foreign(function: Any, done: dict[Any, Any]) -> Any:
    if not isinstance(function, types.FunctionType) or function.__module__.startswith(("numba", "numpy")):
        return function
    if function not in done:
        scope = dict(function.__globals__)
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
        copy.__qualname__ = f"{function.__name__}_{fingerprint(function)}"
        done[function] = numba.njit(**INNER, forceinline=True)(copy)
        scope.update({name: _foreign(value, done) for name, value in referenced(function).items()})
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _foreign(original.cell_contents, done)
    return done[function]


_loaded: dict[str, Any] = {}  # keeps each address's machine code alive


def address(function: Callable[..., float], arguments: tuple[Any, ...], *, sums: bool = False) -> int:
    """Compile a function for these argument types, and give the address that `machine.call` takes.

    With `sums` it is compiled like a `summing` kernel.
    """
    key = fingerprint(function, tuple(_spelled(arguments)))
    if key not in _loaded:
        function.__qualname__ = f"{function.__name__}_{key}"  # symbols from several files share one namespace
        dispatcher = _cached(function, fastmath={"reassoc"} if sums else False)
        dispatcher.compile(numba.float64(*arguments))
        _loaded[key] = dispatcher.overloads[arguments]
    compiled = _loaded[key]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def cache_folder() -> Path:
    if stated := os.environ.get("TRAFFICENGINE_CACHE"):
        return Path(stated)
    homes = (os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"))
    return Path(next(filter(None, homes), None) or Path.home() / ".cache") / "trafficengine"


def _spelled(argument_types: Any) -> Iterator[str]:
    """Types as text, with the names of the tuples' fields, which numba's own text leaves out."""
    for kind in argument_types:
        if isinstance(kind, Pinned):
            yield from ("pinned", *_spelled([kind.target]))
        elif hasattr(kind, "instance_class"):
            yield str(kind.fields)
            yield from _spelled(kind.types)
        else:
            yield str(kind)


@cache
def _toolchain() -> str:
    own_source = (path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py")))
    return fingerprint(sys.version, numba.__version__, numba.config.BOUNDSCHECK, *own_source)


@cache
def _announce() -> None:
    logging.getLogger("trafficengine").warning(
        "Compiling for this machine. This takes up to a minute, once; later runs reuse the result."
    )


def _names_only(description: Any) -> Any:
    """In place of the code that numba keeps to link into other kernels, which takes longer to load than all else."""
    module = ir.Module()
    for name in (description.llvm_func_name, description.llvm_cpython_wrapper_name):
        ir.IRBuilder(ir.Function(module, ir.FunctionType(ir.VoidType(), []), name).append_basic_block()).unreachable()
    return binding.parse_assembly(str(module))


def _sealed(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def _unsealed(sealed: bytes) -> bytes:
    """Damaged machine code would crash the process, or worse, run."""
    content = sealed[hashlib.sha256().digest_size :]
    if _sealed(content) != sealed:
        raise OSError("the file is damaged")
    return content


class _DiskCache(caching.NullCache):
    """One file for each compiled function, put in place atomically so that processes can share the folder."""

    def __init__(self, dispatcher: Any, linked: bool) -> None:
        self.dispatcher, self.linked = dispatcher, linked

    def _path(self, signature: Any, codegen: Any) -> Path:
        arguments = tuple(_spelled(getattr(signature, "args", signature)))
        key = fingerprint(self.dispatcher, arguments, codegen.magic_tuple(), _toolchain())
        return cache_folder() / f"{self.dispatcher.py_func.__name__}-{key}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        try:
            payload = pickle.loads(_unsealed(path.read_bytes()))
        except (OSError, ImportError):  # the last if a plugin's file was renamed
            _announce()
            return None
        rtsys.initialize(context)  # all that compiled code needs; the compiler's own tables are slow to load
        return compiler.CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        if not self.linked:
            compiled.library._shared_module = _names_only(compiled.fndesc)
        path = self._path(signature, compiled.codegen)
        partial = path.with_suffix(f".{os.getpid()}")
        with contextlib.suppress(OSError):  # a read-only home costs time, and nothing else
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            try:
                partial.write_bytes(_sealed(serialize.dumps(compiled._reduce())))
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
