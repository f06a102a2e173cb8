"""A shorter way through Numba's compiler, for code that keeps no reference counts.

Numba optimises each function three times, to prune those counts, and makes machine code of it.
It does so again in every caller. Here a whole routine is optimised once, with all of its parts.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder

# These serve array expressions and closures.
_UNNEEDED = {"nopython_rewrites", "inline_closure_likes"}


class _Routine(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(self._final_module, builder)


class _Part(_Routine):
    """Only ever linked into a routine, so it has no machine code and no environment to set."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class RoutineCompiler(Compiler):
    library: Any = _Routine

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        passes = DefaultPassBuilder.define_nopython_pipeline(state)
        passes.passes = [entry for entry in passes.passes if entry[0].name() not in _UNNEEDED]
        return [passes]


class PartCompiler(RoutineCompiler):
    library = _Part
