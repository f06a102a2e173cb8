"""The Newton step at a point that may be a solution. A valley hides from any test of one variable.

Negative curvature counts as positive, and none as less than the rounding error of the diagonal.
"""

from __future__ import annotations

import numpy as np

from ..linalg.kernels import EPS
from ..linalg.matrices import Hessian, Vector
from ..oracle import Curvature, Oracle, Point
from ..scaling.curvature import Magnitudes

_LEAST_CURVATURE = 50 * EPS
# Up to this many variables, an eigendecomposition costs less than CG in the interpreter.
_DENSE = 40
_CG_STEPS = 40
# CG may miss a gain of this share of F, which is the least that the test minds.
_UNSEEN = 1e-20


def _dense(hessian: Hessian, n: int) -> Vector:
    """`toarray` would load compiled code that allocates, which takes longer than a small solve."""
    pattern, data = hessian.sparse
    if hessian.weights.size or pattern.full:
        return hessian.toarray()
    dense = np.zeros((n, n))
    dense[pattern.entry_rows(), pattern.indices] = data
    return dense


def _conjugate_gradients(hessian: Curvature, scale: Vector, r: Vector, enough: float) -> Vector:
    d, p, left = np.zeros(r.size), r, float(r @ r)
    for _ in range(_CG_STEPS):
        if not left > _LEAST_CURVATURE * enough:
            break
        product = scale * hessian(scale * p) + _LEAST_CURVATURE * p
        curved = p @ product
        d += left / abs(curved) * p
        if not curved > 0:
            break
        r = r - left / curved * product
        left, before = float(r @ r), left
        p = r + left / before * p
    return d


def newton_step(oracle: Oracle, point: Point, sizes: Magnitudes, size_f: float) -> Vector:
    """H^-1 g, on the variables that are far enough from their bounds to take their own step."""
    x, g, diagonal, curvature = point.x, point.g, sizes.diagonal, sizes.hessian
    inside = np.abs(g) < np.where(g > 0, x - oracle.lower, oracle.upper - x) * diagonal
    scale = np.where(inside, diagonal**-0.5, 0.0)
    if curvature.matrix is None or g.size > _DENSE:
        return scale * _conjugate_gradients(curvature, scale, scale * g, _UNSEEN * size_f)
    scaled = _dense(curvature.matrix, g.size) * scale * scale[:, None]
    values, vectors = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0.0))
    return scale * (vectors @ ((scale * g) @ vectors / (np.abs(values) + _LEAST_CURVATURE)))
