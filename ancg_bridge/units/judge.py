"""When an error without units is small enough to stop at."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..linalg.kernels import EPS
from ..linalg.matrices import Vector
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from .error import ROUNDING, Error, measure
from .rest import error_at_rest
from .run import Run

# The error aimed at. A barrier's errors are in f, not in x, so they need not be as small.
_AIM, _AIM_CONSTRAINED = 1e-8, 1e-7
# The same where the absolute test says little about the rest: in other units, or for a small f.
_AIM_ALONE = 1e-11
# The error that is accepted once the method can do no better, and that with noisy values.
ACCEPTABLE, _NOISY = 1e-6, 1e-2
# A gain of up to this many times the noise in f is out of a line search's sight.
_HIDDEN = 30.0
# An absolute level above this loosens the others in proportion.
_DEFAULT_LEVEL = 1e-5
# After a step that cuts the gradient by this factor, one more is likely to reach rounding.
_FAST = 0.03
# Steps between two looks at whether a method that is near a solution still gets anywhere.
_PATIENCE = 15
# A valley has no end if this many steps along its floor gain at most this share of the energy, and
# of the fall in f so far, since steep walls inflate the energy. The absolute test eases the second.
_ENDLESS, _SPENT, _SPENT_ABSOLUTE = 600, 1e-10, 1e-8
# Where a row's gradient vanishes with its value, this violation is a solution's if it is also
# negligible beside the row at the start.
_DEGENERATE = 1e-3
# Estimated units may be wrong, so they cannot excuse an error above this in the user's own.
_GROSS = 1e-2
# A variable that has grown by this factor along a valley is on its way to infinity.
_GROWTH = 1e6
# Within this factor of the absolute level, it is still worth trying for, for this many steps.
_NEAR_MISS, _TRIES = 1e2, 90


class _Mark(NamedTuple):
    """Where a method stood at the last look. `absolute` is in the user's units."""

    nit: int
    f: float
    error: float
    absolute: float


def _absolute(point: Point) -> float:
    return max(point.gnorm, point.violation, point.complementarity)


