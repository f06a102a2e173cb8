"""Describe a solve as Pyomo's `SolverResults`, with the signs that its `ipopt` gives."""

from __future__ import annotations

import copy
from collections.abc import Collection
from typing import Any

from pyomo.core import minimize
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .answer import VARIABLE_SUFFIXES, Answer, Diagnosed

# The termination condition, the solver's status and the solution's. No status is "error", for
# Pyomo would then refuse to load the best point.
_OUTCOMES = {
    "converged": ("optimal", "ok", "optimal"),
    "acceptable": ("optimal", "ok", "optimal"),
    "max_iter": ("maxIterations", "warning", "stoppedByLimit"),
    "max_time": ("maxTimeLimit", "warning", "stoppedByLimit"),
    "no_progress": ("minStepLength", "warning", "bestSoFar"),
    "unbounded": ("unbounded", "warning", "unbounded"),
    "infeasible": ("infeasible", "warning", "infeasible"),
    "not_finite": ("solverFailure", "warning", "error"),
    "stopped": ("userInterrupt", "aborted", "bestSoFar"),
    "interrupted": ("userInterrupt", "aborted", "bestSoFar"),
}
CONDITIONS = {status: outcome[0] for status, outcome in _OUTCOMES.items()}


class Results(SolverResults, Diagnosed):
    """The slot keeps the model out of what Pyomo compares and writes. A copy is a plain one."""

    __slots__ = ("_answered",)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        plain = dict.__new__(SolverResults)
        dict.update(plain, dict.items(self))
        vars(plain).update(vars(self))
        # Each version of Pyomo has its own way to rebuild its containers.
        return copy.copy, (plain,)


def solver_results(answer: Answer, suffixes: Collection[str]) -> Any:
    """suffixes: those to fill in."""
    model, solution = answer.translation, answer.solution
    condition, solver_status, solution_status = _OUTCOMES[solution.status]
    results = Results()
    results._remember(answer)
    results.solver.name = "ancg"
    results.solver.status = SolverStatus[solver_status]
    results.solver.termination_condition = TerminationCondition[condition]
    results.solver.message = solution.result.message
    results.solver.time = solution.result.time
    results.solver.iterations = solution.result.nit
    if solution.minima:
        results.solver.minima = answer.minima
    results.problem.name = answer.model.name
    results.problem.sense = minimize if model.objective is None else model.objective.sense
    results.problem.number_of_variables = len(model.variables)
    results.problem.number_of_constraints = len(model.constraints) + len(model.satisfied)
    results.problem.number_of_objectives = int(model.objective is not None)

    entry = results.solution.add()
    entry.status = SolutionStatus[solution_status]
    entry._cuid = False
    labels = results._smap = SymbolMap()
    if model.objective is not None:
        labels.addSymbol(model.objective, "o0")
        entry.objective["o0"] = {"Value": answer.objective}
    names = [f"v{i}" for i in range(len(model.variables))]
    labels.addSymbols(zip(model.variables, names, strict=True))
    fields = [{"Value": value} for value in answer.values]
    for suffix in filter(suffixes.__contains__, VARIABLE_SUFFIXES):
        for i, rate in answer.of_variables(suffix).items():
            fields[i]["Rc" if suffix == "rc" else suffix] = rate
    entry.variable.update(zip(names, fields, strict=True))
    if "dual" in suffixes:
        names = [f"c{i}" for i in range(len(answer.duals))]
        labels.addSymbols(zip(answer.duals, names, strict=True))
        entry.constraint.update(
            zip(names, ({"Dual": d} for d in answer.duals.values()), strict=True)
        )
    return results
