"""The one place that says whether a point is a solution."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..linalg.kernels import EPS, largest
from ..oracle import Oracle, Point
from ..run import ROUNDING, Run
from ..scaling.curvature import Magnitudes
from ..scaling.estimate import MODERATE
from .error import Error, measure
from .floors import floors_at_rest, floors_from_start, knows_its_sizes
from .tolerances import ACCEPTABLE, RELATIVE, Tolerances

# At rest, a slope is asked to this share of the tolerance, so that a closed loop does come to rest.
_AT_REST = 1e-5


class Grade(IntEnum):
    NO = 0
    ACCEPTABLE = 1
    SOLVED = 2


class Verdict(NamedTuple):
    """excess: the larger of the relative and the absolute error, each over its tolerance.

    absolute: whether the absolute test holds. size_f: what a fall in f is to be
    measured against, in the user's units.
    exact: the error is that of rounding, so no step could tell a better point from this one.
    """

    grade: Grade
    excess: float = math.inf
    error: Error | None = None
    absolute: bool = False
    size_f: float = 0.0
    exact: bool = False


UNJUDGED = Verdict(Grade.NO)


def judge(run: Run, point: Point, tolerances: Tolerances) -> Verdict:
    """`point` is in the units of `run`."""
    oracle, users, (gtol, ctol, solved, acceptable, _) = run.oracle, run.restore(point), tolerances
    excess = tolerances.excess(users)
    absolute = excess <= 1 and solved.admits(users)
    if tolerances.is_absolute and (absolute or acceptable.relative == math.inf):
        passes = absolute and (oracle.exact_gradient or not oracle.blind(point))
        return Verdict(Grade.SOLVED if passes else Grade.NO, excess, None, absolute, abs(users.f))

    floors = floors_from_start(run, point)
    # With constraints, most solutions pass without their Hessian.
    error = measure(oracle, point, floors, None) if absolute and oracle.problem.m else None
    if error is None or error.worst > solved.relative:
        priced = point if absolute or _has_multipliers(oracle, point) else point.unpriced()
        error = measure(oracle, point, floors, Magnitudes(oracle, priced))
    lenient, rest, near = error, None, users.violation <= max(ctol, acceptable.relative / 10)
    if (
        error.worst > solved.relative
        and near
        and (rest := floors_at_rest(run, point, error.size_f))
    ):
        lenient = min(error, measure(oracle, point, rest, error.curvature), key=lambda e: e.worst)
        if run.users.problem.typical_x is not None:
            error = lenient
        elif knows_its_sizes(run.users.problem):
            finer = measure(oracle, point, rest._replace(share=_AT_REST), error.curvature)
            error = min(error, finer, key=lambda e: e.worst)

    grade, exact = Grade.NO, lenient.worst <= (8 * EPS if oracle.exact_lagrangian else RELATIVE)
    if absolute and error.worst <= solved.relative:
        grade = Grade.SOLVED
    elif absolute or (acceptable.admits(users) and not _has_run_off(run, point, lenient, gtol)):
        # With a small gradient, the steps that follow show whether a valley still leads anywhere.
        # A large one is put down to rounding only if the Newton step is as short as a solution's.
        newton = 0.0 if absolute else lenient.newton * ACCEPTABLE / RELATIVE
        optimality = max(lenient.optimality, newton)
        if max(optimality, _violation(run, point, lenient, near)) <= acceptable.relative:
            grade = Grade.ACCEPTABLE
    excess = max(excess, error.worst / solved.relative)
    # Curvature and multipliers can make F far larger than any change that is left in f.
    size_f = min(lenient.size_f, max(abs(point.f), (rest or floors).f)) * run.units.f
    # An acceptable point may be kept for long, and its Hessian is of no more use.
    error = error._replace(curvature=None) if grade is Grade.ACCEPTABLE else error
    return Verdict(grade, excess, error, absolute, size_f, exact and grade > Grade.NO)


def _has_multipliers(oracle: Oracle, point: Point) -> bool:
    """Ones that leave as much of the gradient as none would are no evidence of curvature."""
    return not oracle.problem.m or 2 * point.gnorm < oracle.gradient_norm(point.x, point.g)


def _has_run_off(run: Run, point: Point, error: Error, gtol: float) -> bool:
    """To where the rounding of f's terms exceeds all that f has gained, and hides any slope."""
    first, users = run.users.known, run.restore(point)
    if first is None or min(users.gnorm, largest(users.g)) <= gtol:
        return False  # There is no slope that rounding would have to excuse.
    moved = MODERATE * largest(point.x - first.x / run.units.x) > largest(point.x)
    return moved and bool(EPS * error.size_f > abs(first.f / run.units.f - point.f))


def _violation(run: Run, point: Any, error: Error, near: bool) -> float:
    """The relative violation at the acceptable level. `near`: the absolute one is small."""
    if not near:
        # Far enough out, rounding hides any violation.
        excused = error.violation <= ROUNDING and not run.has_grown(point)
        return error.violation if excused else math.inf
    if not error.violation:
        return 0.0
    # The terms of a row such as x^2 = 0 vanish with it, so those at the start stand in.
    sizes = np.abs(run.first.outside()) + run.first.terms()
    return float(np.fmin(error.rows, np.abs(point.outside()) / sizes).max())
