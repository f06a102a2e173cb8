"""The solver of `pyomo.contrib.solver`, Pyomo's newer interface."""

from __future__ import annotations

import sys
from datetime import UTC, datetime
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer

from ancg_bridge import log

from . import options
from .answer import solve
from .loader import Loader
from .solver import version

# Pyomo 6.9.2 moved these modules.
_PACKAGE = "pyomo.contrib.solver"
_MOVED = find_spec(f"{_PACKAGE}.common") is not None
_base, _factory, _results, _util = (
    import_module(f"{_PACKAGE}{'.common' * _MOVED}.{name}")
    for name in ("base", "factory", "results", "util")
)
_loading = import_module(f"{_PACKAGE}.{'common.solution_loader' if _MOVED else 'solution'}")
_LoaderBase: Any = getattr(_loading, "SolutionLoader", None) or _loading.SolutionLoaderBase
_SolverBase: Any = _base.SolverBase
AVAILABLE = getattr(_base, "Availability", None) or _SolverBase.Availability
AVAILABLE = AVAILABLE.FullLicense

_CONDITIONS = {
    "converged": "convergenceCriteriaSatisfied",
    "acceptable": "convergenceCriteriaSatisfied",
    "max_iter": "iterationLimit",
    "max_time": "maxTimeLimit",
    "no_progress": "minStepLength",
    "unbounded": "unbounded",
    "infeasible": "locallyInfeasible",
    "not_finite": "error",
    "stopped": "interrupted",
    "interrupted": "interrupted",
}


class _Loader(Loader, _LoaderBase):
    pass


def ipopt_class() -> Any:
    return import_module(f"{_PACKAGE}{'.solvers' * _MOVED}.ipopt").Ipopt


def solve_with(solver: Any, model: Any, replacing: str | None, keywords: dict[str, Any]) -> Any:
    """The `solve` of any solver of this interface. replacing: as `options.read` takes it."""
    started = datetime.now(UTC)
    config = solver.config(value=keywords, preserve_implicit=True)
    streams = config.tee if isinstance(config.tee, list) else [sys.stdout] * bool(config.tee)
    given = config.solver_options.value()
    settings = options.read(given, config.time_limit, bool(streams), replacing)
    timer = HierarchicalTimer() if config.timer is None else config.timer
    timer.start("ancg")
    try:
        answer = solve(model, settings, streams)
    finally:
        timer.stop("ancg")
    result = answer.solution.result
    if config.raise_exception_on_nonoptimal_result and not answer.optimal:
        error = getattr(_util, "NoOptimalSolutionError", RuntimeError)()
        error.add_note(result.message)
        raise error

    results = _results.Results()
    results.solver_name, results.solver_version = "ancg", version()
    results["solver_config" if "solver_config" in results else "solver_configuration"] = config
    results.solver_log = log.table(result)
    condition = _CONDITIONS[answer.solution.status]
    results.termination_condition = _results.TerminationCondition[condition]
    status = "optimal" if answer.optimal else "feasible" if answer.feasible else "infeasible"
    results.solution_status = _results.SolutionStatus[status]
    if answer.feasible:
        results.incumbent_objective = answer.objective
    results.solution_loader = _Loader(answer)
    results.extra_info.iteration_count, results.extra_info.message = result.nit, result.message
    if "iteration_count" in results:
        results.iteration_count = result.nit
    if config.load_solutions:
        results.solution_loader.load_solution()
    results.timing_info.start_timestamp, results.timing_info.timer = started, timer
    results.timing_info.wall_time = answer.translation_time + answer.solve_time
    return results


@_factory.SolverFactory.register("ancg", "ancg_v2", "Adaptive Newton-CG")
class Ancg(_SolverBase):
    """Solves continuous models in this process, through CasADi."""

    CONFIG = _SolverBase.CONFIG()
    CONFIG.declare("writer_config", ConfigValue(description="Has no effect: no file is written."))

    def available(self) -> Any:
        return AVAILABLE

    def version(self) -> tuple[int, ...]:
        return version()

    def solve(self, model: Any, **keywords: Any) -> Any:
        return solve_with(self, model, None, keywords)
