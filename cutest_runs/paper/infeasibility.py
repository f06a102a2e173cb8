"""Infeasibility detection: minimise the mean of max(x.A_i x + b_i.x + c_i, 0)^p.

Reading the matrices is nearly all of the cost. They are therefore kept as lower triangles in single
precision, a quarter of their full size. Those entries define the problem; arithmetic is in double.
A point takes one pass, its Hessian a second, and products with that Hessian none.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ancg_bridge import Hessian, Matrix, Problem
from ancg_bridge.jit.compiling import compiled
from ancg_bridge.linalg.matrices import Vector, full_pattern

Triangles = NDArray[np.float32]
# Entries of the weighted sum that stay in the processor's cache while every matrix adds to them.
_BLOCK = 16_384


class Data(NamedTuple):
    triangles: Triangles
    b: Vector
    c: Vector


def draw(n: int, m: int, random: np.random.Generator) -> Data:
    """A_i = B_i B_i^T. The square B_i, b_i and c_i are standard normal."""
    lower = np.tri(n, dtype=bool)
    triangles = np.empty((m, n * (n + 1) // 2), dtype=np.float32)
    for triangle in triangles:
        root = random.standard_normal((n, n))
        triangle[:] = (root @ root.T)[lower]
    return Data(triangles, random.standard_normal((m, n)), random.standard_normal(m))


@compiled
def _products(triangles: Triangles, x: Vector) -> Vector:
    """Row i is A_i x."""
    out = np.zeros((len(triangles), x.size))
    for i in range(len(triangles)):
        y = out[i]
        for r in range(x.size):
            row, x_r, total = triangles[i, r * (r + 1) // 2 :], x[r], 0.0
            for j in range(r):
                total += row[j] * x[j]
                y[j] += row[j] * x_r
            y[r] = total + row[r] * x_r
    return out


@compiled
def _add_matrices(triangles: Triangles, weights: Vector, out: Vector) -> None:
    """Add the sum of weights_i A_i to the symmetric `out`."""
    total = np.zeros(triangles.shape[1])
    for start in range(0, total.size, _BLOCK):
        block = total[start : start + _BLOCK]
        for i in np.flatnonzero(weights):
            entries, weight = triangles[i, start:], weights[i]
            for k in range(block.size):
                block[k] += weight * entries[k]
    for r in range(len(out)):
        for j in range(r + 1):
            out[j, r] = out[r, j] = out[r, j] + total[r * (r + 1) // 2 + j]


def _keeping_last(function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    last: list[Any] = [None, None]

    def call(x: Vector) -> Any:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), function(x)
        return last[1]

    return call


def problem(data: Data, p: float, name: str) -> Problem:
    triangles, b, c = data
    m, n = b.shape

    @_keeping_last
    def violations(x: Vector) -> tuple[Vector, Vector]:
        """max(q_i, 0) for each quadratic q_i, and the gradients of the q_i."""
        ax = _products(triangles, x)
        return np.maximum((ax + b) @ x + c, 0), 2 * ax + b

    def objective(x: Vector) -> float:
        return float(np.mean(violations(x)[0] ** p))

    def gradient(x: Vector) -> Vector:
        q, slopes = violations(x)
        return (p / m * q ** (p - 1)) @ slopes

    @_keeping_last
    def hessian(x: Vector) -> Hessian:
        q, slopes = violations(x)
        rows = np.sqrt(p * (p - 1) / m * q[q > 0, None] ** (p - 2)) * slopes[q > 0]
        matrix = rows.T @ rows
        _add_matrices(triangles, 2 * p / m * q ** (p - 1), matrix)
        return Hessian(Matrix(full_pattern(n, n), matrix.ravel()))

    return Problem(objective, np.ones(n), gradient, hessian=hessian, name=name, trusted=True)
