"""The Powell-Hestenes-Rockafellar term, for constraints lower <= c <= upper.

    P(c) = sum_i  rho_i / 2 dist(c_i + y_i / rho_i, [lower_i, upper_i])^2 - y_i^2 / (2 rho_i)

Its gradient is the multipliers that c implies. Its second derivative is rho_i where the distance is
not zero, and 0 elsewhere.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...jit.compiling import compiled, in_place
from ...linalg.kernels import Indices, Vector

# A first trial need not be exact: the model's slope may keep this share of its size.
_ACCURACY = 1e-3
# Enough for bisection alone to exhaust the digits of a step size.
_ITERATIONS = 60


class Penalty(NamedTuple):
    y: Vector
    rho: Vector
    lower: Vector
    upper: Vector


@in_place
def penalise(
    c: Vector, y: Vector, rho: Vector, lower: Vector, upper: Vector,
    implied: Vector, weights: Vector,
) -> float:  # fmt: skip
    """P(c), in a form without cancellation. Its derivatives go to `implied` and `weights`."""
    total = 0.0
    for i in range(c.size):
        shifted = c[i] + y[i] / rho[i]
        if lower[i] < shifted < upper[i]:
            total -= y[i] * y[i] / (2 * rho[i])
            implied[i] = weights[i] = 0.0
        else:
            residual = c[i] - (lower[i] if shifted <= lower[i] else upper[i])
            total += residual * (y[i] + rho[i] * residual / 2)
            implied[i], weights[i] = y[i] + rho[i] * residual, rho[i]
    return total


@compiled
def minimise_along(
    penalty: Penalty, c: Vector, indptr: Indices, indices: Indices, data: Vector,
    d: Vector, first: float, slope: float, curvature: float,
) -> tuple[float, float]:  # fmt: skip
    """Minimise the model along d, with each inequality switching where its tangent says.

        m(t) = t slope + t^2 curvature / 2 + P(c + t J d) - (P's quadratic model at c)

    This is Newton's method on m', kept in a bracket. J comes as its compressed rows. Returns the
    step, at most `first`, and the curvature of a parabola with the model's value there.
    """
    y, rho, lower, upper = penalty
    scratch = np.empty((6, c.size))
    rate, moved, implied, weights = scratch[0], scratch[1], scratch[2], scratch[3]
    new_implied, new_weights = scratch[4], scratch[5]
    for i in range(c.size):
        rate[i] = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            rate[i] += data[k] * d[indices[k]]
    base = penalise(c, y, rho, lower, upper, implied, weights)
    low, high, t, flat = 0.0, first, first, -_ACCURACY * slope
    for attempt in range(_ITERATIONS):
        for i in range(c.size):
            moved[i] = c[i] + t * rate[i]
        extra = penalise(moved, y, rho, lower, upper, new_implied, new_weights) - base
        derivative, second, switched = slope + t * curvature, curvature, False
        for i in range(c.size):
            extra -= t * rate[i] * (implied[i] + t * weights[i] * rate[i] / 2)
            derivative += rate[i] * (new_implied[i] - implied[i] - t * weights[i] * rate[i])
            second += (new_weights[i] - weights[i]) * rate[i] ** 2
            switched |= new_weights[i] != weights[i]
        if attempt == 0 and (derivative <= 0 or not switched):
            return first, curvature
        if 0 <= derivative <= flat or (abs(derivative) <= flat and switched):
            break
        low, high = (low, t) if derivative > 0 else (t, high)
        t -= derivative / second
        if not low < t < high:
            t = (low + high) / 2
    return t, curvature + 2 * extra / (t * t)
