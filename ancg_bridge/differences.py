"""Finite differences that stay inside the bounds, with steps that suit each variable.

The first step is a fixed share of |x_i|. Where its three values show that it was too long for the
curvature, or too short for the noise in the function, it moves along a ladder of steps to where
two neighbours agree.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .linalg.matrices import Vector

_EPS = float(np.finfo(float).eps)
# Balances truncation against rounding for a function that varies on the scale of x.
_SHARE = _EPS ** (1 / 3)
_RUNG, _RUNGS = 8.0, 12
# A first or a second difference stands clear of the noise from these multiples of it.
_CLEAR_SLOPE, _CLEAR_SECOND = 1e8, 1e3
_LOST = 30.0
# Beyond these multiples of the noise, the function varies on a far shorter scale than x.
_STEEP, _CURVED = 1e-2 / _EPS, 1e-9 / _EPS
# A variable below this may be a zero that was missed, which says nothing about its scale.
_NEARLY_ZERO = 1e-2
# Two estimates agree if they differ by this share of the slopes within the step.
_AGREEMENT = 1e-6
# No noise is taken to exceed this share of the function's value.
_NOISIEST = 1e-4
# The step of a Hessian product, in steps of the differenced gradient.
_SECOND_STEP = 8.0
# A gradient is differenced as if each variable had at least this share of the mean size.
_LEAST_SIZE = 1e-3


class Partials(NamedTuple):
    """A gradient or Jacobian, the step of each variable, and the noise in the function's values.

    `lost` marks the entries whose differences hardly rise above that noise.
    """

    values: Vector
    steps: Vector
    noise: Any
    lost: Any


class _Sample(NamedTuple):
    """The slope and the second difference over one step, and the two values behind them."""

    step: Any
    slope: Any
    second: Any
    values: Any


def _quantum(values: Any) -> Any:
    """The lowest bit that any value has set, down the first axis.

    It reveals single precision, and the cancellation of large terms. Round numbers reveal nothing.
    """
    values = np.where(np.isfinite(values), values, 0.0)
    mantissa, exponent = np.frexp(values)
    digits = np.ldexp(mantissa, 53).astype(np.int64)
    lowest = np.where(digits, np.ldexp((digits & -digits).astype(float), exponent - 53), np.inf)
    lowest = lowest.min(axis=0)
    return np.where(lowest <= _NOISIEST * np.abs(values).max(axis=0), lowest, np.inf)


class _Stencil:
    """Samples a function along each axis: centrally, or on one side beside a bound."""

    def __init__(self, function: Callable[[Vector], Any], x: Vector, lower: Vector, upper: Vector):
        self.function, self.x, self.lower, self.upper = function, x, lower, upper
        self.centre = function(x)
        self.rounding = self.quantum = self.noise = 0.0 * self.centre

    def _at(self, i: int, step: float) -> Any:
        point = self.x.copy()
        point[i] = min(max(point[i] + step, self.lower[i]), self.upper[i])
        try:
            return self.function(point)
        except (ArithmeticError, ValueError):
            return self.centre * np.nan

    def sample(self, i: int, step: float) -> _Sample:
        x, centre = self.x[i], self.centre
        below, above = x - self.lower[i], self.upper[i] - x
        if min(below, above) >= step and (exact := (x + step) - x):
            ahead, behind = self._at(i, exact), self._at(i, -exact)
            slope = (ahead - behind) / (2 * exact)
            return _Sample(exact, slope, (ahead - centre) + (behind - centre), (ahead, behind))
        step = min(step, above / 2) if above >= below else -min(step, below / 2)
        if not (step := (x + step) - x):
            return _Sample(0.0, 0.0 * centre, 0.0 * centre, (centre, centre))
        near, far = self._at(i, step), self._at(i, 2 * step)
        slope = (4 * (near - centre) - (far - centre)) / (2 * step)
        return _Sample(abs(step), slope, (far - near) - (near - centre), (near, far))

    def learn_noise(self, values: Any) -> None:
        self.quantum = np.minimum(self.quantum, _quantum(np.array(values)))
        self.noise = np.maximum(self.rounding, np.where(self.quantum < np.inf, self.quantum, 0.0))

    def clear(self, sample: _Sample) -> Any:
        rise = abs(sample.slope) * sample.step
        return (rise > _CLEAR_SLOPE * self.noise) | (
            abs(sample.second) > _CLEAR_SECOND * self.noise
        )

    def _rung(self, i: int, step: float) -> _Sample:
        sample = self.sample(i, step)
        self.learn_noise(sample.values)
        return sample

    def _smooth(self, long: _Sample, short: _Sample) -> bool:
        """Whether the second difference falls with the step, unlike that of noise or a peak."""
        return bool(np.all(abs(short.second) <= abs(long.second) / 4 + 8 * self.noise))

    def _agree(self, long: _Sample, short: _Sample) -> bool:
        allowed = _AGREEMENT * (abs(short.slope) + _RUNG * abs(short.second) / short.step)
        gap = abs(long.slope - short.slope)
        close = (gap <= allowed + 2 * self.noise / short.step) & (gap < np.inf)
        return bool(np.all(close)) and self._smooth(long, short)

    def _shorten(self, i: int, first: _Sample) -> _Sample:
        """Go down until two steps agree. What noise explains instead is added to the noise."""
        long, least, best = first, np.inf, first
        for _ in range(_RUNGS):
            short = self._rung(i, long.step / _RUNG)
            if not short.step:
                break
            if self._agree(long, short):
                return short if np.any(self.clear(short)) else long
            gap = abs(long.slope - short.slope)
            vanished = not (np.any(short.slope) or np.any(short.second))
            jitter = gap * long.step if vanished else 4 * gap * short.step + abs(short.second)
            faint = vanished or np.all(jitter <= _NOISIEST * abs(self.centre) + self.noise)
            if np.max(gap) < least and self._smooth(long, short) and not vanished:
                least, best = np.max(gap), long
            elif faint and np.max(gap) < np.inf:
                self.rounding = self.noise = np.maximum(self.noise, jitter)
                break
            long = short
        return best

    def refine(self, i: int, sample: _Sample) -> _Sample:
        """A better sample of variable i than its first."""
        size = abs(self.x[i])
        if 0 < size < _NEARLY_ZERO and not np.all(self.clear(sample)):
            sample = self._shorten(i, self._rung(i, _SHARE))
        elif not size or np.any(self.clear(sample)) or not np.isfinite(sample.slope).all():
            sample = self._shorten(i, sample)
        for _ in range(_RUNGS):
            # Only a sign of life justifies a step beyond the variable's size.
            silent = not np.any(sample.slope) and _RUNG * sample.step >= max(size, 1.0)
            if silent or np.any(self.clear(sample)):
                break
            long = self._rung(i, _RUNG * sample.step)
            if long.step <= sample.step or not self._agree(long, sample):
                break
            sample = long
        return sample


def measure(function: Callable[[Vector], Any], x: Vector, lower: Vector, upper: Vector) -> Partials:
    """The gradient or Jacobian to second order. A fixed variable gets zero, and a step of zero."""
    with np.errstate(all="ignore"):
        stencil = _Stencil(function, x, lower, upper)
        size = np.abs(x)
        first = _SHARE * np.where(size > 1e-300, size, 1.0)
        samples = [stencil.sample(i, step) for i, step in enumerate(first)]
        steps, slopes, seconds, values = map(np.array, zip(*samples, strict=True))
        terms = size @ np.where(np.isfinite(slopes), np.abs(slopes), 0.0)
        stencil.rounding, stencil.quantum = _EPS * (abs(stencil.centre) + terms), np.inf
        stencil.learn_noise([stencil.centre, *values[:, 0], *values[:, 1]])

        per_row = steps.reshape((-1,) + (1,) * (slopes.ndim - 1))
        clear = stencil.clear(_Sample(per_row, slopes, seconds, None)).reshape(x.size, -1)
        gentle = (abs(slopes) * per_row <= _STEEP * stencil.noise) & (
            abs(seconds) <= _CURVED * stencil.noise
        )
        sound = np.where(size < _NEARLY_ZERO, clear.all(axis=1), clear.any(axis=1))
        sound &= gentle.reshape(x.size, -1).all(axis=1) & (size > 0)
        if np.isfinite(stencil.centre).all():
            for i in np.flatnonzero(~sound & (lower < upper)).tolist():
                sample = samples[i] if steps[i] else stencil.sample(i, upper[i] - lower[i])
                if sample.step:
                    steps[i], slopes[i], seconds[i], _ = stencil.refine(i, sample)
        lost = abs(slopes) * per_row + abs(seconds) <= _LOST * stencil.noise
    return Partials(np.ascontiguousarray(slopes.T), steps, stencil.noise, lost.T)


def partials(function: Callable[[Vector], Any], x: Vector, lower: Vector, upper: Vector) -> Vector:
    """The values of `measure`."""
    return measure(function, x, lower, upper).values


def second_differences(
    function: Callable[[Vector], float], x: Vector, at: Partials, lower: Vector, upper: Vector
) -> Callable[[Vector], Vector]:
    """Hessian products from values alone. Keeping the steps of `at` cancels their truncation."""

    def gradient(z: Vector) -> Vector:
        stencil = _Stencil(function, z, lower, upper)
        return np.array([stencil.sample(i, step).slope for i, step in enumerate(at.steps)])

    return products(gradient, x, at.values, _SECOND_STEP * at.steps, lower, upper)


def forward_steps(x: Vector) -> Vector:
    """For one-sided differences of an exact gradient."""
    size = np.abs(x)
    return _EPS**0.5 * np.maximum(size, _LEAST_SIZE * size.mean() or 1.0)


def products(
    gradient: Callable[[Vector], Vector],
    x: Vector,
    g: Vector,
    steps: Vector,
    lower: Vector,
    upper: Vector,
) -> Callable[[Vector], Vector]:
    """As `directional`, with no variable moved by more than its own step."""
    moves = (steps > 0) & (lower < upper)

    def times(v: Vector) -> Vector:
        length = (np.abs(v[moves]) / steps[moves]).max(initial=0.0)
        return _along(gradient, x, g, v, 1 / length, lower, upper) if length else np.zeros_like(x)

    return times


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

    A gradient that is not `exact` is noisier, and needs a longer step.
    """
    size = float(np.abs(v).max())
    if size == 0:
        return np.zeros_like(x)
    scale = 1.0 + float(np.abs(x) @ np.abs(v)) / float(np.abs(v).sum())
    return _along(
        gradient, x, g, v, _EPS ** (1 / 2 if exact else 1 / 3) * scale / size, lower, upper
    )


def _along(
    gradient: Callable[[Vector], Vector],
    x: Vector,
    g: Vector,
    v: Vector,
    step: float,
    lower: Vector,
    upper: Vector,
) -> Vector:
    """Entries of v that would leave the box are differenced backwards, in a second call."""
    ahead = x + step * v
    blocked = (ahead < lower) | (ahead > upper)
    if not blocked.any():
        return (gradient(ahead) - g) / step
    forward = g if blocked.all() else gradient(np.where(blocked, x, ahead))
    behind = np.clip(np.where(blocked, x - step * v, x), lower, upper)
    return (forward - gradient(behind)) / step
