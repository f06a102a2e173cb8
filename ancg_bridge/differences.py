"""Finite differences that stay inside the bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .linalg.matrices import Vector

_EPS = float(np.finfo(float).eps)


def partials(function: Callable[[Vector], Any], x: Vector, lower: Vector, upper: Vector) -> Vector:
    """The gradient or Jacobian to second order: central, or one-sided beside a bound.

    A fixed variable leaves no room to measure in, and gets zero.
    """
    centre = None
    columns = []

    def at(i: int, step: float) -> Any:
        point = x.copy()
        point[i] = min(max(x[i] + step, lower[i]), upper[i])
        return function(point)

    for i in range(x.size):
        step = _EPS ** (1 / 3) * max(1.0, abs(x[i]))
        below, above = x[i] - lower[i], upper[i] - x[i]
        if min(below, above) >= step:
            columns.append((at(i, step) - at(i, -step)) / (2 * step))
            continue
        centre = function(x) if centre is None else centre
        step = min(step, above / 2) if above >= below else -min(step, below / 2)
        if step == 0:
            columns.append(np.zeros_like(centre))
        else:
            columns.append((4 * at(i, step) - at(i, 2 * step) - 3 * centre) / (2 * step))
    return np.ascontiguousarray(np.array(columns).T)


def directional(
    gradient: Callable[[Vector], Vector],
    x: Vector,
    g: Vector,
    v: Vector,
    lower: Vector,
    upper: Vector,
    exact: bool = True,
) -> Vector:
    """H v from forward differences of `gradient`, whose value at x is g.

    Entries of v that would leave the box are differenced backwards, in a second call. A gradient
    that is not `exact` is noisier, and needs a longer step.
    """
    size = float(np.abs(v).max())
    if size == 0:
        return np.zeros_like(x)
    reach = 1.0 + float(np.abs(x) @ np.abs(v)) / float(np.abs(v).sum())
    step = _EPS ** (1 / 2 if exact else 1 / 3) * reach / size
    ahead = x + step * v
    blocked = (ahead < lower) | (ahead > upper)
    if not blocked.any():
        return (gradient(ahead) - g) / step
    forward = g if blocked.all() else gradient(np.where(blocked, x, ahead))
    behind = np.clip(np.where(blocked, x - step * v, x), lower, upper)
    return (forward - gradient(behind)) / step
