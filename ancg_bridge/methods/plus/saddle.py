"""Look for negative curvature, and step along what is found."""

from __future__ import annotations

import numpy as np

from ...jit.compiling import in_place
from ...linalg.kernels import Mask, Vector, diagonal, dot, norm
from ...linalg.lanczos import negative_curvature
from ...oracle import Oracle, Point
from .newton import NewtonSystem
from .search import move

# A gradient entry this many times the projected norm can only be that of an active bound.
_PRESSED = 10
# Equilibration treats a diagonal entry as at least this share of the diagonal's norm.
_LEAST_ENTRY = 1e-8
# A step must gain more than this many roundings of f, and this share of what curvature promises.
_NOISE, _SUFFICIENT = 100, 0.01
# The factor that shortens a trial, and the shortest.
_CUT, _SHORTEST = 3, 1e-12

_move = in_place(move)


@in_place
def _mark_inactive(g: Vector, lower: Vector, upper: Vector, gnorm: float, out: Mask) -> None:
    """True for each variable, unless it is fixed or pressed against a bound."""
    for i in range(g.size):
        out[i] = (lower[i] < upper[i]) & (abs(g[i]) <= _PRESSED * gnorm)


def _leave(oracle: Oracle, point: Point, d: Vector, curvature: float) -> tuple[Point, float] | None:
    """Step along the unit vector d, if the gain  -curvature t^2 / 2  is more than gtol explains."""
    if dot(point.g, d) > 0:
        d = -d
    noise = _NOISE * oracle.problem.epsilon * abs(point.f)
    t = max(1.0, dot(np.abs(d), np.abs(point.x)))
    while (promised := -curvature * t * t / 2) > max(oracle.gtol * t, noise) and t > _SHORTEST:
        for signed in (t, -t) if oracle.bounded else (t,):
            x = point.x.copy()
            if _move(point.x, signed, d, oracle.lower, oracle.upper, x):
                f = oracle.value(x)
                if point.f - f > max(_SUFFICIENT * promised, oracle.gtol * t, noise):
                    return oracle.point(x, f), t
        t /= _CUT
    return None


def escape(system: NewtonSystem, point: Point, seed: int) -> tuple[Point, float] | None:
    """A lower point along negative curvature and its distance, or None if none is found.

    `system` holds the Hessian at `point`. A cheap factor may show at once that there is none.
    """
    oracle, hessian, n = system.oracle, system.hessian, point.x.size
    inactive = np.empty(n, dtype=bool)
    _mark_inactive(point.g, oracle.lower, oracle.upper, max(oracle.gtol, point.gnorm), inactive)
    if system.beats_lanczos and system.is_definite(inactive):
        return None
    scale = inactive.astype(float)
    if hessian.arrays is not None:
        # A unit diagonal keeps the inertia, and lets few steps see soft directions.
        entries = np.abs(diagonal(hessian.arrays))
        if (floor := _LEAST_ENTRY * norm(entries)) > 0:
            scale /= np.sqrt(np.maximum(entries, floor))
    d = negative_curvature(hessian.call, scale, seed)
    return None if d is None else _leave(oracle, point, d, dot(d, hessian(d)))
