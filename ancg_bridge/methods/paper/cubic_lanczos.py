"""Minimise the cubic model exactly on a growing Krylov subspace."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...jit.compiling import compiled
from ...linalg.kernels import EPS, dot, norm
from ...linalg.matrices import Vector
from ...oracle import Curvature

# The basis is stored, so this bounds the memory.
_MAX_VECTORS = 500


@compiled
def _diagonal_minimiser(values: Vector, g: Vector, weight: float) -> Vector:
    """The global minimiser when H is diagonal with rising `values`.

    It solves (H + shift I) s = -g with shift = weight |s| / 2. The unknown is the excess of the
    shift over its least value, which keeps its digits when it is tiny.
    """
    least = max(0.0, -values[0])
    gaps = values + least
    low, high = 1e-290, math.sqrt(weight / 2) * math.sqrt(norm(g))
    for _ in range(64):
        excess = math.sqrt(low) * math.sqrt(high)
        if weight / 2 * norm(g / (gaps + excess)) > least + excess:
            low = excess
        else:
            high = excess
    return -g / (gaps + high)


def lanczos_solver(
    hessian: Curvature, g: Vector, tolerance: float, max_steps: int
) -> Callable[[float], Vector]:
    """A function from the weight M to an approximate minimiser of g.s + s.Hs / 2 + M |s|^3 / 6.

    The subspace does not depend on M, so a second call reuses the products of the first.
    """
    from scipy.linalg import eigh_tridiagonal

    limit, size = min(g.size, max_steps, _MAX_VECTORS), norm(g)
    basis = np.array([g / size])
    diagonal: list[float] = []
    below: list[float] = []

    def extend(count: int) -> None:
        nonlocal basis
        start, end = len(diagonal), min(len(diagonal) + count, limit)
        basis = np.vstack([basis, np.zeros((end - start, g.size))])
        for k in range(start, end):
            w, known = hessian(basis[k]), basis[: k + 1]
            diagonal.append(dot(w, basis[k]))
            before = norm(w)
            for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality.
                w = w - (known @ w) @ known
            below.append(norm(w) if norm(w) > EPS * before else 0.0)
            if below[-1] == 0:
                break
            basis[k + 1] = w / below[-1]

    def minimiser(weight: float) -> Vector:
        while True:
            values, vectors = eigh_tridiagonal(diagonal, below[:-1])
            y = vectors @ _diagonal_minimiser(values, size * vectors[0], weight)
            if below[-1] * abs(y[-1]) <= tolerance or below[-1] == 0 or y.size == limit:
                return y @ basis[: y.size]
            # Solving costs more than a product, so the subspace grows by a quarter at a time.
            extend(1 + y.size // 4)

    extend(1)
    return minimiser
