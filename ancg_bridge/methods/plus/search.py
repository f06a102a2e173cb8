"""The line search of `ancg-plus`. It is compiled, and calls back for f and the gradient."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from ...linalg.compiling import compiled
from ...linalg.kernels import EPS, dot, projected_norm
from ...linalg.linking import call
from ...linalg.matrices import Vector
from ...oracle import Oracle, Point, not_finite
from ..base import Step
from .state import learn

FOUND, FAILED, RAISED, SINGULAR = 0, 1, 2, 3
_ARMIJO = 1e-4
# A simulated or ill-conditioned f can be wrong by this share of itself.
_DOUBT = 1e-6


@compiled
def move(x: Vector, t: float, d: Vector, lower: Vector, upper: Vector, out: Vector) -> bool:
    """Write x + t d, projected, to `out`, and say whether that changed `out`.

    A step to a bound lands on it exactly.
    """
    changed = False
    for i in range(x.size):
        step = t * d[i]
        value = min(max(x[i] + step, lower[i]), upper[i])
        value = lower[i] if step <= lower[i] - x[i] else value
        value = upper[i] if step >= upper[i] - x[i] else value
        changed |= value != out[i]
        out[i] = value
    return changed


@compiled
def _differs(a: Vector, b: Vector) -> bool:
    found = False
    for i in range(a.size):
        found |= a[i] != b[i]
    return found


@compiled
def _on_bound(x: Vector, lower: Vector, upper: Vector) -> bool:
    found = False
    for i in range(x.size):
        found |= (x[i] == lower[i]) != (x[i] == upper[i])
    return found


@compiled
def _extend(
    hooks: Any, x: Vector, d: Vector, space: Any, first: float, f: float
) -> tuple[float, float]:
    """Try 2, 3, 4, 8, ... times the step while f falls: Newton falls short on x^p."""
    lower, upper, trial, _ = space
    t = first
    while t < 1000 * first:
        longer = t + first if t < 3.5 * first else 2 * t
        if not move(x, longer, d, lower, upper, trial):
            break
        value = call(hooks[0], hooks[2])
        if math.isnan(value):
            return t, value
        if value >= f:
            move(x, t, d, lower, upper, trial)
            break
        t, f = longer, value
    return t, f


@compiled
def _shortening(change: float, linear: float, quadratic: float) -> float:
    """The minimiser of the cubic with these first terms that ends at `change`, kept in range."""
    if change == math.inf:
        return 0.2
    cubic = change - linear - quadratic
    root = quadratic * quadratic - 3 * cubic * linear
    if cubic > 0 and root < math.inf:
        fraction = (math.sqrt(root) - quadratic) / (3 * cubic)
    else:
        fraction = -linear / (2 * (change - linear))
    return min(max(fraction, 0.1), 0.7)


@compiled
def search(
    hooks: Any, space: Any, state: Any, x: Vector, d: Vector, here: Any, line: Any, noise: float
) -> int:
    """Search from x along d, and let `state` learn from it.

    `here` is f and the gradient norm at x. `line` is the damping, g.d, d.d, d.Hd and the first step
    size. On FOUND, `space` and `state` hold the new point. Where the decrease is below `noise`,
    f can only veto a step, and the gradient judges it.
    """
    s, (f0, gnorm), (lower, upper, trial, g) = state[0], here, space
    damping, slope, squared, bend, first = line
    t, blind = first, 0
    for attempt in range(60):
        fresh = move(x, t, d, lower, upper, trial)
        if blind > 4 or not _differs(trial, x) or (attempt and not fresh):
            break
        f = call(hooks[0], hooks[2])
        change, linear, quadratic = f - f0, t * slope, t * t * bend / 2
        lowered = change <= _ARMIJO * linear and -linear > 10 * EPS * abs(f0)
        hidden = not lowered and -linear <= noise
        doubtful = attempt == 0 and max(change, -linear) <= _DOUBT * abs(f0)
        # On a quadratic, a full Newton step gains half of what its slope promises.
        promising = change < 0.6 * linear and (not doubtful or change > 1.1 * linear)
        if s.extrapolate and attempt == 0 and promising and -linear > noise / 10:
            t, f = _extend(hooks, x, d, space, t, f)
        if math.isnan(f):
            return RAISED

        if lowered or doubtful or (hidden and change <= noise):
            if math.isnan(call(hooks[1], hooks[2])):
                return RAISED
            s.f, s.gnorm, s.step_size = f, projected_norm(trial, g, lower, upper), t
            if math.isnan(s.gnorm):
                # Roots and logarithms have no derivative at a bound of 0, but do just inside.
                if not _on_bound(trial, lower, upper):
                    return SINGULAR
                t *= 0.5
                continue
            flatter = hidden and change <= noise and (s.gnorm < gnorm or dot(g, d) <= -0.8 * slope)
            if lowered or flatter or (doubtful and s.gnorm <= s.record / 2):
                model = linear + quadratic
                ratio = (
                    math.nan
                    if -linear <= noise or not lowered
                    else change / model
                    if model < 0
                    else 1.0
                )
                learn(state, gnorm, damping, slope, squared, first, ratio)
                return FOUND
        blind += hidden
        t *= 0.3 if hidden else _shortening(change, linear, quadratic)
    return FAILED


class Searcher:
    """The buffers and callbacks that `search` works with, for one solve."""

    def __init__(self, oracle: Oracle, state: Any) -> None:
        self.oracle, self.state = oracle, state
        self.trial, self.g = trial, g = np.zeros(oracle.problem.n), np.empty(oracle.problem.n)
        self.space = (oracle.lower, oracle.upper, trial, g)
        self.raised: list[BaseException] = []
        self._alive = value, gradient, keep = (
            partial(oracle.value, trial),
            partial(oracle.write_gradient, trial, g),
            self.raised.append,
        )
        self.hooks = (id(value), id(gradient), id(keep))

    def failure(self, code: int) -> BaseException | None:
        """The exception that an exit code stands for, if any."""
        if code == RAISED:
            return self.raised.pop()
        return not_finite("The gradient", self.g) if code == SINGULAR else None

    def __call__(self, point: Point, d: Vector, line: Any, noise: float, kind: str) -> Step | None:
        here = (point.f, point.gnorm)
        code = search(self.hooks, self.space, self.state, point.x, d, here, line, noise)
        if code == FOUND:
            s = self.state[0]
            new = self.oracle.found(self.trial, float(s["f"]), self.g, float(s["gnorm"]))
            return Step(new, kind, float(s["step_size"]), float(s["gamma"]))
        if error := self.failure(code):
            raise error
        return None