class Judge:
    """`users` has the absolute tolerances. With `exact_ctol`, rounding does not excuse that one."""

    first: Point

    def __init__(self, users: Oracle, start: Vector, exact_ctol: bool) -> None:
        self.users, self.start, self.exact_ctol = users, start, exact_ctol
        self.loosened = max(1.0, users.gtol / _DEFAULT_LEVEL)
        self.aim = self.loosened * (_AIM_CONSTRAINED if users.problem.m else _AIM)
        self.mark: _Mark | None = None
        self.near_since = math.inf
        # The step and f at which the present stretch of a valley began, and what the last gained.
        self.stretch, self.stretch_gain = (math.inf, math.nan), math.inf

    def distrust_units(self) -> None:
        self.aim = self.loosened * _AIM_ALONE

    def measure(self, run: Run, point: Point, quick: bool = False) -> Error:
        """With `quick`, a constrained point that passes without its Hessian is spared that."""
        fall = abs(self.first.f / run.in_users_f(1.0) - point.f)
        arguments = (run.oracle, point, run.scaled(self.start), fall, self.aim)
        if quick and self.users.problem.m:
            error = measure(*arguments, curved=False)
            if error.worst <= self.aim:
                return error
        return measure(*arguments)

    def settled(self, run: Run, error: Error, absolute: bool) -> bool:
        """`absolute`: whether the point passes the absolute test."""
        if error.violation > self.aim or error.doubt > _NOISY:
            return False
        if absolute and error.optimality <= max(self.aim, min(3 * error.doubt, _NOISY)):
            small = (run.units is not None or error.energy < 1) and not self.users.problem.m
            room = error.optimality > max(ROUNDING, 3 * error.doubt) and self.loosened == 1
            return not (small and room and run.contraction < _FAST)
        spent = min(_SPENT * error.energy, (_SPENT_ABSOLUTE if absolute else _SPENT) * error.fall)
        return (
            self.stretch_gain <= run.in_users_f(spent)
            and float(error.variables.max()) <= _AIM
            and error.gain <= _AIM * error.energy
        )

    def endless(self, nit: int) -> bool:
        return nit >= self.near_since + _ENDLESS

    def steps_to_look(self, nit: int) -> float:
        return self.mark.nit + _PATIENCE - nit if self.mark else math.inf

    def gets_anywhere(self, point: Point, error: Error, nit: int, ripe: bool) -> bool:
        """Note a point, in the user's units, that did not pass. False if steps no longer help.

        `ripe`: whether the method has met its own tolerances.
        """
        if self.users.problem.m and not (ripe or self.mark) and error.worst > _AIM_ALONE:
            # A constrained method's errors rise and fall on its way, so it is not cut short there.
            return True
        now, before = _Mark(nit, point.f, error.worst, _absolute(point)), self.mark
        if float(error.variables.max()) <= ACCEPTABLE:
            self.near_since = min(self.near_since, nit)
            self.stretch = min(self.stretch, (nit, point.f))
        if nit >= self.stretch[0] + _ENDLESS:
            self.stretch, self.stretch_gain = (nit, point.f), abs(self.stretch[1] - point.f)
        if before is None:
            self.mark = now
        elif self.steps_to_look(nit) <= 0:
            self.mark = _Mark(nit, now.f, *map(min, now[2:], before[2:]))
            fell = before.f - now.f > 1e3 * EPS * abs(now.f) and now.error > self.aim
            halved = now.error < before.error / 2 or now.absolute < before.absolute / 2
            # Near the absolute level, rounding may yet let the method through.
            level = max(self.users.gtol, self.users.ctol)
            hope = level < now.absolute < _NEAR_MISS * level and nit < self.near_since + _TRIES
            return fell or halved or hope or now.error > ACCEPTABLE
        return True

    def shortfall(self, point: Point, error: Error) -> float:
        """The share of its errors that the method should go on to."""
        users, tiny = self.users, 1e-300
        share = min(
            self.aim / (error.worst + tiny),
            users.gtol / (point.gnorm + tiny),
            users.ctol / (max(point.violation, point.complementarity) + tiny),
        )
        return min(max(share / 2, 1e-4), 0.5)

    def _meets_ctol(self, point: Point) -> bool:
        return not self.exact_ctol or max(point.violation, point.complementarity) <= self.users.ctol

    def at_rounding(self, run: Run, point: Point) -> Error | None:
        """The error of a start, in the user's units, if it is as small as floats allow."""
        if self.users.problem.m:
            # A Hessian could only make the violation larger.
            rough = measure(run.oracle, point, self.start, 0.0, self.aim, curved=False)
            if rough.violation > self.aim:
                return None
        error = self.measure(run, point, True)
        # The solve that found this start had noise of its own, and the doubt is only an estimate.
        level = max(8 * EPS, min(10 * error.doubt, self.aim))
        near = max(error.worst, error.doubt) <= level and self._meets_ctol(point)
        return error if near else None

    def acceptable(self, run: Run, point: Point, error: Error) -> bool:
        """Whether a point of `run`, which can do no better, is a solution."""
        level, users = ACCEPTABLE * self.loosened, run.restore(point)
        feasible = error.violation <= (level if users.violation <= self.users.ctol else _AIM_ALONE)
        if not (feasible and self._meets_ctol(users) and error.doubt <= _NOISY):
            return False
        if not self.users.passes(users) and self._ran_away(users):
            return False
        hidden = error.gain <= _HIDDEN * run.oracle.noise(point) and error.optimality <= _NOISY
        if not (hidden or error.optimality <= max(level, min(3 * error.doubt, _NOISY))):
            return False
        return run.units is None or self.users.passes(users) or self._plausible(run, users)

    @cached_property
    def _first_rows(self) -> tuple[Vector, Vector]:
        """Each row's violation at the start, and its size there."""
        first: Any = self.first
        (pattern, data), violations = first.jacobian, np.abs(first.outside())
        terms = np.abs(data * first.x[pattern.indices])
        return violations, violations + np.bincount(pattern.entry_rows(), terms, first.c.size)

    def _ran_away(self, point: Any) -> bool:
        """Whether x has grown until rounding hides a valley's slope, or the start's violation."""
        if not self.users.problem.m:
            grown = (np.abs(point.x) > _GROWTH * np.abs(self.start)) & (self.start != 0)
            return bool(self.mark and self.mark.nit > self.near_since + 2 * _TRIES and grown.any())
        violations, sizes = self._first_rows
        allowed = np.maximum(_GROSS * sizes, self.users.ctol)
        return bool(np.any((violations > _GROSS * sizes) & (np.abs(point.outside()) > allowed)))

    def _plausible(self, run: Run, point: Point) -> bool:
        """A second look at a point, in the user's units."""
        run.count()
        error = measure(self.users, point, self.start, abs(self.first.f - point.f), self.aim)
        run.oracle.count_from(self.users)
        return max(error.violation, float(error.variables.max())) <= max(_GROSS, 3 * error.doubt)

    def at_rest(self, run: Run, point: Point) -> bool:
        """Whether a constrained point, in the user's units, will do as a solution of zero."""
        if not (isinstance(point, KktPoint) and self.users.passes(point)):
            return False
        run.count()
        error = error_at_rest(self.users, point, self.start, _AIM_CONSTRAINED)
        run.oracle.count_from(self.users)
        return error is not None and self.will_do(point, error)

    def will_do(self, point: Point, error: Error) -> bool:
        """Whether a constrained point, in the user's units, is a solution if no better is found."""
        if not (isinstance(point, KktPoint) and self.users.passes(point)):
            return False
        if max(error.optimality, error.doubt) > ACCEPTABLE:
            return False
        negligible = np.abs(point.outside()) <= ACCEPTABLE * self._first_rows[1]
        return bool(np.all(error.rows <= np.where(negligible, _DEGENERATE, ACCEPTABLE)))
