"""The methods that make APPSI's `Ipopt` solve with ancg."""

from __future__ import annotations

import sys
from typing import Any

from pyomo.contrib.appsi import base
from pyomo.core.base.label import NumericLabeler
from pyomo.core.expr.symbol_map import SymbolMap

from . import options
from .answer import solve
from .loader import Loader
from .results import CONDITIONS
from .solver import version

_LOADING = ("load_vars", "get_primals", "get_duals", "get_reduced_costs")
# Each solve reads the model afresh, so there is nothing to keep up to date.
_PARTS = ("variables", "params", "constraints", "block")
_UPDATING = (
    "set_instance", "set_objective", "update_variables", "update_params",
    *(f"{verb}_{part}" for verb in ("add", "remove") for part in _PARTS),
)  # fmt: skip


def methods(replacing: str) -> dict[str, Any]:
    def solve_model(solver: Any, model: Any, timer: Any = None) -> Any:
        config = solver.config
        settings = options.read(
            solver.ipopt_options, config.time_limit, config.stream_solver, replacing
        )
        answer = solve(model, settings, [sys.stdout])
        results = base.Results()
        results.termination_condition = getattr(
            base.TerminationCondition,
            CONDITIONS[answer.solution.status],
            base.TerminationCondition.error,
        )
        results.solution_loader = solver._ancg_loader = Loader(answer)
        solver._ancg_labels = SymbolMap(NumericLabeler("x"))
        if answer.feasible:
            results.best_feasible_objective = answer.objective
        if config.load_solution:
            if not answer.optimal:
                raise RuntimeError(
                    f"{answer.solution.result.message} No solution was loaded. Set "
                    "config.load_solution to False to inspect the results."
                )
            results.solution_loader.load_vars()
        return results

    def loading(name: str) -> Any:
        return lambda solver, *a, **k: getattr(solver._ancg_loader, name)(*a, **k)

    return {
        "solve": solve_model,
        "available": lambda _: base.Solver.Availability.FullLicense,
        "version": lambda _: version(),
        "symbol_map": property(lambda solver: solver._ancg_labels),
        **{name: loading(name) for name in _LOADING},
        **dict.fromkeys(_UPDATING, lambda *_, **__: None),
    }
