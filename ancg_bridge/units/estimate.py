"""Estimate a model's own units from one point.

A variable's unit is its size. One that is zero gets its reach: the move that changes the objective
or a constraint by as much as the other variables do. The units of f and of the rows then follow.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..jit.compiling import in_place, when_hot
from ..linalg.matrices import Matrix, Pattern, Vector
from ..methods.base import Duals
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from .scaling import Units
from .sizes import bends

# The methods are at home with sizes within this factor of 1, and scale an objective down from this.
_MODERATE = 1e3
_LARGE_OBJECTIVE, _SMALL_OBJECTIVE = 1e10, 1e-12
# The largest term of the scaled objective, as in a typical model.
_OBJECTIVE = 16.0
# A variable this far below its reach may be a token for zero, or may just matter little here.
_TOKEN = 1e-4
# If one start below this proves to be a token, all such are: their products hide the rest.
_SURE_TOKEN = 1e-20
# Units pass from variables to rows and on to other variables this many times.
_ROUNDS = 6
# A guessed size is wrong if its term exceeds all else in a row by this factor.
_DWARFS = 1e12
# With constraints, the reach of a variable that is zero is trusted only to within this factor.
_VAGUE = 16.0
# A bound beyond this stands for infinity.
_NO_BOUND = 1e19
_LARGEST_EXPONENT = 300
# A slope above this earns a closer look.
_STEEP = 1e6
# A constraint that asks for a move above this rules out the units.
_LONG_MOVE = 1e5
_NO_ROWS = Matrix(Pattern([0], [], (0, 0)), np.zeros(0))


class Estimate(NamedTuple):
    """`misfit` is the largest factor by which the evidence rules out the present units."""

    units: Units
    misfit: float

    @property
    def worthwhile(self) -> bool:
        return self.misfit > _MODERATE


@when_hot
@in_place
def _moderate(
    x: Vector, g: Vector, lower: Vector, upper: Vector, indptr: Any, entries: Vector, cold: bool
) -> bool:
    size = change = 0.0
    for i in range(x.size):
        size, change = max(size, abs(x[i])), change + abs(g[i]) * (abs(x[i]) if x[i] else 1.0)
        if abs(g[i]) > _STEEP or 0 < upper[i] - lower[i] < 1 / _MODERATE:
            return False
    for row in range(indptr.size - 1):
        largest = 0.0
        for k in range(indptr[row], indptr[row + 1]):
            largest = max(largest, abs(entries[k]))
        if largest > _MODERATE or 0 < largest < 1 / _MODERATE:
            return False
    small = 0 < size < 1 / _MODERATE or 0 < change < 1 / _MODERATE
    return size <= _MODERATE and not (cold and small)


def looks_moderate(oracle: Oracle, x: Vector, point: Point, guess: Duals) -> bool:
    """A quick look at a start x, and at the derivatives near it, for any sign of extreme units.

    In a warm start small values are no such sign, as the solution may be near zero.
    """
    pattern, entries = point.jacobian if isinstance(point, KktPoint) else _NO_ROWS
    cold = guess.constraints is None and guess.bounds is None
    if point.violation > _LONG_MOVE:
        return False
    return _moderate(x, point.g, oracle.lower, oracle.upper, pattern.indptr, entries, cold)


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
        unpriced = point.with_multipliers(0 * point.y) if isinstance(point, KktPoint) else point
        self.bend = bends(oracle, unpriced).diagonal * movable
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
        return float((np.maximum(self.slope, self.bend * size) * size).max())

    def row_terms(self, size: Vector) -> Vector:
        terms = np.zeros(self.offsets.size)
        np.maximum.at(terms, self.rows, self.entries * size[self.columns])
        return terms

    def need(self, size: Vector) -> Vector:
        """The largest move that a constraint may ask for, if it is violated beyond these sizes."""
        beyond = self.violations * (self.violations > _MODERATE * self.row_terms(size))
        need, moves = np.zeros(self.slope.size), beyond[self.rows] / self.entries
        np.maximum.at(need, self.columns, np.where(self.entries > 0, moves, 0.0))
        return need

    def least_move(self) -> float:
        """How far some variable must go to meet the linearised constraints."""
        slopes = np.bincount(self.rows, self.entries, self.offsets.size)
        return float(np.max(self.violations / slopes, where=slopes > 0, initial=0.0))

    def reach(self, size: Vector) -> Vector:
        """inf where nothing is known."""
        reach, f = np.full(size.size, np.inf), self.objective(size)
        if f > 0:
            reach = np.minimum(f / self.slope, np.sqrt(f / self.bend))
        terms = np.maximum(self.row_terms(size), self.offsets)[self.rows]
        np.minimum.at(reach, self.columns, np.where(terms > 0, terms / self.entries, np.inf))
        return reach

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
        longest = np.minimum(width, model.reach(size))
        step = np.where(model.bend > 0, np.minimum(model.slope / model.bend, longest), 0.0)
        i = int((step * model.slope).argmax())
        size[i] = size[i] or step[i]
    need = model.need(own)
    for _ in range(_ROUNDS):
        reach = np.minimum(model.reach(size), width)
        largest = np.minimum(np.maximum(reach, need), width)
        # Between a token and its reach, the user's unit is as good a guess as any.
        lifted = np.where(own < _TOKEN * largest, np.clip(1.0, own, largest), size)
        new = np.where(
            own > 0, np.maximum(size, lifted), np.where((size == 0) & (reach < np.inf), reach, size)
        )
        # A reach may have come from an entry that is only rounding.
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

    Within a solve, `first` has the sizes that the variables began with.
    """
    model, own, constrained = _Model(oracle, point), np.abs(point.x), oracle.problem.m > 0
    width, movable = oracle.upper - oracle.lower, oracle.lower < oracle.upper
    width = np.where(movable & (width < _NO_BOUND), width, np.inf)
    if constrained and first is not None:
        # Constraints drive whole groups of variables to zero, which then look like small units.
        own = np.maximum(own, first)
    size, largest = _sizes(model, own, width)
    plain = size
    if constrained:
        # A row that is all zero at the start says little of how far its variables will go.
        guessed = (own == 0) & movable
        nearest = np.minimum(np.clip(1.0, size / _VAGUE, size * _VAGUE), width)
        size = np.where(guessed, nearest, size)
        plain = np.where(guessed, np.minimum(1.0, width), size)
        largest = np.where(guessed, width, largest)
    misfit = _beyond(np.minimum(own, width)[movable], largest[movable])
    terms = model.row_terms(plain)
    misfit = max(misfit, _beyond(terms / _MODERATE, np.maximum(terms, model.offsets)))
    misfit = max(misfit, _MODERATE * model.least_move() / _LONG_MOVE)
    f = model.objective(size)
    if first is None and misfit <= _MODERATE and f > 0:
        # Only f can be at fault. Guesses made along a fine grid's weak couplings are far too small.
        size = np.maximum(size, plain)
    rows = np.maximum(model.row_terms(size), model.violations / _MODERATE)
    rows = np.where(rows > 0, rows, model.offsets)
    if f > 0 and constrained:
        misfit = max(misfit, 1 / f, _MODERATE * f / _LARGE_OBJECTIVE)
    elif f > 0:
        # Without constraints to weigh it against, the size of f hardly affects the steps.
        misfit = max(misfit, 1 / f if first is None else _MODERATE * _SMALL_OBJECTIVE / f)
    unit = float(_power_of_two(model.objective(size) / _OBJECTIVE))
    return Estimate(Units(unit, _power_of_two(size), _power_of_two(rows)), misfit)


def estimate_at_start(oracle: Oracle, x: Vector, first: Point) -> Estimate:
    """A method moves x off its bounds to get `first`, by a distance that depends on the units."""
    if isinstance(first, KktPoint) and not np.array_equal(x, first.x):
        limits = first.limits
        with suppress(ArithmeticError, ValueError, RuntimeError):
            g, c, jacobian = oracle.gradient(x), limits.values(x), limits.jacobian(x)
            if math.isfinite(g.sum() + c.sum() + jacobian.data.sum()):
                first = KktPoint(oracle, x, first.f, g, c, jacobian, first.y)
    return estimate(oracle, first)
