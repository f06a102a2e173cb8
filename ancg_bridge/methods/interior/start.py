"""The first iterate: its scaling, its distance from the bounds, and its multipliers."""

from __future__ import annotations

import math

import numpy as np

from ...linalg.matrices import Matrix, Vector
from .analysis import row_numbers
from .state import Bounds, Newton, Primal
from .workspace import Workspace

# f and each row are scaled down until no entry of their first gradient exceeds this.
_STEEPEST, _LEAST_SCALE = 100.0, 1e-8
# A cold start keeps this share of a bound's size, or of the box's width, from the bound.
_PUSH = 0.01
_PULL, _SIGNS = 1e-5, np.array([1.0, -1.0])
# Least-squares multipliers above this come from a nearly singular Jacobian, and are dropped.
_LARGEST_ESTIMATE, _DEPENDENT_ROWS = 1e3, 1e-10
# A warm start's mu is this share of its KKT error, within these limits.
_WARM_SHARE, _WARM_MU = 0.01, (1e-12, 1e-3)


def pushed_inside(w: Vector, lower: Vector, upper: Vector) -> Vector:
    width = upper - lower
    low = lower + _PUSH * np.minimum(np.maximum(1.0, np.abs(lower)), width)
    high = upper - _PUSH * np.minimum(np.maximum(1.0, np.abs(upper)), width)
    return np.fmin(np.fmax(w, low), high)


def objective_weight(g: Vector, movable: Vector) -> float:
    steepest = np.fmax.reduce(np.abs(g) * movable, initial=_STEEPEST)
    return max(_STEEPEST / float(steepest), _LEAST_SCALE)


def row_scales(jacobian: Matrix, movable: Vector) -> Vector | float:
    sizes = np.abs(jacobian.data) * movable[jacobian.pattern.indices]
    if np.fmax.reduce(sizes, initial=0.0) <= _STEEPEST:
        return 1.0
    largest = np.full(jacobian.pattern.shape[0], _STEEPEST)
    np.fmax.at(largest, row_numbers(jacobian.pattern), sizes)
    return np.maximum(_STEEPEST / largest, _LEAST_SCALE)


def finite_bounds(limits: Vector, movable: Vector) -> Bounds:
    """`limits` has the lower ones in its first row, and the upper ones in its second."""
    finite = np.isfinite(limits) * movable
    side, index = finite.nonzero()
    sign = _SIGNS[side]
    pull = _PULL * (finite[0] - finite[1])[index]
    z, dz = np.empty((2, index.size))
    z.fill(1.0)
    return Bounds(index.astype(np.uint32), sign, limits[side, index], pull, z, dz)


def set_gaps(bounds: Bounds, point: Primal) -> None:
    """The floor serves a box so narrow that no float lies strictly inside it."""
    gap = bounds.sign * (point.w[bounds.index] - bounds.limit)
    np.maximum(gap, 1e-17 * np.abs(bounds.limit) + 1e-150, out=point.gap)


def estimate_multipliers(work: Workspace, bounds: Bounds, newton: Newton, weight: float) -> None:
    """The y that minimises the norm of the Lagrangian's gradient, for the z at hand."""
    system, scale, n, size = work.system, work.scale, work.at.x.size, newton.movable.size
    rows, columns, values = system.matrix
    part = slice(system.jacobian_start, system.jacobian_end)
    values.fill(0.0)
    factors = scale[rows[part]] * scale[columns[part]]
    np.multiply(work.jacobian, factors, out=values[part], where=factors > 0)
    values[: scale.size] = 1.0
    values[n:size] = -_DEPENDENT_ROWS - newton.movable[n:]
    system.stored[:] = np.bincount(system.slots, values)
    b = np.bincount(bounds.index, bounds.sign * bounds.z, scale.size).astype(np.float64)
    b[:n] -= np.where(scale[:n], weight * work.at.g, 0.0)
    work.oracle.nfact += 1
    newton.y.fill(0.0)
    if not work.factor.factorise().zero:
        work.factor.solve(b)
        if np.abs(b[n:size]).max(initial=0.0) <= _LARGEST_ESTIMATE:
            newton.y[:] = b[n:size]


def centre(
    bounds: Bounds, point: Primal, multipliers: Vector, limits: Vector, error: float
) -> float:
    """Move a warm start near to the central path, and return the barrier parameter.

    `multipliers` are over w, positive at an upper bound, and `error` is the start's KKT error.
    """
    mu = min(max(_WARM_SHARE * error, _WARM_MU[0]), _WARM_MU[1])
    index, sign = bounds.index, bounds.sign
    z = np.maximum(-sign * multipliers[index], 0.0)
    least = np.minimum(mu / np.maximum(z, math.sqrt(mu)), _PUSH * (limits[1] - limits[0])[index])
    close = sign * (point.w[index] - bounds.limit) < least
    point.w[index[close]] = (bounds.limit + sign * least)[close]
    set_gaps(bounds, point)
    np.maximum(z, mu / point.gap, out=bounds.z)
    return mu
