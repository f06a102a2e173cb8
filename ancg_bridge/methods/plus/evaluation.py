"""The hooks that evaluate a model with no Python, if its three functions are `Native`.

They serve while the compiled step solves by itself, and do what the stepper's own hooks do.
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
from ...linalg.kernels import Vector
from ...linalg.matrices import Hessian, OnPattern
from ...oracle import Oracle
from .step import State
from .workspace import Workspace

# A row of the log: f, gnorm, the clock, the two counts, factorisations, the step size and gamma.
_ROWS, _COLUMNS = 32, 8


class _Ledger:
    """What has been counted since Python last looked."""

    next_look: float = 0.0
    nfev: int = 0
    njev: int = 0
    rows: int = 0


@by_pointer
@inner_exactly
def _value(objective: Pointer, x: Vector, ledger: _Ledger, look: int, keep_error: int) -> float:
    due = ledger.rows >= _ROWS or now() > ledger.next_look
    if due and math.isnan(call(look, keep_error)):
        return math.nan
    ledger.nfev += 1
    f = evaluate(objective, x, x)[0]
    return f if abs(f) < math.inf else math.inf


@by_pointer
@inner_exactly
def _gradient(gradient: Pointer, x: Vector, g: Vector, ledger: _Ledger) -> float:
    ledger.njev += 1
    found = evaluate(gradient, x, x)
    for j in range(g.size):
        g[j] = found[j]
    return 0.0


@by_pointer
@inner_exactly
def _next_hessian(
    hessian: Pointer, x: Vector, entries: Vector, state: State, ledger: _Ledger, log: Vector
) -> float:
    row = log[ledger.rows]
    row[0], row[1], row[2], row[3], row[4] = state.f, state.gnorm, now(), ledger.nfev, ledger.njev
    row[5], row[6], row[7] = state.factorisations, state.trial.step_size, state.damping.gamma
    ledger.rows += 1
    found = evaluate(hessian, x, x)
    for k in range(entries.size):
        entries[k] = found[k]
    return 1.0


def native_functions(oracle: Oracle, loaded: Hessian) -> list[Native] | None:
    """f, the gradient and the Hessian, if compiled code can call them in the oracle's place."""
    problem: Any = oracle.problem
    if type(oracle) is not Oracle or type(hessian := problem.hessian) is not OnPattern:
        return None
    if hessian.pattern is not loaded.sparse.pattern or loaded.weights.size:
        return None
    found: list[Any] = [problem.objective, problem.gradient, hessian.values]
    return found if all(map(is_native, found)) else None


class NativeHooks:
    """`routines` are the hooks value, gradient and next_hessian. The last fills `entries`.

    look, keep_error: hooks to Python, the first of which calls `drain` and `allow`.
    """

    def __init__(
        self, functions: list[Native], entries: Vector, work: Workspace, state: State,
        look: int, keep_error: int,
    ) -> None:  # fmt: skip
        self._buffers = [function.buffers() for function in functions]
        f, g, hessian = (function.pointer() for function in functions)
        self._ledger = ledger = new_record(_Ledger)
        self._log = np.empty((_ROWS, _COLUMNS))
        self.routines = (
            _value(f, work.trial_x, ledger, look, keep_error),
            _gradient(g, work.trial_x, work.trial_g, ledger),
            _next_hessian(hessian, work.x, entries, state, ledger, self._log),
        )

    def allow(self, oracle: Oracle, time: float) -> None:
        self._ledger.next_look = min(time + BETWEEN_LOOKS, oracle.deadline)

    def drain(self, oracle: Oracle) -> list[list[float]]:
        """Add the counts to the oracle's. Returns the new rows of the log, in its counts."""
        ledger = self._ledger
        rows = self._log[: ledger.rows].tolist()
        for row in rows:
            row[3:5] = oracle.nfev + int(row[3]), oracle.njev + int(row[4])
        oracle.nfev += ledger.nfev
        oracle.njev += ledger.njev
        oracle.nhev += ledger.rows
        ledger.nfev = ledger.njev = ledger.rows = 0
        return rows
