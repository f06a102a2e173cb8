"""Estimate a model's own units from one point.

A variable's unit is its size. One that is zero gets its equilibrated size: the move that changes f
or a constraint by as much as the other variables do. The units of f and of the rows then follow.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit.compiling import in_place, when_hot
from ..linalg.matrices import NO_ROWS, Vector
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from .curvature import Magnitudes
from .scaled import Units

# The methods are at home with sizes within this factor of 1, and scale an objective down from this.
MODERATE = 1e3
_LARGE_OBJECTIVE, _SMALL_OBJECTIVE = 1e10, 1e-12
# The largest term of the scaled objective, as in a typical model.
_OBJECTIVE = 16.0
# A variable this far below its equilibrated size may be a token for zero, or just matter little.
_TOKEN = 1e-4
# If one start below this proves to be a token, all such are: their products hide the rest.
_SURE_TOKEN = 1e-20
# Units pass from variables to rows and on to other variables this many times.
_ROUNDS = 6
# A guessed size is wrong if its term exceeds all else in a row by this factor.
_DWARFS = 1e12
# With constraints, an equilibrated size is trusted only to within this factor.
_VAGUE = 16.0
# A bound beyond this stands for infinity.
_NO_BOUND = 1e19
_LARGEST_EXPONENT = 300
# A slope above this earns a closer look.
_STEEP = 1e6
# A constraint that asks for a move above this rules out the units.
_LONG_MOVE = 1e5


class Estimate(NamedTuple):
    """`misfit` is the largest factor by which the evidence rules out the present units."""

    units: Units
    misfit: float


@when_hot
@in_place
def is_moderate(
    x: Vector,
    g: Vector,
    lower: Vector,
    upper: Vector,
    indptr: Any,
    entries: Vector,
    violation: float,
    least: float,
) -> bool:
    size = change = 0.0
    if violation > _LONG_MOVE:
        return False
    for i in range(x.size):
        size, change = max(size, abs(x[i])), change + abs(g[i]) * (abs(x[i]) if x[i] else 1.0)
        if abs(g[i]) > _STEEP or 0 < upper[i] - lower[i] < 1 / MODERATE:
            return False
    for row in range(indptr.size - 1):
        largest = 0.0
        for k in range(indptr[row], indptr[row + 1]):
            largest = max(largest, abs(entries[k]))
        if largest > MODERATE or 0 < largest < 1 / MODERATE:
            return False
    return size <= MODERATE and not (0 < max(size, violation) < least or 0 < change < least)


def looks_moderate(oracle: Oracle, point: Point, least: float) -> bool:
    """A quick look at a start x, and at the derivatives near it, for any sign of extreme units.

    Values below `least` are such a sign.
    """
    pattern, entries = point.jacobian if isinstance(point, KktPoint) else NO_ROWS
    if not oracle.exact_gradient:
        _, steps, noise, _ = oracle.measured(point.x)
        if np.all(np.abs(point.g) * steps <= 10 * MODERATE * noise):
            return False
    box = oracle.lower, oracle.upper
    return is_moderate(point.x, point.g, *box, pattern.indptr, entries, point.violation, least)


def _power_of_two(value: Any) -> Any:
    known = (value > 0) & (value < np.inf)
    exponent = np.rint(np.log2(np.where(known, value, 1.0)))
    return np.exp2(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _beyond(low: Any, high: Any) -> float:
    """The largest factor by which 1 lies outside an interval."""
    return float(np.max(np.maximum(low, np.where(high > 0, 1 / high, 0.0)), initial=1.0))


class _Model:
    """The magnitudes of the derivatives, and what they imply for given sizes of the variables."""

    def __init__(self, oracle: Oracle, point: Point) -> None:
        movable = oracle.lower < oracle.upper
        self.slope = np.abs(point.g) * movable
        # Far from a solution the multipliers may be huge, and say nothing of the objective.
        self.curvature = Magnitudes(oracle, point.unpriced()).diagonal * movable
        self.rows = self.columns = np.zeros(0, dtype=int)
        self.entries = self.offsets = self.violations = np.zeros(0)
        if isinstance(point, KktPoint):
            pattern, data = point.jacobian
            self.rows, self.columns = pattern.entry_rows(), pattern.indices
            self.entries = np.abs(data) * movable[self.columns]
            sides = np.abs([point.c - point.limits.lower, point.c - point.limits.upper]).min(axis=0)
            self.offsets = np.where(sides < _NO_BOUND, sides, 0.0)
            self.violations = np.abs(point.outside())

    def objective(self, size: Vector) -> float:
        return float((np.maximum(self.slope, self.curvature * size) * size).max())

    def units(self, size: Any) -> Units:
        rows = np.maximum(self.row_terms(size), self.offsets / MODERATE)
        f = float(_power_of_two(self.objective(size) / _OBJECTIVE))
        return Units(f, _power_of_two(size), _power_of_two(rows))

    def row_terms(self, size: Vector) -> Vector:
        terms = np.zeros(self.offsets.size)
        np.maximum.at(terms, self.rows, self.entries * size[self.columns])
        return terms

    def least_moves(self, size: Vector) -> Vector:
        """The largest move that a constraint may ask for, if it is violated beyond these sizes."""
        beyond = self.violations * (self.violations > MODERATE * self.row_terms(size))
        need, moves = np.zeros(self.slope.size), beyond[self.rows] / self.entries
        np.maximum.at(need, self.columns, np.where(self.entries > 0, moves, 0.0))
        return need

    def violation_distance(self) -> float:
        """How far some variable must go to meet the linearised constraints."""
        slopes = np.bincount(self.rows, self.entries, self.offsets.size)
        return float(np.max(self.violations / slopes, where=slopes > 0, initial=0.0))

    def equilibrated(self, size: Vector) -> Vector:
        """inf where nothing is known."""
        equilibrated, f = np.full(size.size, np.inf), self.objective(size)
        if f > 0:
            equilibrated = np.minimum(f / self.slope, np.sqrt(f / self.curvature))
        terms = np.maximum(self.row_terms(size), self.offsets)[self.rows]
        np.minimum.at(equilibrated, self.columns, np.where(terms > 0, terms / self.entries, np.inf))
        return equilibrated

    def dwarfing(self, size: Vector) -> Vector:
        """Where a variable's term dwarfs all else in a row, the size that matches it; else inf."""
        terms = self.entries * size[self.columns]
        leads = terms == self.row_terms(size)[self.rows]
        rest = self.offsets.copy()
        np.maximum.at(rest, self.rows[~leads], terms[~leads])
        rest, matching = rest[self.rows], np.full(size.size, np.inf)
        dwarfs = (rest > 0) & (terms > _DWARFS * rest)
        np.minimum.at(matching, self.columns[dwarfs], (rest / self.entries)[dwarfs])
        return matching


