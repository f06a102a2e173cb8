"""The callables of a tape. They share one sweep for the values and one for the partials."""

from __future__ import annotations

import math
from functools import partial
from weakref import WeakSet

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ancg_bridge import Pattern
from ancg_bridge.jit.native import Buffers, Native, PerThread
from ancg_bridge.linalg.matrices import Vector

from . import affine, elimination, sweeps, threaded
from .operations import FIRST_VARIABLE, NEEDS_SLOTS, ONE, ZERO, Op
from .reading import BEYOND, Listing, Slots, read
from .sweeps import PARTIALS, VALUES, Job, Sweep

Rows = NDArray[np.integer]

# The edges that a plan may push per slot of the tape. Models with banded or block structure need
# under 30. Denser ones get more while that takes little memory, and then CasADi's colouring.
_EDGES_PER_SLOT = 30
_EDGES_PER_SLOT_IF_FEW = 300
_FEW_EDGES = 20_000_000
_NO_STEPS = np.empty((0, 3), dtype=np.int32)


def _compressed(
    rows: Rows, columns: Rows, places: Slots, shape: tuple[int, int]
) -> tuple[Pattern, Slots]:
    """The pattern of these entries, and their places in its order."""
    order = (rows.astype(np.int64) * shape[1] + columns).argsort()
    indptr = np.zeros(shape[0] + 1, dtype=np.int64)
    np.bincount(rows, minlength=shape[0]).cumsum(out=indptr[1:])
    return Pattern(indptr, columns[order], shape), places[order]


class _Memory:
    """Each thread's `Sweep`. All plans share its workspace, which must reach to slot `end`."""

    def __init__(self, listing: Listing, n: int, parameters: Vector, branches: bool) -> None:
        self._listing, self._n, self._parameters, self._branches = listing, n, parameters, branches
        self._with_partials = NEEDS_SLOTS[listing.operations[:, 0]].nonzero()[0].astype(np.uint32)
        self._thread, self.end = PerThread(), listing.slots
        self.functions: WeakSet[Native] = WeakSet()
        self.shares = threaded.Shares()

    def _sweep(self, end: int) -> Sweep:
        sweep: Sweep | None = getattr(self._thread, "sweep", None)
        if sweep is not None and sweep.w.size >= end:
            return sweep
        for function in list(self.functions) if sweep else ():
            function.forget()
        operations, start, outputs = self._listing[:3]
        w = np.empty(self.end)
        w[: start.size] = start
        self._thread.sweep = sweep = Sweep(
            operations.view(np.uint32), start.size, self._with_partials, outputs.view(np.uint32),
            self._parameters, np.zeros(self._n), w, np.zeros(2, dtype=np.int64),
            np.empty((start.size + len(operations)) * self._branches, dtype=bool),
        )  # fmt: skip
        return sweep

    def buffers(self, blank: Job, constant: bool) -> Buffers:
        """The weights of a plan come between the tape's own slots and its workspace."""
        sweep = self._sweep(blank.end)
        job = blank._replace(out=np.empty(blank.places.size), made_for=np.full(int(constant), -1))
        weights, routine = sweep.w[self._listing.slots : job.begin], sweeps.evaluate(sweep, job)
        run = threaded.runner(self.shares, sweep, job, routine.run)
        return Buffers(
            sweep.x, (weights,) * bool(weights.size), run, job.out, routine.hook, routine
        )


class Tape:
    """f(x, p) and g(x, p). Its functions read p from `parameters`, in place.

    `rows` are always indices of g. A derivative is None if its plan would be too long. One that
    does not depend on x, as the Jacobian of linear rows, is evaluated once for each p.
    """

    def __init__(self, listing: Listing, n: int, n_p: int) -> None:
        self._listing, self._n, self.parameters = listing, n, np.zeros(n_p)
        codes = listing.operations[:, 0]
        self._present = np.bincount(codes, minlength=len(Op)) > 0
        self._memory = _Memory(listing, n, self.parameters, bool(self._present[Op.IF_ELSE_ZERO]))
        self.objective = self._values(np.arange(1), scalar=True)
        size = listing.start.size + codes.size + listing.outputs.size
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

    def _function(
        self, needs: int, plan: elimination.Plan, places: Slots, weights: int = 0,
        constant: bool = False, scalar: bool = False,
    ) -> Native:  # fmt: skip
        """A function of x, and of the weights if the plan has any."""
        memory, begin, nothing = self._memory, self._listing.slots + weights, np.empty(0)
        steps, sources = plan.steps.view(np.uint32), places.view(np.uint32)
        blank = Job(needs, steps, begin, plan.end, sources, nothing, nothing)
        memory.end = max(memory.end, plan.end)
        memory.functions.add(function := Native(partial(memory.buffers, blank, constant), scalar))
        return function

    def _values(self, outputs: Rows, scalar: bool = False) -> Native:
        plan = elimination.Plan(_NO_STEPS, self._listing.slots, _NO_STEPS)
        return self._function(VALUES, plan, self._listing.outputs[outputs], scalar=scalar)

    def _at_most(self, of_f: int, of_rows: int, rows: Rows) -> bool:
        """Whether f and these rows are polynomials of at most these degrees."""
        degrees = self._listing.degrees
        return bool(degrees[0] <= of_f and not np.count_nonzero(degrees[1 + rows] > of_rows))

    def constraints(self, rows: Rows) -> Native:
        return self._values(1 + rows)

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

    def gradient(self, rows: Rows, by_parameters: bool = False) -> Native:
        """Of f + y . g[rows], as a function of (x, y), or of x if there are no rows."""
        plan = self._plan(np.concatenate([[0], 1 + rows]), True, by_parameters=by_parameters)
        assert plan is not None, "one row has at most two edges per operation"
        size, skipped = (self.parameters.size, self._n) if by_parameters else (self._n, 0)
        places = np.full(size, ZERO, dtype=np.int32)
        places[plan.entries[:, 0] - (FIRST_VARIABLE + skipped)] = plan.entries[:, 2]
        constant = not by_parameters and self._at_most(1, 0, rows)
        return self._function(PARTIALS, plan, places, rows.size, constant)

    def jacobian(self, rows: Rows) -> tuple[Pattern, Native] | None:
        if (plan := self._plan(1 + rows, summed=False)) is None:
            return None
        slots, ends, places = plan.entries.T
        shape = (rows.size, self._n)
        pattern, places = _compressed(-1 - ends, slots - FIRST_VARIABLE, places, shape)
        return pattern, self._function(PARTIALS, plan, places, 0, self._at_most(BEYOND, 1, rows))

    def hessian(self, rows: Rows, long: float = math.inf) -> tuple[Pattern, Native] | None:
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
        return pattern, self._function(PARTIALS, plan, places, rows.size, self._at_most(2, 1, rows))


def compile_loops() -> None:
    """Run each compiled loop once, which puts its code in the cache."""
    x, rows = ca.SX.sym("x"), np.arange(1)
    if tape := Tape.of(x, ca.SX(0, 1), ca.if_else(x > 0, x**2, 0), x):
        tape.gradient(rows)(np.ones(1), np.ones(1))
        tape.sole_variables(rows)
