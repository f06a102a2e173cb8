"""The Newton step at a point that may be a solution. A valley hides from any test of one variable.

Negative curvature counts as positive, and none as less than the rounding error of the diagonal.
"""

from __future__ import annotations

import numpy as np

from ..linalg.kernels import EPS
from ..linalg.matrices import Hessian, Vector
from ..oracle import Curvature
from .sizes import Bends

_LEAST_BEND = 50 * EPS
# Up to this many variables, an eigendecomposition costs less than CG in the interpreter.
_DENSE = 40
_CG_STEPS = 40


def _dense(hessian: Hessian, n: int) -> Vector:
    pattern, data = hessian.sparse
    if hessian.weights.size or pattern.full:
        return hessian.toarray()
    dense = np.zeros((n, n))
    dense[pattern.entry_rows(), pattern.indices] = data
    return dense


def _conjugate_gradients(hessian: Curvature, scale: Vector, r: Vector, enough: float) -> Vector:
    d, p, left = np.zeros(r.size), r, float(r @ r)
    for _ in range(_CG_STEPS):
        if not left > _LEAST_BEND * enough:
            break
        product = scale * hessian(scale * p) + _LEAST_BEND * p
        bend = p @ product
        d += left / abs(bend) * p
        if not bend > 0:
            break
        r = r - left / bend * product
        left, before = float(r @ r), left
        p = r + left / before * p
    return d


def newton_step(g: Vector, hessian: Bends, room: Vector, enough: float) -> Vector:
    """H^-1 g on the variables that have the room to move. A gain below `enough` may be missed."""
    diagonal, curvature = hessian.diagonal, hessian.curvature
    scale = np.where(np.abs(g) < room * diagonal, diagonal**-0.5, 0.0)
    if curvature.matrix is None or g.size > _DENSE:
        return scale * _conjugate_gradients(curvature, scale, scale * g, enough)
    values, vectors = np.linalg.eigh(_dense(curvature.matrix, g.size) * scale * scale[:, None])
    return scale * (vectors @ ((scale * g) @ vectors / (np.abs(values) + _LEAST_BEND)))
