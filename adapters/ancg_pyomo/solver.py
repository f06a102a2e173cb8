"""The solver that `SolverFactory("ancg")` makes."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache
from importlib import metadata
from typing import Any

from pyomo.core import Suffix
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, SolverFactory
from pyomo.repn.plugins.nl_writer import NLWriter

from ancg_bridge.validation import unknown

from .answer import VARIABLE_SUFFIXES, solve
from .options import read
from .results import solver_results

# Keywords of other solvers' `solve` that concern files, or ask for what is done anyway.
_NO_EFFECT = (
    "keepfiles", "solnfile", "suffixes", "warmstart", "solver_io", "io_options", "select",
    "default_variable_value", "output_fixed_variable_bounds", "include_all_variable_bounds",
    "use_signal_handling", *NLWriter.CONFIG,
)  # fmt: skip
_KEYWORDS = (
    "tee", "load_solutions", "options", "options_string", "timelimit", "logfile", "report_timing",
)  # fmt: skip


@cache
def version() -> tuple[int, ...]:
    numbers = re.findall(r"\d+", metadata.version("ancg-bridge"))
    return tuple(int(number) for number in [*numbers, 0, 0, 0][:4])


def _load(model: Any, results: Any) -> None:
    if isinstance(model, IBlock):
        model.load_solution(results.solution(0))
    else:
        # Only a whole model has `solutions`; a block that is solved alone does not.
        store = getattr(model, "solutions", None)
        (ModelSolutions(model) if store is None else store).load_from(results)
    results.solution.clear()


@SolverFactory.register("ancg", doc="Adaptive Newton-CG for smooth nonconvex problems")
class AncgSolver(OptSolver):
    """Solves continuous models in this process, through CasADi."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": "ancg"})
        self._replacing: str | None = None
        for capability in ("linear", "quadratic_objective", "quadratic_constraint"):
            self._capabilities[capability] = True

    def warm_start_capable(self) -> bool:
        return True

    def _get_version(self) -> tuple[int, ...]:
        return version()

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        logfile: Any = None,
        report_timing: bool = False,
        **others: Any,
    ) -> Any:
        """Solve from the variables' present values, and return `SolverResults`."""
        for keyword in others:
            if keyword not in _NO_EFFECT:
                raise unknown("keyword", keyword, _KEYWORDS + _NO_EFFECT)
        merged = {**self.options, **self._options_string_to_dict(options_string), **(options or {})}
        settings = read(merged, timelimit, tee or logfile is not None, self._replacing)
        with ExitStack() as stack:
            streams = [sys.stdout] if tee else []
            if logfile is not None:
                streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))
            answer = solve(model, settings, streams)
        if report_timing:
            print(f"{answer.translation_time:12.2f} seconds required to translate the model")
            print(f"{answer.solve_time:12.2f} seconds required for solver")

        suffixes = {"dual", *VARIABLE_SUFFIXES}
        if load_solutions:  # Otherwise the model may get its suffixes before it gets the results.
            suffixes &= {suffix.local_name for suffix in model.component_objects(Suffix)}
        results = solver_results(answer, suffixes)
        if isinstance(model, IBlock):
            results.solution(0).symbol_map = results._smap
            results.solution(0).default_variable_value = None
        if load_solutions:
            _load(model, results)
        return results
