"""Measure the relative error of a point."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..linalg.matrices import NO_ROWS, Vector
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point
from ..scaling.curvature import Magnitudes
from .floors import Floors
from .formula import errors
from .newton import newton_step

# The Newton step passes if its relative length times the first weight does, or its decrement over
# sqrt(F) times the second.
_STEP, _DECREMENT = 1e-3, 1e2
# A slope is negligible if it passes beside this share of the objective's typical size.
NEGLIGIBLE = 1e-2
# Noise in finite differences excuses a slope of this many times its estimate...
_NOISE = 10.0
# ...unless it exceeds this share of the terms, and so could hide anything.
_HIDING = 1e-2


class Error(NamedTuple):
    """The worst relative errors, those of each variable and row, and what they rest on.

    newton: that of the Newton step, if no constraint is active. size_f: F in docs/stopping.md.
    noisy: whether the noise in finite differences could hide anything.
    flat: whether there is a variable that f does not depend on to second order.
    """

    optimality: float
    newton: float
    violation: float
    noisy: bool
    variables: Vector
    rows: Vector
    size_f: float
    flat: bool
    curvature: Magnitudes | None

    @property
    def worst(self) -> float:
        return max(self.optimality, self.newton, self.violation)


def measure(oracle: Oracle, point: Point, floors: Floors, curvature: Magnitudes | None) -> Error:
    """Without the `curvature`, the errors of the variables may come out too large."""
    x, g, lower, upper = point.x, point.g, oracle.lower, oracle.upper
    y, c, r = point.duals(oracle.problem.m)
    rows: Any = point.limits if isinstance(point, KktPoint) else None
    pattern, data = point.jacobian if isinstance(point, KktPoint) else NO_ROWS
    s, t, variables = np.full(x.size, floors.x), np.empty(x.size), np.empty(x.size)
    noise = np.zeros(x.size)
    diagonal, curved = (curvature.diagonal, curvature.terms) if curvature else (noise, noise)
    if not oracle.exact_gradient:
        _, steps, level, _ = oracle.measured(x)
        noise = np.where(steps > 0, _NOISE * level / steps, 0.0)
    violations = np.empty(y.size)
    size_f, optimality, violation, flat, active = errors(
        x, g, r, lower, upper, pattern.indptr, pattern.indices, data, c, y,
        rows.lower if rows else y, rows.upper if rows else y, diagonal, curved, noise,
        floors.f, NEGLIGIBLE * floors.f, floors.share, s, t, variables, violations,
    )  # fmt: skip
    newton, noisy = 0.0, False
    if not oracle.exact_gradient:
        noisy = bool(np.any((noise > _NOISE * _HIDING * t) & (oracle.measured(x).lost | (g != 0))))
        optimality = math.inf if noisy else optimality
    del t  # The Newton step is where a matrix-free solve holds the most vectors.
    if not (active or floors.lost) and 0 < optimality < math.inf:
        curvature = curvature or Magnitudes(oracle, point)
        # A valley hides from any test of one variable.
        d = newton_step(oracle, point, curvature, size_f)
        decrement = math.sqrt(max(abs(g @ d) - noise @ np.abs(d), 0.0) / size_f)
        length = float(np.max(np.abs(d) / s, where=s > 0, initial=0.0))
        newton = min(_STEP * length, _DECREMENT * decrement)
    return Error(
        optimality, newton, violation, noisy, variables, violations, size_f, flat, curvature
    )
