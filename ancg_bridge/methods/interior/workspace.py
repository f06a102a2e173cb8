"""The buffers that the compiled loop works in, and the hooks that fill them."""

from __future__ import annotations

import math
from itertools import accumulate
from time import perf_counter
from typing import Any

import numpy as np

from ...linalg.factors.triplets import Triplets
from ...linalg.matrices import Matrix, Vector
from ...linalg.threads import allowed
from ...oracle import WITHOUT_OBJECTIVE, Oracle
from ..hessian import assembled_hessian
from .analysis import Analysis
from .evaluation import NO_PRICE, Mark, NativeHooks, native_functions
from .state import Evaluation, Hooks, System


def zeros(*sizes: int) -> tuple[Vector, list[Vector]]:
    """One block of memory, which a later solve can clear at once, and its parts of these sizes."""
    ends = list(accumulate(sizes))
    block = np.zeros(ends[-1])
    return block, [block[end - size : end] for size, end in zip(sizes, ends, strict=True)]


class Workspace:
    """`marks` gets the time and the counters as each iteration begins."""

    oracle: Oracle

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.factor = analysis, analysis.factor()
        (m, n), size, count = analysis.patterns.jacobian.shape, analysis.size, analysis.rows.size
        self.block, parts = zeros(count, count, n, n, n, m, m, *[size] * 6)
        entries, values, x, g, lagrangian_gradient, y, c, self.scale, *vectors = parts
        self.at = Evaluation(x, y, c, g, entries, lagrangian_gradient)
        self.system = System(
            Triplets(analysis.rows, analysis.columns, values), analysis.slots,
            self.factor.storage.values, analysis.jacobian_start, analysis.jacobian_end, *vectors,
        )  # fmt: skip
        self.jacobian = entries[analysis.jacobian_start : analysis.jacobian_end]
        self._hessian = entries[size : analysis.jacobian_start]
        self.restoring = self.only_equations = False
        self.native: NativeHooks | None = None
        self.marks: list[Mark] = []
        self.raised: list[BaseException] = []

    def hooks(self) -> tuple[Hooks, Any]:
        """The hooks, and what must stay alive while they are in use.

        Only Python can hand parts of an evaluation to other threads.
        """
        look, keep_error, self.native = self._look, self.raised.append, None
        evaluating: Any = self.values, self.derivatives, self.hessian
        if allowed.get() == 1 and (found := native_functions(self.oracle.problem, self.analysis)):
            self.native = NativeHooks(found, self.at, self.analysis, id(look), id(keep_error))
            evaluating = self.native.routines
        linear = self.factor.pointers(self.system.vector) or (self.factorise, self.solve)
        alive = *evaluating, *linear, keep_error
        return Hooks(*(getattr(hook, "hook", 0) or id(hook) for hook in alive)), (alive, look)

    def run(self, steps: Any) -> int:
        """Call the compiled loop, and bring `marks` and the oracle's counts up to date."""
        if (native := self.native) is None:
            self.marks = []
            return int(steps())
        native.open(self.oracle, perf_counter(), self.restoring, self.only_equations)
        try:
            return int(steps())
        finally:
            self.marks = native.close(self.oracle)
            self.rest()

    def rest(self) -> None:
        """Free a large factor, unless it is to serve again and again.

        A `Solver` may be used only once, and then Python's functions get the memory meanwhile.
        """
        reserve = self.oracle.reserve
        if reserve is None or not (reserve.solves or self.native):
            self.factor.rest()

    def _look(self) -> float:
        """Python runs the handlers of signals, such as Ctrl-C, on entering any function."""
        assert self.native is not None
        self.oracle.check_time()
        self.native.allow(self.oracle, perf_counter())
        return 0.0

    @property
    def _rows(self) -> Any:
        return self.oracle.problem.constraints

    def values(self) -> float:
        """f at `at.x`, or inf where the model is not defined, so that the step gets shorter."""
        at, rows = self.at, self._rows
        f = self.oracle.value(at.x)
        if f < math.inf:
            try:
                at.c[...] = rows.values(at.x)
            except (ArithmeticError, ValueError):
                return math.inf
        return f

    def derivatives(self) -> float:
        x, g = self.at.x, self.at.g
        self.rest()
        try:
            g[...] = self.oracle.gradient(x)
            self.load_jacobian(self._rows.jacobian(x))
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
        if plain and np.abs(at.y).max() <= NO_PRICE:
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
