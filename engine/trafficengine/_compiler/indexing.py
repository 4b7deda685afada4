"""In the engine's own kernels, only a constant index such as `start[-1]` may count from the end.

numba tests every other signed index for that too, which takes 6% of a run of Anaheim. Plugins, and all other
code in the process, keep Python's meaning. The tests pass with NUMBA_BOUNDSCHECK=1, which refuses a negative index.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.np import arrayobj

_counting_back = arrayobj.fix_integer_index


def _index(context: Any, builder: Any, kind: Any, index: Any, size: Any) -> Any:
    module = getattr(context.fndesc, "modname", None) or ""
    if module.startswith("trafficengine._") and kind.signed and not isinstance(index, ir.Constant):
        return context.cast(builder, index, kind, types.intp)
    return _counting_back(context, builder, kind, index, size)


arrayobj.fix_integer_index = _index
