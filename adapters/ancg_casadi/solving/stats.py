"""The `stats()` of a solve, under the keys and status names that scripts for IPOPT read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter, process_time
from typing import Any, NamedTuple

import numpy as np

from ancg_bridge import Diagnosis, Problem, Result
from ancg_bridge.jit.native import Native, Timed
from ancg_bridge.linalg.matrices import OnPattern

_RETURN_STATUS = {
    "converged": ("Solve_Succeeded", "SUCCESS"),
    "acceptable": ("Solved_To_Acceptable_Level", "SUCCESS"),
    "max_iter": ("Maximum_Iterations_Exceeded", "LIMITED"),
    "max_time": ("Maximum_WallTime_Exceeded", "LIMITED"),
    "no_progress": ("Search_Direction_Becomes_Too_Small", "UNKNOWN"),
    "unbounded": ("Diverging_Iterates", "UNKNOWN"),
    "infeasible": ("Infeasible_Problem_Detected", "INFEASIBLE"),
    "not_finite": ("Invalid_Number_Detected", "NAN"),
    "stopped": ("User_Requested_Stop", "UNKNOWN"),
    "interrupted": ("User_Requested_Stop", "UNKNOWN"),
}
_PARTS = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l", "nlp_grad", "callback_fun")
_KEYS = [(f"n_call_{part}", f"t_wall_{part}", f"t_proc_{part}") for part in _PARTS]


class Tally:
    """Counts and times a model's evaluations. `table` has a row for each of its parts."""

    def __init__(self) -> None:
        self.table = np.zeros((len(_PARTS), 2))

    def timed(self, part: str, function: Any) -> Any:
        if function is None:
            return None
        row = self.table[_PARTS.index(part)]
        if isinstance(function, Native):
            return Timed(function, row)
        if isinstance(function, OnPattern):
            return OnPattern(function.form, function.pattern, self.timed(part, function.values))
        totals: Any = row.data

        def call(*arguments: Any) -> Any:
            started = perf_counter()
            value = function(*arguments)
            totals[0] += 1.0
            totals[1] += perf_counter() - started
            return value

        return call

    def watch(self, problem: Problem) -> None:
        problem.objective = self.timed("nlp_f", problem.objective)
        problem.gradient = self.timed("nlp_grad_f", problem.gradient)
        second: Any = problem.constraints or problem
        second.hessian = self.timed("nlp_hess_l", second.hessian)
        second.hvp = self.timed("nlp_hess_l", second.hvp)
        if problem.constraints:
            problem.constraints.values = self.timed("nlp_g", problem.constraints.values)
            problem.constraints.jacobian = self.timed("nlp_jac_g", problem.constraints.jacobian)


class Stopwatch:
    """The times of one solve."""

    def __init__(self) -> None:
        self._started = (perf_counter(), process_time())

    @contextmanager
    def paused(self) -> Iterator[None]:
        wall, cpu = perf_counter() - self._started[0], process_time() - self._started[1]
        yield
        self._started = (perf_counter() - wall, process_time() - cpu)

    def read(self, tally: Tally) -> Timings:
        wall, cpu = perf_counter() - self._started[0], process_time() - self._started[1]
        return Timings(wall, cpu, tally.table.copy())


class Timings(NamedTuple):
    wall: float
    cpu: float
    parts: Any

    def figures(self) -> dict[str, float]:
        """A CPU clock is too slow to read at each call, so the parts repeat their wall time."""
        figures = {"n_call_total": 1, "t_wall_total": self.wall, "t_proc_total": self.cpu}
        for (count, wall, cpu), (calls, seconds) in zip(_KEYS, self.parts.tolist(), strict=True):
            figures[count] = int(calls)
            figures[wall] = figures[cpu] = seconds
        return figures


class Stats(dict):
    """A dictionary that also answers for "diagnosis", which is worked out when it is looked up.

    That is not among its items, so that it prints, pickles and turns into JSON as a plain one.
    """

    __slots__ = ("_result",)

    def __init__(self, items: Mapping[str, Any], result: Result) -> None:
        super().__init__(items)
        self._result = result

    def diagnose(self, max_time: float | None = None) -> Diagnosis:
        """As `Result.diagnose`."""
        return self._result.diagnose(max_time)

    def __missing__(self, key: Any) -> Diagnosis | None:
        if key != "diagnosis":
            raise KeyError(key)
        return self._result.diagnosis

    def __contains__(self, key: Any) -> bool:
        return key == "diagnosis" or super().__contains__(key)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def copy(self) -> Stats:
        return Stats(self, self._result)

    def __ror__(self, other: Any) -> Stats:  # type: ignore[override]
        return Stats({**other, **self}, self._result)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def statistics(result: Result, status: str, timings: dict[str, float]) -> dict[str, Any]:
    """status: the result's, or "acceptable"."""
    return_status, unified = _RETURN_STATUS[status]
    barrier = result.barrier_history

    def interior(name: str) -> Callable[[Any], float]:
        return lambda row: getattr(barrier.get(row.nit), name, math.nan)

    columns: dict[str, Callable[[Any], float]] = {
        "obj": lambda row: row.fun,
        "inf_pr": lambda row: row.violation,
        "inf_du": lambda row: row.gnorm,
        "alpha_pr": lambda row: row.step_size,
        "regularization_size": lambda row: row.gamma,
        "alpha_du": interior("dual_step_size"),
        "d_norm": interior("step_norm"),
        "mu": interior("mu"),
    }
    items = timings | {
        "success": unified == "SUCCESS",
        "return_status": return_status,
        "unified_return_status": f"SOLVER_RET_{unified}",
        "iter_count": result.nit,
        "iterations": {key: list(map(read, result.history)) for key, read in columns.items()},
        "status": status,
        "message": result.message,
        "route": list(result.route),
        "attempts": list(result.attempts),
    }
    return Stats(items, result)


def unfinished(rows: list[tuple[float, float, float]]) -> dict[str, Any]:
    """The stats during a solve. Each row has the objective, the violation and the gradient norm."""
    columns = map(list, zip(*rows, strict=True))
    return {
        "success": False,
        "return_status": "Unset",
        "unified_return_status": "SOLVER_RET_UNKNOWN",
        "iter_count": len(rows) - 1,
        "iterations": dict(zip(("obj", "inf_pr", "inf_du"), columns, strict=True)),
    }


def print_timings(name: str, timings: dict[str, float]) -> None:
    print(f"{name:>12} : {'seconds':>10} {'calls':>8}")
    for part in (*_PARTS, "total"):
        if calls := timings[f"n_call_{part}"]:
            print(f"{part:>12} | {timings[f't_wall_{part}']:10.6f} {calls:8d}")
