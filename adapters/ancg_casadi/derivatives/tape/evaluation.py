"""The callables of a tape. They share one sweep for the values and one for the partials."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ancg_bridge import Pattern
from ancg_bridge.linalg.matrices import Vector

from ..buffers import Evaluator
from . import affine, elimination, sweeps
from .operations import FIRST_VARIABLE, NEEDS_SLOTS, ONE, ZERO, Op
from .reading import Listing, Slots, read

Rows = NDArray[np.integer]

# The edges that a plan may push per slot of the tape. Models with banded or block structure need
# under 30. Denser ones get more while that takes little memory, and then CasADi's colouring.
_EDGES_PER_SLOT = 30
_EDGES_PER_SLOT_IF_FEW = 300
_FEW_EDGES = 20_000_000


def _compressed(
    rows: Rows, columns: Rows, places: Slots, shape: tuple[int, int]
) -> tuple[Pattern, Slots]:
    """The pattern of these entries, and their places in its order."""
    order = (rows.astype(np.int64) * shape[1] + columns).argsort()
    indptr = np.zeros(shape[0] + 1, dtype=np.int64)
    np.bincount(rows, minlength=shape[0]).cumsum(out=indptr[1:])
    return Pattern(indptr, columns[order], shape), places[order]


class Tape:
    """f(x, p) and g(x, p). Its callables read p from `parameters`, in place. Not thread-safe.

    `rows` are always indices of g. A derivative is None if its plan would be too long.
    """

    def __init__(self, listing: Listing, n: int, n_p: int) -> None:
        self._listing, self._n = listing, n
        self._point = np.zeros(n + n_p)
        self._x, self.parameters = self._point[:n], self._point[n:]
        self._operations, self._first = listing.operations.view(np.uint32), listing.start.size
        self._w = np.empty(listing.slots)
        self._w[: self._first] = listing.start
        codes = listing.operations[:, 0]
        self._present = np.bincount(codes, minlength=len(Op)) > 0
        self._with_partials = NEEDS_SLOTS[codes].nonzero()[0].astype(np.uint32)
        self._branches = bool(self._present[Op.IF_ELSE_ZERO])
        # The bytes of the point at which `_w` has the results, and whether it has the partials.
        self._key, self._differentiated = b"", False
        size = self._first + codes.size + listing.outputs.size
        self._budget = max(_EDGES_PER_SLOT * size, min(_EDGES_PER_SLOT_IF_FEW * size, _FEW_EDGES))

    @classmethod
    def of(cls, x: ca.SX, p: ca.SX, f: ca.SX, g: ca.SX, fewest: int = 0) -> Tape | None:
        """From dense columns. None if they call a function, or use a rare operation.

        Also None if they take under `fewest` operations, unless one is a branch: only the tape
        keeps an untaken branch's NaN out of the derivatives.
        """
        function = ca.Function("tape", [x, p], [f, g])
        codes = map(function.instruction_id, range(count := function.n_instructions()))
        if count < fewest and ca.OP_IF_ELSE_ZERO not in codes:
            return None
        listing = read(function)
        return None if listing is None else cls(listing, x.numel(), p.numel())

    @property
    def has_roots(self) -> bool:
        return bool(self._present[Op.SQRT] or self._present[Op.HYPOT])

    def sole_variables(self, rows: Rows) -> Slots:
        """For each row, the one variable that it is affine in, or a negative number."""
        return affine.sole_variables(self._listing, self._n)[1 + rows]

    def _move(self, x: Vector) -> None:
        self._x[...] = x
        if (key := self._point.tobytes()) != self._key:
            self._key, self._differentiated = b"", False
            sweeps.move(self._operations, self._first, self._w, self._point)
            self._key = key

    def _differentiate(self) -> None:
        sweeps.differentiate(self._operations, self._first, self._w, self._with_partials)
        if self._branches:
            used = np.zeros(self._first + len(self._operations), dtype=bool)
            used[self._listing.outputs] = True
            sweeps.silence(self._operations, self._first, self._w, used)
        self._differentiated = True

    def objective(self, x: Vector) -> float:
        self._move(x)
        return self._w.item(self._listing.outputs[0])

    def constraints(self, rows: Rows) -> Evaluator:
        places = self._listing.outputs[1 + rows].astype(np.intp)

        def values(x: Vector) -> Vector:
            self._move(x)
            return self._w[places]

        return values

    def _plan(
        self,
        outputs: Rows,
        summed: bool,
        second: bool = False,
        by_parameters: bool = False,
        long: float = math.inf,
    ) -> elimination.Plan | None:
        """If `summed`, of the first output plus the others times weights, as a single row."""
        listing, last = self._listing, FIRST_VARIABLE + self._n
        seeds = np.zeros((outputs.size, 3), dtype=np.int32)
        seeds[:, 0], seeds[:, 2], begin = listing.outputs[outputs], ONE, listing.slots
        if summed:
            begin += outputs.size - 1
            seeds[1:, 2] = np.arange(listing.slots, begin)
        else:
            seeds[:, 1] = np.arange(outputs.size)
        variables = slice(FIRST_VARIABLE, last)
        if by_parameters:
            variables = slice(last, last + self.parameters.size)
        return elimination.plan(listing, variables, seeds, begin, second, self._budget, long)

    def _evaluator(self, plan: elimination.Plan, places: Slots, weights: int = 0) -> Evaluator:
        """A function of x, and of the weights if the plan has any. All plans share a workspace."""
        shared, size, end = self._listing.slots, places.size, plan.end
        if end > self._w.size:
            kept, self._w = self._w[:shared], np.empty(end)
            self._w[:shared] = kept
        steps, sources, begin = plan.steps.view(np.uint32), places.view(np.uint32), shared + weights

        def evaluate(x: Vector, y: Vector | None = None) -> Vector:
            self._move(x)
            if not self._differentiated:
                self._differentiate()
            if weights:
                self._w[shared:begin] = y
            out = np.empty(size)
            sweeps.accumulate(steps, begin, end, self._w, sources, out, self._branches)
            return out

        return evaluate

    def gradient(self, rows: Rows, by_parameters: bool = False) -> Evaluator:
        """Of f + y . g[rows], as a function of (x, y), or of x if there are no rows."""
        plan = self._plan(np.concatenate([[0], 1 + rows]), True, by_parameters=by_parameters)
        assert plan is not None, "one row has at most two edges per operation"
        size, skipped = (self.parameters.size, self._n) if by_parameters else (self._n, 0)
        places = np.full(size, ZERO, dtype=np.int32)
        places[plan.entries[:, 0] - (FIRST_VARIABLE + skipped)] = plan.entries[:, 2]
        return self._evaluator(plan, places, rows.size)

    def jacobian(self, rows: Rows) -> tuple[Pattern, Evaluator] | None:
        if (plan := self._plan(1 + rows, summed=False)) is None:
            return None
        slots, ends, places = plan.entries.T
        shape = (rows.size, self._n)
        pattern, places = _compressed(-1 - ends, slots - FIRST_VARIABLE, places, shape)
        return pattern, self._evaluator(plan, places)

    def hessian(self, rows: Rows, long: float = math.inf) -> tuple[Pattern, Evaluator] | None:
        """Both triangles, for the function that `gradient` differentiates.

        Also None if it seems to have over `long` rows with over `long` entries each.
        """
        plan = self._plan(np.concatenate([[0], 1 + rows]), True, second=True, long=long)
        if plan is None:
            return None
        lower = plan.entries
        i, j, places = np.concatenate([lower, lower[lower[:, 0] != lower[:, 1]][:, [1, 0, 2]]]).T
        shape = (self._n, self._n)
        pattern, places = _compressed(i - FIRST_VARIABLE, j - FIRST_VARIABLE, places, shape)
        return pattern, self._evaluator(plan, places, rows.size)


def compile_loops() -> None:
    """Run each compiled loop once, which puts its code in the cache."""
    x, rows = ca.SX.sym("x"), np.arange(1)
    if tape := Tape.of(x, ca.SX(0, 1), ca.if_else(x > 0, x**2, 0), x):
        tape.gradient(rows)(np.ones(1), np.ones(1))
        tape.sole_variables(rows)
