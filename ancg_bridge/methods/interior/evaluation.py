"""The hooks that evaluate a model with no Python, if all five of its functions are `Native`.

They do what the methods of `Workspace` with the same names do.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...jit.compiling import inner_exactly
from ...jit.hooks import call, now
from ...jit.native import BETWEEN_LOOKS, Native, Pointer, evaluate, is_native
from ...jit.pointers import by_pointer
from ...jit.records import new_record
from ...linalg.matrices import OnPattern, Vector
from ...oracle import WITHOUT_OBJECTIVE, Oracle
from ...problem import Problem
from .analysis import Analysis
from .iteration import LONGEST_RUN
from .state import Evaluation

# The regularisation alone gives a system of equations multipliers below this.
NO_PRICE = 1e-10

Mark = tuple[float, int, int, int]


class _Ledger:
    """What the hooks need to know of a run of steps, and what they have counted in it."""

    restoring: bool = False
    only_equations: bool = False
    next_look: float = 0.0
    nfev: int = 0
    njev: int = 0
    nhev: int = 0
    nsub: int = 0


@by_pointer
@inner_exactly
def _values(
    objective: Pointer, constraints: Pointer, x: Vector, c: Vector, ledger: _Ledger,
    look: int, keep_error: int,
) -> float:  # fmt: skip
    if now() > ledger.next_look and math.isnan(call(look, keep_error)):
        return math.nan
    ledger.nfev += 1
    f = evaluate(objective, x, x)[0]
    if not abs(f) < math.inf:
        return math.inf
    found = evaluate(constraints, x, x)
    for i in range(c.size):
        c[i] = found[i]
    return f


@by_pointer
@inner_exactly
def _derivatives(
    gradient: Pointer, jacobian: Pointer, x: Vector, g: Vector, entries: Vector, ledger: _Ledger
) -> float:
    ledger.njev += 1
    found = evaluate(gradient, x, x)
    for j in range(g.size):
        g[j] = found[j]
    found = evaluate(jacobian, x, x)
    for k in range(entries.size):
        entries[k] = found[k]
    return 0.0


@by_pointer
@inner_exactly
def _hessian(
    hessian: Pointer, x: Vector, y: Vector, triangle: Any, entries: Vector, ledger: _Ledger,
    marks: Vector,
) -> float:  # fmt: skip
    row = marks[ledger.nsub]
    row[0], row[1], row[2] = now(), ledger.nfev, ledger.njev
    ledger.nsub += 1
    weight = WITHOUT_OBJECTIVE if ledger.restoring else 1.0
    needed = ledger.restoring or not ledger.only_equations
    for i in range(y.size):
        hessian.y[i] = y[i] / weight
        needed |= not abs(y[i]) <= NO_PRICE
    if needed:
        ledger.nhev += 1
        evaluate(hessian, x, hessian.y)
    for k in range(entries.size):
        entries[k] = hessian.result[triangle[k]] if needed else 0.0
    return weight


def evaluated_by(problem: Problem) -> tuple[Any, ...]:
    """Hooks hold for as long as this stays the same. Each thread has its own buffers."""
    rows: Any = problem.constraints
    objective = problem.objective
    buffers = objective.buffers().hook if isinstance(objective, Native) else 0
    return buffers, objective, problem.gradient, rows.values, rows.jacobian, rows.hessian


def native_functions(problem: Problem, analysis: Analysis) -> list[Native] | None:
    """f, c, the gradient, the Jacobian and the Hessian, if compiled code can call them all."""
    rows: Any = problem.constraints
    jacobian, hessian, patterns = rows.jacobian, rows.hessian, analysis.patterns
    if not (type(jacobian) is type(hessian) is OnPattern) or patterns.long_rows.shape[0]:
        return None
    if jacobian.pattern is not patterns.jacobian or hessian.pattern is not patterns.hessian:
        return None
    found: list[Any] = [problem.objective, rows.values, problem.gradient]
    found += jacobian.values, hessian.values
    return found if all(map(is_native, found)) else None


class NativeHooks:
    """`routines` are the hooks. A run of steps goes between `open` and `close`.

    look, keep_error: hooks to Python, the first of which calls `allow`.
    """

    def __init__(
        self,
        functions: list[Native],
        at: Evaluation,
        analysis: Analysis,
        look: int,
        keep_error: int,
    ) -> None:
        self._buffers = [function.buffers() for function in functions]
        f, c, g, jacobian, hessian = (function.pointer() for function in functions)
        self._ledger = ledger = new_record(_Ledger)
        self._marks = np.empty((LONGEST_RUN, 3))
        start, end = analysis.jacobian_start, analysis.jacobian_end
        of_hessian = analysis.triangle, at.entries[analysis.size : start]
        self.routines = (
            _values(f, c, at.x, at.c, ledger, look, keep_error),
            _derivatives(g, jacobian, at.x, at.g, at.entries[start:end], ledger),
            _hessian(hessian, at.x, at.y, *of_hessian, ledger, self._marks),
        )

    def allow(self, oracle: Oracle, time: float) -> None:
        self._ledger.next_look = min(time + BETWEEN_LOOKS, oracle.deadline)

    def open(self, oracle: Oracle, time: float, restoring: bool, only_equations: bool) -> None:
        ledger = self._ledger
        ledger.restoring, ledger.only_equations = restoring, only_equations
        ledger.nfev, ledger.njev, ledger.nhev, ledger.nsub = oracle.nfev, oracle.njev, 0, 0
        self.allow(oracle, time)

    def close(self, oracle: Oracle) -> list[Mark]:
        ledger, started, nhvp = self._ledger, oracle.started, oracle.nhvp
        oracle.nfev, oracle.njev = ledger.nfev, ledger.njev
        oracle.nhev += ledger.nhev
        oracle.nsub += (steps := ledger.nsub)
        marks = self._marks[:steps].tolist()
        return [(time - started, int(nfev), int(njev), nhvp) for time, nfev, njev in marks]
