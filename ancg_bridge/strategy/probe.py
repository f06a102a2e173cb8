"""Look around a point whose derivatives say nothing: on a plateau, or where a product is zero."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..linalg.kernels import EPS
from ..linalg.matrices import Vector
from ..methods.kkt import KktPoint
from ..oracle import Oracle
from ..scaling.curvature import Magnitudes
from ..stopping.error import Error
from ..stopping.tolerances import ACCEPTABLE

# Distances, in units of each variable's size.
_FAR, _NEAR = (1.0, 0.5, 0.1, 1e-2, 1e-3, 10.0, 1e2, 1e3, 1e4), (1e-3, 1e-6, 1e-9)
# Shares of its size, for a rate that is so large that its exponential has vanished.
_SHRUNK = (0.2, 0.04, *(0.1**k for k in range(2, 13)))
# A variable that is zero has no size, so its unit may be anything.
_ANY_UNIT = (1e-5, 1e-9, 1e8, 1e16, 1e24, 1e32)
# Shares of the way back to the start.
_BACK = (0.5, 0.75, 0.9, 0.97, 0.99, 0.999, 1.0)
# Up to this many variables, which may differ in their units, are also moved one at a time.
_SINGLY = 5
# A move that gains is lengthened by this factor, up to this many times, while it gains more.
_LONGER, _LENGTHENINGS = 4.0, 30
# A probe must gain this many times the rounding error.
_MARGIN = 1e3


def _flat(oracle: Oracle, point: Any, error: Error, start: Vector) -> Any:
    """The variables that the local model does not depend on, to within rounding."""
    size, rounding = np.maximum(np.maximum(np.abs(point.x), np.abs(start)), 1.0), EPS * error.size_f
    flat = (np.abs(point.g) * size <= rounding) & (oracle.lower < oracle.upper)
    if isinstance(point, KktPoint) and flat.any():
        pattern, data = point.jacobian
        held = (point.limits.lower == point.limits.upper) | (np.abs(point.y) > rounding)
        flat[pattern.indices[(data != 0) & held[pattern.entry_rows()]]] = False
    if flat.any():
        flat &= (error.curvature or Magnitudes(oracle, point)).diagonal * size**2 <= rounding
    return flat


def _unseen(oracle: Oracle, point: KktPoint, error: Error) -> Any:
    """The variables of the violated constraints whose gradients vanish."""
    (pattern, data), rows = point.jacobian, point.jacobian.pattern.entry_rows()
    change = np.bincount(
        rows, np.abs(data) * np.maximum(np.abs(point.x), 1.0)[pattern.indices], point.c.size
    )
    flat = (error.rows > ACCEPTABLE) & (change <= EPS * np.abs(point.outside()))
    # SciPy's sparse matrices drop their zeros.
    unlisted = (flat & (np.diff(pattern.indptr) == 0)).any()
    listed = np.bincount(pattern.indices, flat[rows], point.x.size) > 0
    return (listed | unlisted) & (oracle.lower < oracle.upper)


def _trials(oracle: Oracle, x: Vector, start: Vector, moved: Any, far: bool) -> Iterator[Vector]:
    inward = np.where(x - oracle.lower <= oracle.upper - x, 1.0, -1.0)
    unit = np.where(x == 0, np.minimum(1.0, oracle.upper - oracle.lower), np.abs(x)) * moved
    directions = [inward * unit]
    if far:
        yield from (x + share * moved * (start - x) for share in _BACK)
        yield from (np.where(moved, share * x, x) for share in _SHRUNK)
        indices = np.flatnonzero(moved)
        first = np.arange(x.size) == indices[0]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], x.size)
        directions += [-inward * unit, np.where(first, -1, 1) * inward * unit, signs * unit]
        if 1 < indices.size <= _SINGLY:
            directions += [s * unit * (np.arange(x.size) == i) for i in indices for s in (1, -1)]
    distances = _FAR + _ANY_UNIT * bool((x[moved] == 0).any()) if far else _NEAR
    for distance in distances:
        yield from (x + distance * direction for direction in directions)


def _candidates(oracle: Oracle, point: Any, error: Error, start: Vector) -> Iterator[Vector]:
    x = point.x
    if error.violation > ACCEPTABLE:
        flat = _unseen(oracle, point, error)
    else:
        flat = _flat(oracle, point, error, start)
    if flat.any():
        yield from _trials(oracle, x, start, flat, far=True)
    if not oracle.exact_gradient:
        # Differences along the axes of a corner miss a product of roots, which is steep inside.
        held = ((x == oracle.lower) | (x == oracle.upper)) & (oracle.lower < oracle.upper)
        if held.sum() > 1:
            yield from _trials(oracle, x, start, held, far=False)


def _lengthened(oracle: Oracle, x: Vector, trial: Vector, outside: Any, f: float) -> Vector:
    """Beside a flat point the model is nearly as flat, and would suggest the wrong units."""
    moved = np.flatnonzero(trial != x)
    parts: list[Any] = list(moved) if moved.size <= 4 * _SINGLY else [moved]
    for _ in range(_LENGTHENINGS):
        growing = []
        for part in parts:
            longer = trial.copy()
            longer[part] = (x + _LONGER * (trial - x))[part]
            longer = np.clip(longer, oracle.lower, oracle.upper)
            violation, lower = oracle.standing(longer)
            if lower < f and np.all(violation <= outside):
                trial, f = longer, lower
                growing.append(part)
        parts = growing
    return trial


def probe(oracle: Oracle, point: Any, error: Error, start: Vector, grown: bool) -> Vector | None:
    """A point that is clearly less infeasible, or lower and as feasible. None if none is seen.

    If x has grown far beyond its start, rounding may hide the way on along a valley.
    """
    infeasible = error.violation > ACCEPTABLE
    if not (error.flat or grown or infeasible) and oracle.exact_gradient:
        return None
    x, seen, best = point.x, set(), None
    outside = np.abs(point.outside()) if isinstance(point, KktPoint) else 0.0
    lowest = point.f - max(
        _MARGIN * EPS * min(error.size_f, max(1.0, abs(point.f))), 10 * oracle.noise(point)
    )
    onwards = [2 * x - start] if grown else []
    for trial in chain(onwards, _candidates(oracle, point, error, start)):
        trial = np.clip(trial, oracle.lower, oracle.upper)
        if (key := trial.tobytes()) in seen:
            continue
        seen.add(key)
        violation, f = oracle.standing(trial)
        if infeasible:
            if f < math.inf and np.sum(violation) < (1 - _MARGIN * EPS) * np.sum(outside):
                return trial
        elif f < lowest and np.all(violation <= outside):
            best, lowest = trial, f
    return None if best is None else _lengthened(oracle, x, best, outside, lowest)
