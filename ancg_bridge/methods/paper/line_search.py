"""The backtracking search of the published methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.kernels import dot, norm
from ...linalg.matrices import Vector
from ...oracle import Oracle, Point, Stop
from .capped_cg import Direction


class Search(NamedTuple):
    """The accepted step theta^j, its point, and f at theta^0, ..., theta^j."""

    step_size: float
    x: Vector
    values: list[float]


def backtrack(
    oracle: Oracle,
    point: Point,
    d: Vector,
    theta: float,
    decrease: Callable[[float], float],
    first: float | None = None,
) -> Search:
    """Find the least j with f(x + theta^j d) < f(x) - decrease(theta^j).

    `first` is f(x + d), where the caller has it already.
    """
    values: list[float] = []
    step_size, previous = 1.0, point.x
    while True:
        x = point.x + step_size * d
        if np.array_equal(x, point.x) or step_size < 1e-100:
            raise Stop("no_progress", "no step along the search direction lowers f")
        if np.array_equal(x, previous):
            values.append(values[-1])
        else:
            values.append(oracle.value(x) if values or first is None else first)
        if values[-1] < point.f - decrease(step_size):
            return Search(step_size, x, values)
        step_size, previous = step_size * theta, x


def scale_by_curvature(direction: Direction, g: Vector) -> tuple[Vector, Vector]:
    """A downhill multiple of d whose length is its curvature, and H times it. sgn(0) is 1."""
    d, hd = direction.d, direction.product
    length = norm(d)
    factor = abs(dot(d / length, hd)) / length / length
    if dot(d, g) >= 0:
        factor = -factor
    return factor * d, factor * hd


def curvature_search(oracle: Oracle, point: Point, d: Vector, theta: float, eta: float) -> Search:
    """The search that both algorithms use along a direction of negative curvature."""
    squared = dot(d, d)
    return backtrack(oracle, point, d, theta, lambda t: eta / 2 * t * t * squared * norm(d))


def full_step(oracle: Oracle, point: Point, d: Vector) -> tuple[float, Point | None]:
    """f at x + d, and that point with its gradient unless f has risen."""
    x = point.x + d
    if np.array_equal(x, point.x):
        raise Stop("no_progress", "the Newton step is below the rounding of x")
    f = oracle.value(x)
    return f, oracle.point(x, f) if f <= point.f else None


def newton_search(
    oracle: Oracle, point: Point, d: Vector, theta: float, rate: float, first: float | None = None
) -> Search:
    """The search along a damped Newton direction; `rate` is eta times epsilon."""
    squared = dot(d, d)
    return backtrack(oracle, point, d, theta, lambda t: rate * t * squared, first)
