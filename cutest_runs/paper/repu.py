"""Single-layer RePU networks: minimise the mean of (max(a_i.x, 0)^p - b_i)^2."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ancg_bridge import Hessian, Matrix, Pattern, Problem
from ancg_bridge.linalg.matrices import Vector


class Data(NamedTuple):
    a: Vector
    b: Vector


def draw(n: int, m: int, random: np.random.Generator) -> Data:
    """a_i is standard normal, and b_i is the absolute value of a standard normal."""
    return Data(random.standard_normal((m, n)), np.abs(random.standard_normal(m)))


def problem(data: Data, p: float, name: str) -> Problem:
    a, b = data
    m, n = a.shape
    zero, rows = Matrix(Pattern(np.zeros(n + 1), [], (n, n)), np.empty(0)), Matrix.of(a)

    def objective(x: Vector) -> float:
        return float(np.mean((np.maximum(a @ x, 0) ** p - b) ** 2))

    def gradient(x: Vector) -> Vector:
        z = np.maximum(a @ x, 0)
        return (2 * p / m * (z**p - b) * z ** (p - 1)) @ a

    def hessian(x: Vector) -> Hessian:
        z = np.maximum(a @ x, 0)
        return Hessian(zero, rows, 2 * p / m * z ** (p - 2) * ((2 * p - 1) * z**p - (p - 1) * b))

    return Problem(objective, np.ones(n), gradient, hessian=hessian, name=name, trusted=True)
