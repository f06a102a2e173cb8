"""Preconditioned CG for (H + shift diag(metric)) y = -g on the free variables."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ..jit.compiling import in_place
from .kernels import Mask, Vector, apply, dot

# The exits of a Krylov loop, as `Curvature.run` reads them.
NOT_FINITE, UNFINISHED, SOLVED, CURVED = -1, 0, 1, 2
# A diagonal entry counts as at least this share of the largest, which keeps its inverse finite.
_LEAST_ENTRY = 1e-30


class Krylov(NamedTuple):
    """The iterate y, the residual r, the direction p, scratch space, and r.z as one entry."""

    y: Vector
    r: Vector
    p: Vector
    scratch: Vector
    rz: Vector


@in_place
def _add_shift(p: Vector, hp: Vector, shift: float, metric: Vector, free: Mask) -> float:
    curvature = 0.0
    for i in range(p.size):
        shifted = hp[i] + shift * metric[i] * p[i]
        hp[i] = shifted if free[i] else 0.0
        curvature += p[i] * hp[i]
    return curvature


@in_place
def _advance(alpha: float, p: Vector, hp: Vector, y: Vector, r: Vector) -> float:
    squared = 0.0
    for i in range(p.size):
        y[i] += alpha * p[i]
        r[i] += alpha * hp[i]
        squared += r[i] * r[i]
    return squared


@in_place
def _turn(beta: float, z: Vector, free: Mask, p: Vector) -> None:
    for i in range(p.size):
        turned = beta * p[i] - z[i]
        p[i] = turned if free[i] else 0.0


@in_place
def begin(g: Vector, free: Mask, krylov: Krylov) -> None:
    y, r, p, _, rz = krylov
    rz[0] = 1.0
    for i in range(g.size):
        y[i], r[i], p[i] = 0.0, g[i] if free[i] else 0.0, 0.0


@in_place
def jacobi(diagonal: Vector, shift: float, metric: Vector, free: Mask, out: Vector) -> None:
    """The inverse of |diagonal| + shift metric. A zero tells no scale, so it takes the largest."""
    largest = 0.0
    for value in diagonal:
        largest = max(largest, abs(value))
    for i in range(out.size):
        size = max(abs(diagonal[i]), _LEAST_ENTRY * largest) if diagonal[i] else largest
        out[i] = 1 / (size + shift * metric[i]) if largest and free[i] else 1.0


@in_place
def iterate(
    h: Any, steps: int, krylov: Krylov, inverse: Any,
    shift: float, metric: Vector, free: Mask, tolerance: float,
) -> tuple[int, int]:  # fmt: skip
    """Make up to `steps` products with the shifted matrix A; see `Curvature.run`.

    z = inverse r,  p <- (r.z / last r.z) p - z,  alpha = r.z / p.Ap,  y += alpha p,  r += alpha Ap.
    On CURVED, p.Ap <= 0.
    """
    y, r, p, scratch, last = krylov
    for made in range(1, steps + 1):
        apply(inverse, r, scratch)
        rz = dot(r, scratch)
        if not rz > 0.0:
            return SOLVED, made - 1
        _turn(rz / last[0], scratch, free, p)
        apply(h, p, scratch)
        last[0], curvature = rz, _add_shift(p, scratch, shift, metric, free)
        if not math.isfinite(curvature):
            return NOT_FINITE, made
        if curvature <= 0.0:
            return CURVED, made
        if _advance(rz / curvature, p, scratch, y, r) <= tolerance * tolerance:
            return SOLVED, made
    return UNFINISHED, steps
