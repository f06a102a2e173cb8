"""Solve a `casadi.Opti` stack."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Progress
from ancg_bridge.ipopt_style.options import warn_once

from ..solving.numeric import NumericSolver, Outcome, stops_on
from ..solving.options import Settings, read_options
from ..solving.program import Solution
from ..solving.solver import Solver
from ..solving.stats import Timings
from .hooks import callback_of, note
from .model import OptiModel, opened


class OptiSolution(ca.OptiSol):
    """What a solve returns. Later solves leave it be.

    Only CasADi's own solves can make the C++ part of an OptiSol, so every method is replaced.
    """

    def __init__(self, opti: ca.Opti, solution: Solution, timings: Timings) -> None:
        self._stack = opti.copy()
        self._last = note(opti, "_ancg_last") or Outcome(solution, timings)
        self._message = solution.result.message

    def _opti(self) -> ca.Opti:
        return self._stack

    def value(self, expression: Any, values: Any = ()) -> Any:
        return self._stack.value(expression, list(values))

    def value_variables(self) -> list[ca.MX]:
        return self._stack.value_variables()

    def value_parameters(self) -> list[ca.MX]:
        return self._stack.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._last.stats()

    def type_name(self) -> str:
        return "OptiSol"

    def disp(self, more: bool = False) -> None:
        print(self)

    def __repr__(self) -> str:
        return f"OptiSolution({self._message!r})"

    def __str__(self, more: bool = False) -> str:
        return self._stack.str(more)

    def __copy__(self) -> OptiSolution:
        return self

    def __deepcopy__(self, memo: Any = None) -> OptiSolution:
        return self

    str = __str__


class _LastSolve:
    """What the stack and its copies answer from (see `opti_hooks`), also during a callback."""

    def __init__(self, numeric: NumericSolver) -> None:
        self._numeric = numeric
        self.outcome: Outcome | None = None

    def stats(self) -> dict[str, Any]:
        return (self.outcome or self._numeric).stats()

    def function(self) -> Solver:
        program = self._numeric.program
        return Solver(program.name, self._numeric, program.settings)

    @staticmethod
    def show_infeasibilities(stack: ca.OptiAdvanced, tol: float = 0.0, *opts: Any) -> None:
        parts = (stack.lbg, stack.g, stack.ubg)
        lower, g, upper = (ca.DM(stack.value(part)).full().ravel() for part in parts)
        excess = np.maximum(g - upper, lower - g)
        print(f"Violated constraints (tol {tol:g}), in order of declaration:")
        for i in np.flatnonzero(~(excess < tol)).tolist():
            print(f"------- i = {i}/{g.size} ------ ")
            print(f"{lower[i]:g} <= {g[i]:g} <= {upper[i]:g} (viol {excess[i]:g})")
            print(stack.g_describe(i, *opts))


def _model(opti: ca.Opti, stack: ca.OptiAdvanced, settings: Settings) -> OptiModel:
    """A stack in which only values have changed is not built again."""
    model, solved_last = note(opti, "_ancg_built"), note(opti, "_ancg_last") is not None
    opti._ancg_built = opti._ancg_last = None
    if stack.problem_dirty():
        model = None
        stack.bake()
    if model is None or not (solved_last or model.fits(stack)) or not model.adopt(settings):
        model = OptiModel(stack, settings)
    opti._ancg_built = model
    return model


def _solve(opti: ca.Opti, settings: Settings) -> Outcome:
    """Solve, and leave the point and the stats in the stack."""
    with opened(opti) as stack:
        stack.mark_solved(False)
        model = _model(opti, stack, settings)
        data = model.data(stack)
    numeric, callback = model.numeric, callback_of(opti)
    opti._ancg_last = last = _LastSolve(numeric)

    def store(x: Any, lam_g: Any) -> None:
        stack.res({"x": x, "lam_g": numeric.sign * lam_g})

    def report(at: Progress) -> None:
        store(at.x, at.multipliers)
        try:
            callback.call(at.nit // settings.iteration_callback_step)
        except Exception as error:
            if isinstance(error, StopIteration) or not settings.in_ipopts_place:
                raise
            if stops_on(error, settings):
                raise StopIteration from None

    try:
        numeric.solve(data, None if callback is None else report, lam_p=False)
    finally:  # Ctrl-C, too, leaves its point.
        last.outcome = numeric.last
        if last.outcome is not None:
            store(last.outcome.solution.x, last.outcome.solution.lam_g)
    assert last.outcome is not None
    return last.outcome


def _solution(opti: ca.Opti, outcome: Outcome, may_fail: bool) -> OptiSolution:
    if not may_fail and (failure := outcome.failure()):
        raise RuntimeError(
            f"Solver failed with status {outcome.solution.status!r}. {failure} "
            "opti.debug.value shows the last point."
        )
    return OptiSolution(opti, outcome.solution, outcome.timings)


def solve_opti(
    opti: ca.Opti, opts: Mapping[str, Any] | None = None, *, method: str = "ancg-plus"
) -> OptiSolution:
    """Take the place of `opti.solve()`. opts are those of `nlpsol`; `opti.solver` has no effect.

    A failure raises RuntimeError, unless `error_on_fail` is False, and leaves its point in
    `opti.debug`. A stack in which only values have changed is solved again without rebuilding.
    """
    if not isinstance(opti, ca.Opti):
        raise TypeError(f"solve_opti takes a casadi.Opti, not {type(opti).__name__}")
    settings = read_options(method, {"error_on_fail": True, **(opts or {})})
    if notice := settings.notice():
        warnings.warn(notice, stacklevel=2)
    if settings.iteration_callback is not None:
        raise ValueError("iteration_callback is for nlpsol; use opti.callback(function)")
    return _solution(opti, _solve(opti, settings), not settings.error_on_fail)


def chosen_settings(method: str, opti: ca.Opti) -> Settings:
    """Those of the last `opti.solver("ipopt", ...)`, which are read only once."""
    choice = note(opti, "_ancg_choice")
    if method not in choice.settings:
        choice.settings[method] = read_options(method, choice.options, in_ipopts_place=True)
        warn_once(choice.settings[method].ignored)
    return choice.settings[method]


def solve_in_ipopts_place(method: str, opti: ca.Opti, accept_limit: bool) -> OptiSolution:
    """What `opti.solve()` and `opti.solve_limited()` do after `replace_ipopt`."""
    settings = chosen_settings(method, opti)
    outcome = _solve(opti, settings)
    limited = outcome.solution.status in ("max_iter", "max_time")
    return _solution(opti, outcome, accept_limit and limited and not settings.error_on_fail)
