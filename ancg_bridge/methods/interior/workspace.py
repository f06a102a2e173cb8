"""The buffers that the compiled loop works in, and the hooks that fill them."""

from __future__ import annotations

import math
from time import perf_counter
from typing import Any

import numpy as np

from ...linalg.factors.ldl import LdlFactor
from ...linalg.factors.triplets import Triplets
from ...linalg.matrices import Matrix, Vector
from ...oracle import WITHOUT_OBJECTIVE, Oracle
from ..hessian import assembled_hessian
from .analysis import Analysis
from .state import Evaluation, Hooks, System

# The regularisation alone gives a system of equations multipliers below this.
_NO_PRICE = 1e-10
# A pivot-free factor that costs under this many nanoseconds is called directly, as a look at the
# clock can wait and Python would add much to its time.
_QUICK = 1e6


def zeros(size: int, count: int) -> list[Vector]:
    return [np.zeros(size) for _ in range(count)]


class Workspace:
    """`marks` gets the time and the counters as each iteration begins."""

    def __init__(self, oracle: Oracle, analysis: Analysis) -> None:
        self.oracle, self.analysis, self.factor = oracle, analysis, analysis.factor()
        self.constraints: Any = oracle.problem.constraints
        n, m, size = oracle.problem.n, oracle.problem.m, analysis.size
        entries, values = zeros(analysis.rows.size, 2)
        (x, g, lagrangian_gradient), (y, c) = zeros(n, 3), zeros(m, 2)
        self.at = Evaluation(x, y, c, g, entries, lagrangian_gradient)
        self.scale = np.zeros(size)
        self.system = System(
            Triplets(analysis.rows, analysis.columns, values), analysis.slots,
            self.factor.storage.values, analysis.jacobian_start, analysis.jacobian_end,
            *zeros(size, 5),
        )  # fmt: skip
        self.jacobian = entries[analysis.jacobian_start : analysis.jacobian_end]
        self._hessian = entries[size : analysis.jacobian_start]
        self.restoring = self.only_equations = False
        self.marks: list[tuple[float, int, int, int]] = []
        self.raised: list[BaseException] = []

    def hooks(self) -> tuple[Hooks, Any]:
        """The hooks, and what must stay alive while they are in use."""
        linear: Any = self.factorise, self.solve
        if isinstance(self.factor, LdlFactor) and self.factor.cost < _QUICK:
            linear = self.factor.bound(self.system.vector)
        alive = self.values, self.derivatives, self.hessian, *linear, self.raised.append
        return Hooks(*map(id, alive)), alive

    def values(self) -> float:
        """f at `at.x`, or inf where the model is not defined, so that the step gets shorter."""
        at = self.at
        f = self.oracle.value(at.x)
        if f < math.inf:
            try:
                at.c[...] = self.constraints.values(at.x)
            except (ArithmeticError, ValueError):
                return math.inf
        return f

    def derivatives(self) -> float:
        x, g = self.at.x, self.at.g
        self.factor.rest()
        try:
            g[...] = self.oracle.gradient(x)
            self.load_jacobian(self.constraints.jacobian(x))
        except ArithmeticError:
            g[...] = math.nan
        return 0.0

    def load_jacobian(self, jacobian: Matrix) -> None:
        same = jacobian.pattern is self.analysis.patterns.jacobian
        self.jacobian[...] = jacobian.data if same else self.analysis.spread("jacobian", jacobian)

    def hessian(self) -> float:
        """Returns the factor that the Hessian in `at.entries` still needs."""
        oracle, analysis, at = self.oracle, self.analysis, self.at
        self.marks.append((perf_counter() - oracle.started, oracle.nfev, oracle.njev, oracle.nhvp))
        oracle.nsub += 1
        long_rows = analysis.patterns.long_rows.shape[0]
        plain = self.only_equations and not (self.restoring or long_rows)
        if plain and np.abs(at.y).max() <= _NO_PRICE:
            # The step is Newton's for c alone, which needs no second derivatives.
            self._hessian[...] = 0.0
            return 1.0
        y = at.y / WITHOUT_OBJECTIVE if self.restoring else at.y
        sparse, rows, weights = assembled_hessian(oracle, at.x, y)
        same = sparse.pattern is analysis.patterns.hessian
        values = sparse.data if same else analysis.spread("hessian", sparse)
        self._hessian[...] = values[analysis.triangle]
        if weights.size or long_rows:
            self._load_long_rows(rows, weights)
        return WITHOUT_OBJECTIVE if self.restoring else 1.0

    def _load_long_rows(self, rows: Matrix, weights: Vector) -> None:
        """weight a a' is what is left on eliminating the row (sqrt|weight| a, -sign(weight))."""
        analysis, at = self.analysis, self.at
        at.entries[analysis.jacobian_end :] = analysis.spread("long_rows", rows)
        first = at.x.size + at.y.size
        padded = np.zeros(analysis.size - first)
        padded[: weights.size] = weights
        self.scale[first:] = np.sqrt(np.abs(padded))
        at.entries[first : analysis.size] = np.where(padded < 0, 1.0, -1.0)

    def factorise(self) -> float:
        """The number of negative eigenvalues, or -1 if the matrix is singular."""
        self.oracle.check_time()
        _, negative, zero = self.factor.factorise()
        return -1 if zero else negative

    def solve(self) -> float:
        self.factor.solve(self.system.vector)
        return 0.0
