"""The line search of `ancg-plus`: Armijo's, with the gradient as the judge where f is too noisy."""

from __future__ import annotations

import math

from ...jit.compiling import inner
from ...jit.hooks import call
from ...linalg.kernels import EPS, Vector, dot, projected_norm
from .progress import BEGIN, RAISE, RECOVER, Action
from .workspace import Hooks, Workspace

_ARMIJO = 1e-4
# A predicted decrease below this many roundings of f is too few last digits for Armijo's test.
_RESOLVED = 10
# A rise up to this many is rounding for certain. A larger one must be shown to be.
_LAST_DIGITS = 4
# A simulated or ill-conditioned f can be wrong by this share of itself.
_DOUBT = 1e-6
# On a quadratic, a Newton step gains half of what its slope promises. A step that gains this much
# is worth extending, unless f is in doubt and it gains more than a straight line would.
_PROMISING, _SUSPECT = 0.6, 1.1
# A step that gains less than this share has gone far up the other side of a narrow valley. The next
# would only come back, so a shorter one is tried too.
_OVERSHOT = 0.25
# `noise` is a generous bound, so an extension can be judged from this share of it.
_VISIBLE = 0.1
# Newton's step on x^p needs a factor p - 1, so the extensions try each whole one up to here,
# and then double up to the limit.
_WHOLE_FACTORS, _LONGEST = 3.5, 1000
# Wolfe's bound on the slope beyond the minimum, which stands in for Armijo's test.
_WOLFE = 0.8
# Interpolation keeps between these shares of the last step size.
_SHORTEST_CUT, _LONGEST_CUT = 0.1, 0.7
# The shares where it has nothing to go by: f is not finite, f is all noise, or g is not finite.
_UNDEFINED_CUT, _BLIND_CUT, _SINGULAR_CUT = 0.2, 0.3, 0.5
# The most trials, and the most of those at which noise hides the decrease.
_TRIALS, _BLIND_TRIALS = 60, 5


class Line:
    """The model f + t slope + t^2 curvature / 2 along a direction d, and where to search from."""

    damping: float = 0.0
    slope: float = 0.0  # g.d
    curvature: float = 0.0  # d.Hd
    squared: float = 0.0  # d.Md
    first: float = 1.0
    noise: float = 0.0  # a change in f below this cannot be trusted
    epsilon: float = EPS  # the rounding unit of f


class Trial:
    """The last point whose gradient a search took."""

    f: float = 0.0
    gnorm: float = 0.0
    step_size: float = 0.0
    ratio: float = 0.0  # of the decrease to the model's; NaN where noise hid it


@inner
def move(x: Vector, t: float, d: Vector, lower: Vector, upper: Vector, out: Vector) -> bool:
    """Write x + t d, projected, to `out`, and say whether that differs from both x and `out`.

    A step to a bound lands on it exactly.
    """
    moved = changed = False
    for i in range(x.size):
        step = t * d[i]
        value = min(max(x[i] + step, lower[i]), upper[i])
        value = lower[i] if step <= lower[i] - x[i] else value
        value = upper[i] if step >= upper[i] - x[i] else value
        moved |= value != x[i]
        changed |= value != out[i]
        out[i] = value
    return moved and changed


@inner
def _cut(change: float, linear: float, quadratic: float) -> float:
    """The minimiser of the cubic with these first terms that ends at `change`, kept in range."""
    if change == math.inf:
        return _UNDEFINED_CUT
    cubic = change - linear - quadratic
    root = quadratic * quadratic - 3 * cubic * linear
    if cubic > 0 and root < math.inf:
        fraction = (math.sqrt(root) - quadratic) / (3 * cubic)
    else:
        fraction = -linear / (2 * (change - linear))
    return min(max(fraction, _SHORTEST_CUT), _LONGEST_CUT)


