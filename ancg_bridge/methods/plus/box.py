"""The Newton step inside bounds: lower the damped model, fixing variables as they hit a bound.

The model is  q(s) = g.s + s.(H + lambda M)s / 2.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...jit.compiling import in_place, inner
from ...linalg.kernels import Mask, Vector, apply, dot, weighted
from .newton import NewtonSystem, Solution

# The most solves in one step. CG's are inexact, so that more of them would gain little.
_CG_ROUNDS, _FACTOR_ROUNDS = 3, 10
# The projected search: Armijo's share, and the factor that shortens a trial.
_ARMIJO, _CUT = 0.01, 3
# After this many trials it goes straight to the first bound, where q is sure to be lower.
_TRIALS = 12


class _Model(NamedTuple):
    """The step s so far, the gradient of q there and what is still free; then a trial's vectors."""

    step: Vector
    gradient: Vector
    free: Mask
    metric: Vector
    trial: Vector
    move: Vector
    product: Vector


@inner
def mark_free(x: Vector, g: Vector, lower: Vector, upper: Vector, free: Mask) -> None:
    """A variable is free unless the gradient holds it against a bound.

    No slope is no hold. A chain that starts on its bounds would else gain one link in each step.
    """
    for i in range(x.size):
        held = ((x[i] <= lower[i]) & (g[i] > 0)) | ((x[i] >= upper[i]) & (g[i] < 0))
        free[i] = (lower[i] < upper[i]) & (not held)


@inner
def leaves_box(x: Vector, d: Vector, lower: Vector, upper: Vector) -> bool:
    """Whether x + d reaches a bound that d moves towards."""
    found = False
    for i in range(x.size):
        found |= (d[i] != 0) & (
            (d[i] >= upper[i] - x[i]) if d[i] > 0 else (d[i] <= lower[i] - x[i])
        )
    return found


@in_place
def _first_hit(x: Vector, s: Vector, w: Vector, lower: Vector, upper: Vector) -> float:
    """The largest t for which x + s + t w stays in the box."""
    t = math.inf
    for i in range(s.size):
        if w[i] != 0:
            t = min(t, ((upper[i] if w[i] > 0 else lower[i]) - x[i] - s[i]) / w[i])
    return t


@in_place
def _project(x: Vector, t: float, w: Vector, lower: Vector, upper: Vector, model: _Model) -> None:
    """Write the projection of s + t w as the trial, and the move to it."""
    for i in range(x.size):
        s, limit = model.step[i], (upper[i] if w[i] > 0 else lower[i]) - x[i]
        model.trial[i] = limit if w[i] != 0 and (limit - s) / w[i] <= t else s + t * w[i]
        model.move[i] = model.trial[i] - s


@in_place
def _accept(
    x: Vector, w: Vector, lower: Vector, upper: Vector, damping: float, model: _Model
) -> float:
    """Take the move, and return the norm of the model's gradient on what is still free."""
    total = 0.0
    for i in range(x.size):
        model.step[i] = model.trial[i]
        model.gradient[i] += model.product[i] + damping * model.metric[i] * model.move[i]
        if w[i] != 0 and model.step[i] == (upper[i] if w[i] > 0 else lower[i]) - x[i]:
            model.free[i] = False
        total += model.gradient[i] ** 2 if model.free[i] else 0.0
    return math.sqrt(total)


@in_place
def _projected_search(
    h: Any, x: Vector, w: Vector, lower: Vector, upper: Vector,
    hit: float, damping: float, model: _Model,
) -> tuple[float, int]:  # fmt: skip
    """Backtrack on q along the projection of s + t w, but not past the first bound, at `hit`."""
    t, products, move = 1.0, 0, model.move
    while True:
        _project(x, t, w, lower, upper, model)
        apply(h, move, model.product)
        products += 1
        slope = dot(model.gradient, move)
        curvature = dot(move, model.product) + damping * weighted(move, model.metric, move)
        if t <= hit or (slope < 0 and slope + curvature / 2 <= _ARMIJO * slope):
            return _accept(x, w, lower, upper, damping, model), products
        t = max(t / _CUT, hit) if products < _TRIALS else hit


def box_step(system: NewtonSystem, solution: Solution, tolerance: float) -> Solution:
    """Turn the `solution` on the free variables into a step that stays in the box.

    Its kind is "bounds" if one was in the way.
    """
    work, (w, damping, kind) = system.work, solution
    x, lower, upper, s = work.x, work.lower, work.upper, np.zeros(w.size)
    hit = _first_hit(x, s, w, lower, upper)
    if hit > 1:
        return solution
    trial, move, product = np.empty((3, x.size))
    model = _Model(s, work.g.copy(), work.free.copy(), work.metric, trial, move, product)
    for rounds in range(1, _FACTOR_ROUNDS + 1):
        left, _ = system.hessian.call(_projected_search, x, w, lower, upper, hit, damping, model)
        limit = _CG_ROUNDS if kind in ("cg", "curvature") else _FACTOR_ROUNDS
        if left <= tolerance or rounds >= limit:
            break
        w, damping, kind = system.solve(model.gradient, model.free, damping, tolerance)
        hit = _first_hit(x, s, w, lower, upper)
        if hit > 1:
            s += w
            break
    return Solution(s, damping, "bounds")
