"""Compiles a kernel that only other kernels call, no further than they need.

numba would optimise each one together with all that it calls, and make machine code that nothing runs. Callers
within callers do that to the same code many times over. Here it is done once, in the outermost.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """numba insists on storing the function's environment, so that alone gets a place in memory."""
        self._finalize_dynamic_globals()
        places = ir.Module()
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name and not self._codegen._engine.is_symbol_defined(variable.name):
                place = ir.GlobalVariable(places, ir.IntType(8).as_pointer(), variable.name)
                place.linkage, place.initializer = "common", place.value_type(None)
        self._codegen._add_module(binding.parse_assembly(str(places)))
        self._codegen._engine.finalize_object()
        self._finalized = True


class _CompactLibrary(_Library):
    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.discard("alwaysinline")
                function.attributes.update(("noinline", "optsize"))
        super().add_ir_module(module)


class LinkedOnly(compiler.Compiler):
    library = _Library

    def define_pipelines(self) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class Compact(LinkedOnly):
    """All that it calls vanishes into it, as numba hands `forceinline` down. It is then optimised for size."""

    library = _CompactLibrary