@inner
def _extend(hooks: Hooks, work: Workspace, first: float, f: float) -> tuple[float, float]:
    """Try 2, 3, 4, 8, ... times the step while f falls. Returns the best step size, and its f."""
    t = first
    while t < _LONGEST * first:
        longer = t + first if t < _WHOLE_FACTORS * first else 2 * t
        if not move(work.x, longer, work.d, work.lower, work.upper, work.trial_x):
            break
        value = call(hooks.value, hooks.keep_error)
        if value >= f:
            move(work.x, t, work.d, work.lower, work.upper, work.trial_x)
            break
        t, f = longer, value
        if math.isnan(f):
            break
    return t, f


@inner
def _shorten(
    hooks: Hooks, work: Workspace, t: float, f: float, share: float
) -> tuple[float, float]:
    """The better of the step size t and this share of it, and its f."""
    move(work.x, share * t, work.d, work.lower, work.upper, work.trial_x)
    value = call(hooks.value, hooks.keep_error)
    if not value >= f:
        return share * t, value
    move(work.x, t, work.d, work.lower, work.upper, work.trial_x)
    return t, f


@inner
def search(
    hooks: Hooks, work: Workspace, line: Line, trial: Trial,
    f0: float, gnorm: float, record: float, extrapolate: bool,
) -> Action:  # fmt: skip
    """Search from x along d. BEGIN means that `trial` and the trial vectors hold a new point.

    A step size t passes if  f(x + t d) - f0 <= armijo t g.d.  Where noise hides that decrease, it
    passes if the gradient is smaller or the slope meets Wolfe's test; and where f is in doubt, if
    the gradient halves its record. In no case may f rise by more than its rounding error.
    """
    t, blind, noise, rounded = line.first, 0, line.noise, line.epsilon * abs(f0)
    work.trial_x[0] = math.nan  # Forget the last search.
    for attempt in range(_TRIALS):
        fresh = move(work.x, t, work.d, work.lower, work.upper, work.trial_x)
        if blind == _BLIND_TRIALS or not fresh:
            break
        f = call(hooks.value, hooks.keep_error)
        change, linear, quadratic = f - f0, t * line.slope, t * t * line.curvature / 2
        lowered = change <= _ARMIJO * linear and -linear > _RESOLVED * rounded
        hidden = not lowered and -linear <= noise
        level = hidden and change <= noise
        doubtful = attempt == 0 and max(change, -linear) <= _DOUBT * abs(f0)
        promising = change < _PROMISING * linear and not (doubtful and change <= _SUSPECT * linear)
        if extrapolate and attempt == 0 and promising and -linear > _VISIBLE * noise:
            t, f = _extend(hooks, work, t, f)
        elif lowered and change > _OVERSHOT * linear and not doubtful and -linear > noise:
            t, f = _shorten(hooks, work, t, f, _cut(change, linear, quadratic))
            change, linear, quadratic = f - f0, t * line.slope, t * t * line.curvature / 2
        if math.isnan(f):
            return RAISE

        if lowered or level or doubtful:
            if math.isnan(call(hooks.gradient, hooks.keep_error)):
                return RAISE
            trial.f, trial.step_size, trial.ratio = f, t, math.nan
            trial.gnorm = projected_norm(work.trial_x, work.trial_g, work.lower, work.upper)
            if math.isnan(trial.gnorm):
                if math.isnan(call(hooks.bad_gradient, hooks.keep_error)):
                    return RAISE
                t *= _SINGULAR_CUT
                continue
            if lowered:
                if -linear > noise:
                    trial.ratio = change / (linear + quadratic) if linear + quadratic < 0 else 1.0
                return BEGIN
            if (doubtful and trial.gnorm <= record / 2) or (
                level and (trial.gnorm < gnorm or dot(work.trial_g, work.d) <= -_WOLFE * line.slope)
            ):
                if f - f0 <= _LAST_DIGITS * rounded:
                    return BEGIN
                rounding = call(hooks.rise_is_rounding, hooks.keep_error)
                if rounding:
                    return RAISE if math.isnan(rounding) else BEGIN
        blind += hidden
        t *= _BLIND_CUT if hidden else _cut(change, linear, quadratic)
    return RECOVER
