"""The way into the compiled solve, and from its buffers to a `Result`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..driver import Orders, converged
from ..history import History
from ..jit.records import new_record
from ..linalg.matrices import Matrix, Vector
from ..methods.base import Duals, Step
from ..methods.interior.iterate import Iterate, relaxation
from ..methods.interior.iteration import LONGEST_RUN
from ..methods.interior.method import logged_step
from ..methods.interior.presolve import opposite_rows
from ..methods.interior.state import State
from ..methods.interior.workspace import zeros
from ..oracle import Oracle, Point
from ..problem import Problem
from ..result import Attempt, Result
from .routine import Blank, Figures, Model, Parts, Sample, Terms, solve


class _Found(Point):
    """What a `Result` and a history need of a `KktPoint`."""

    def __init__(self, figures: Figures, numbers: Vector, n: int) -> None:
        self.x, self.g, self._rest = numbers[:n], numbers[n : 2 * n], numbers[2 * n :]
        self.f, self.gnorm = figures.f, figures.gnorm
        self.violation, self.complementarity = figures.violation, figures.complementarity

    def duals(self, m: int) -> tuple[Vector, Vector, Vector]:
        return self._rest[-2 * m : -m], self._rest[-m:], self._rest[: -2 * m]


def _sample(n: int, m: int, entries: int) -> tuple[Vector, Sample]:
    """And the block that has its vectors."""
    block, (x, g, residual, y, c) = zeros(n, n, n, m, m)
    return block, Sample(x, g, residual, y, c, np.empty(entries), new_record(Figures))


def _parts(iterate: Iterate) -> tuple[Parts, Blank]:
    work, n, limits = iterate.work, iterate.n, iterate.limits
    parts = Parts(
        iterate.hooks, iterate.loop.hook, iterate.steps, work.at, work.jacobian, iterate.box,
        iterate.bounds, iterate.point, iterate.trial.w, work.system, iterate.newton, iterate.state,
        limits, (iterate.point.w[n:], limits[0, n:], limits[1, n:]),
    )  # fmt: skip
    states: Any = iterate.state, new_record(State)
    return parts, Blank(iterate.blocks, *(np.frombuffer(state, np.uint8) for state in states))


class Direct:
    """Works in the memory of `iterate`, for as long as that keeps its `loop`."""

    def __init__(self, iterate: Iterate, orders: Orders) -> None:
        self.loop, self._iterate, self._orders = iterate.loop, iterate, orders
        self._pattern = pattern = iterate.work.analysis.patterns.jacobian
        (m, n), tolerances = pattern.shape, orders.tolerances
        self._terms = terms = new_record(Terms)
        terms.gtol, terms.ctol = tolerances.gtol, tolerances.ctol
        terms.relative, terms.gnorm, terms.violation, terms.complementarity = tolerances.solved
        terms.highest_dual_level, terms.relaxation = tolerances.highest_dual, relaxation(terms.ctol)
        terms.steps = int(min(orders.max_iter, LONGEST_RUN))
        lower, upper, z = np.empty(n + m), np.empty(n + m), np.empty(n)
        self._model = Model(lower, upper, lower[n:], upper[n:], z, pattern.indptr, pattern.indices)
        self._before, self._first = _sample(n, m, pattern.indices.size)
        self._after, self._last = _sample(n, m, pattern.indices.size)
        self._routine = solve(
            *_parts(iterate), self._model, terms, self._first, self._last, np.zeros((5, n + m))
        )
        self._oracle: Any = None

    @staticmethod
    def suits(iterate: Iterate, orders: Orders, problem: Problem) -> bool:
        """Whether no part of a solve needs Python."""
        work = iterate.work
        watched = orders.verbose or orders.callback or orders.tolerances.patience
        compiled = work.native and work.factor.pointers(work.system.vector)
        return bool(compiled and not watched and orders.max_iter >= 1 and problem.typical_x is None)

    def _take_limits(self, problem: Problem) -> None:
        rows: Any = problem.constraints
        model, n = self._model, problem.n
        self._oracle = oracle = Oracle(problem, self._terms.gtol, math.inf, self._terms.ctol)
        model.lower[:n], model.upper[:n] = problem.lower, problem.upper
        model.row_lower[:], model.row_upper[:] = rows.lower, rows.upper
        self._terms.bounded = oracle.bounded
        self._inequalities = np.count_nonzero(rows.lower < rows.upper)

    def solve(self, problem: Problem, x0: Vector, guess: Duals, started: float) -> Result | None:
        """None if the solve is not a plain one."""
        if self._oracle is None or self._oracle.problem is not problem:
            self._take_limits(problem)
        oracle, terms, first, (y, z) = self._oracle, self._terms, self._first, guess
        native: Any = self._iterate.work.native
        first.x[:], first.y[:] = x0, 0.0 if y is None else y
        terms.has_y, terms.has_z = y is not None, z is not None
        if z is not None:
            self._model.z[:] = z
        oracle.started, oracle.nfev, oracle.njev, oracle.nhev, oracle.nsub = started, 0, 0, 0, 0
        native.open(oracle, math.inf, False, False)
        if not (nit := int(self._routine.run())):
            return None
        if self._inequalities:
            with np.errstate(all="ignore"):
                if opposite_rows(oracle, x0, first.c, Matrix(self._pattern, first.jacobian)):
                    return None

        history, start = History(oracle, None, False, False), _Found(first.figures, self._before, 0)
        oracle.nfev = oracle.njev = 1
        history.record(Step(start, "start", 0.0, math.nan), oracle, first.figures.time)
        marks, oracle.nfact = native.close(oracle), self._iterate.state.shifts.factors
        found = _Found(self._last.figures, self._after.copy(), problem.n)
        history.record(logged_step(found, "interior", self._iterate.log[:nit], marks), oracle)
        return converged(
            self._orders, oracle, history, found, Attempt("interior", nit, "solved", "start")
        )