def _sizes(model: _Model, own: Vector, width: Vector) -> tuple[Vector, Vector]:
    """The size of each variable, and the largest that the model leaves plausible."""
    size = own.copy()
    if not model.objective(size) > 0:
        # The Newton step of the variable that has the most to gain sets the scale for the rest.
        longest = np.minimum(width, model.equilibrated(size))
        step = np.where(
            model.curvature > 0, np.minimum(model.slope / model.curvature, longest), 0.0
        )
        i = int((step * model.slope).argmax())
        size[i] = size[i] or step[i]
    need = model.least_moves(own)
    for _ in range(_ROUNDS):
        equilibrated = np.minimum(model.equilibrated(size), width)
        largest = np.minimum(np.maximum(equilibrated, need), width)
        # Between a token and its equilibrated size, the user's unit is as good a guess as any.
        lifted = np.where(own < _TOKEN * largest, np.clip(1.0, own, largest), size)
        new = np.where(
            own > 0,
            np.maximum(size, lifted),
            np.where((size == 0) & (equilibrated < np.inf), equilibrated, size),
        )
        # A size may have come from an entry that is only rounding.
        new = np.where(own > 0, new, np.minimum(new, model.dwarfing(new)))
        if np.array_equal(new, size):
            break
        size = new
    tokens = (own > 0) & (own < _SURE_TOKEN)
    if (size[tokens] > _SURE_TOKEN / _TOKEN).any():
        size[tokens] = np.maximum(size[tokens], 1.0)
    size = np.minimum(size, width)
    size[size == 0] = 1.0
    return size, np.maximum(largest, size)


def estimate(oracle: Oracle, point: Point, first: Vector | None = None) -> Estimate:
    """Units for the problem of `oracle`, relative to those that it is in.

    Within a solve, `first` is the point at which the attempt began.
    """
    model, own, constrained = _Model(oracle, point), np.abs(point.x), oracle.problem.m > 0
    width, movable = oracle.upper - oracle.lower, oracle.lower < oracle.upper
    width = np.where(movable & (width < _NO_BOUND), width, np.inf)
    if constrained and first is not None:
        # Constraints drive whole groups of variables to zero, which then look like small units.
        own = np.maximum(own, np.where(first == 0, 1.0, np.abs(first)))
    size, largest = _sizes(model, own, width)
    plain = size
    if constrained:
        # A row that is all zero at the start says little of how far its variables will go.
        guessed = (own == 0) & movable
        # The user's unit is the best guess, unless the whole model is far smaller.
        known = size[movable & (size != 1)].max(initial=0.0)
        usual = known if 0 < known < 1 / MODERATE and own.max() < 1 / MODERATE else 1.0
        nearest = np.minimum(np.clip(usual, size / _VAGUE, size * _VAGUE), width)
        size = np.where(guessed, nearest, size)
        plain = np.where(guessed, np.minimum(usual, width), size)
        largest = np.where(guessed, width if usual == 1 else usual, largest)
    misfit = _beyond(np.minimum(own, width)[movable], largest[movable])
    terms = model.row_terms(plain)
    misfit = max(misfit, _beyond(terms / MODERATE, np.maximum(terms, model.offsets)))
    misfit = max(misfit, MODERATE * model.violation_distance() / _LONG_MOVE)
    f = model.objective(size)
    if first is None and misfit <= MODERATE and f > 0:
        # Only f can be at fault. Guesses made along a fine grid's weak couplings are far too small.
        size = np.maximum(size, plain)
    if f > 0 and constrained:
        misfit = max(misfit, 1 / f, MODERATE * f / _LARGE_OBJECTIVE)
    elif f > 0:
        # Without constraints to weigh it against, the size of f hardly affects the steps.
        misfit = max(misfit, 1 / f if first is None else MODERATE * _SMALL_OBJECTIVE / f)
    return Estimate(model.units(size), misfit)


def typical_units(oracle: Oracle, point: Point) -> Estimate:
    """The user's sizes for x, and what follows from them for f and the rows."""
    return Estimate(_Model(oracle, point).units(oracle.problem.typical_x), math.inf)
