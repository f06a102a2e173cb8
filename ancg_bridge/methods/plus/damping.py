"""The damping lambda = sqrt(gamma |g|), and how each step adapts it."""

from __future__ import annotations

import math

from ...jit.compiling import inner
from .search import Line, Trial

# So small that the first step is Newton's, wherever that exists.
_FIRST_GAMMA = 1e-30
# A gamma that cannot fall starts where the paper's analysis allows.
_FIRST_RISING_GAMMA = 1.0
# These keep the damping and its square finite and above zero.
_LEAST_DAMPING, _LARGEST_GAMMA = 1e-150, 1e300
# A nearly singular Hessian can give a step of any length. Beyond this many radii it would only
# cost backtracking, or overflow.
_LONGEST_STEP = 400
# As in trust regions: a step must gain this share of the model's decrease to count as good, and is
# excellent this close to all of it.
_GOOD, _EXCELLENT = 0.25, 0.05
# Gamma is a square, so these lower the damping about 7 and 30 times: Newton's rate returns soon.
_FALL, _FAST_FALL = 50, 1000
# From this many poor steps in a row, each doubles it. They could else go to and fro for ever.
_POOR, _RISE = 3, 4
# A corrector follows a step that raised the gradient by this factor, once this many steps have
# set no record. Quick solves would only lose a step to it.
_OVERSHOOT, _SLOW = 10, 8
# Its damping, as a share of the curvature that the rise in the gradient shows: enough to stop
# moves along the valley, but not those across it.
_CORRECTOR = 0.1
# A change of metric can stretch lengths by about the root of the diagonal's spread.
_METRIC_STRETCH = 1e3


class Damping:
    """All that sets the length of a step."""

    gamma: float = _FIRST_GAMMA
    may_fall: bool = True
    may_correct: bool = True
    radius: float = 0.0  # the length of recent steps
    corrector: float = 0.0  # a damping for the next step alone
    record: float = math.inf  # that of `Progress`, and the steps since it was set
    slow_steps: int = 0
    poor_steps: int = 0  # in a row
    last_shift: float = 0.0  # the damping that the last indefinite Hessian needed
    shifted_steps: int = 0  # steps in a row that only such a shift kept short
    probe_after: int = 10  # It doubles, so probes cost a vanishing share of a long solve.


def configure(damping: Damping, may_fall: bool, may_correct: bool) -> None:
    damping.may_fall, damping.may_correct = may_fall, may_correct
    if not may_fall:
        damping.gamma = _FIRST_RISING_GAMMA


def restart(damping: Damping, gamma: float | None) -> None:
    """Prepare for a new objective, with a new gamma if that is allowed."""
    damping.corrector, damping.slow_steps = 0.0, 0
    if gamma is not None:
        damping.gamma = gamma if damping.may_fall else max(gamma, damping.gamma)


@inner
def change_metric(damping: Damping) -> None:
    """What was learnt in one norm says little in the other."""
    damping.last_shift = damping.corrector = 0.0
    damping.radius *= _METRIC_STRETCH
    if damping.may_fall:
        damping.gamma = _FIRST_GAMMA


@inner
def next_damping(damping: Damping, gnorm: float) -> float:
    return max(math.sqrt(damping.gamma * gnorm), _LEAST_DAMPING, damping.corrector)


@inner
def first_step_size(damping: Damping, squared: float) -> float:
    """The step size to try along a direction of this squared length."""
    return min(1.0, _LONGEST_STEP * damping.radius / math.sqrt(squared))


@inner
def note_shift(damping: Damping, shift: float, factorisations: int) -> None:
    """More than one factorisation means that H + lambda M was indefinite, and needed `shift`."""
    if factorisations > 1:
        damping.last_shift = shift
        damping.shifted_steps += 1
    else:
        damping.shifted_steps = 0


@inner
def probe_is_due(damping: Damping) -> bool:
    """The gradient may have no part along the negative curvature, so no step would remove it."""
    if damping.shifted_steps < damping.probe_after:
        return False
    damping.shifted_steps, damping.probe_after = 0, 2 * damping.probe_after
    return True


@inner
def adapt(damping: Damping, line: Line, trial: Trial, gnorm: float, record: float) -> None:
    """Learn from the search along `line` that ended at `trial`. `gnorm` is from before the step."""
    if record != damping.record:
        damping.record, damping.slow_steps = record, 0
    if damping.corrector:
        damping.corrector = 0.0
        return
    t, first, ratio = trial.step_size, line.first, trial.ratio
    length = t * math.sqrt(line.squared)
    damping.slow_steps += 1
    damping.poor_steps = damping.poor_steps + 1 if ratio <= _GOOD else 0
    if damping.may_correct and damping.slow_steps > _SLOW and trial.gnorm > _OVERSHOOT * gnorm:
        # The step left the floor of a curved valley, where the Hessian misleads. One strongly
        # damped step moves only across the valley, and the next can again be long.
        damping.corrector = _CORRECTOR * trial.gnorm / length

    if t < first and not math.isnan(ratio):
        # Adding (1/t - 1/first) |g.d| / d.Md to the damping would have shortened d as the search
        # did. Half of that is added, since the next point is usually easier.
        raised = line.damping + 0.5 * (1 / t - 1 / first) * -line.slope / line.squared
        damping.gamma = min(raised * raised / gnorm, _LARGEST_GAMMA)
        damping.radius, damping.shifted_steps = length, 0
        return
    if damping.poor_steps >= _POOR:
        damping.gamma = min(_RISE * damping.gamma, _LARGEST_GAMMA)
    elif damping.may_fall and not damping.poor_steps:
        damping.gamma /= _FAST_FALL if t > first or abs(ratio - 1) < _EXCELLENT else _FALL
    if t > first:
        damping.last_shift *= first / t
    damping.radius = max(length, damping.radius / 2)
