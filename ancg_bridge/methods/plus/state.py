"""What `ancg-plus` remembers between steps, and the rules that update it.

It is one record, so that compiled and interpreted code share it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...linalg.compiling import compiled
from ...linalg.kernels import EPS

# A change in f below this share of |f| may be rounding.
NOISE = 1000 * EPS
CARRY_ON, SAFEGUARD, UNSTICK, PROBE, GIVE_UP = range(5)
# So small that the first step is Newton's, wherever that exists.
FIRST_GAMMA = 1e-30
_STALLS = 40
_SLOW = 8

_FIELDS = {
    "gamma": FIRST_GAMMA,  # the regularisation constant
    "reach": 0.0,  # the length of recent steps
    "convexity": 0.0,  # the damping that the last indefinite Hessian needed
    "settling": 0.0,  # a damping for the next step alone
    "since_record": 0.0,
    "held_back": 0.0,  # steps in a row that only the convexity kept short
    "probe_at": 10.0,
    # The norm of the damping: see metric.py.
    "age": 0.0,
    "switch_at": 20.0,
    "scaled": 0.0,
    # The outcome of the last line search.
    "f": 0.0,
    "gnorm": 0.0,
    "step_size": 0.0,
    # Progress of any size.
    "lowest": math.inf,
    "flattest": math.inf,
    "stalls": 0.0,
    # The safeguard's round: see safeguard.py.
    "record": math.inf,
    "level": math.inf,
    "round": 0.0,
    "rate": 0.0,
    # The options that compiled code needs.
    "patience": 0.0,
    "extrapolate": 1.0,
    "gamma_falls": 1.0,
    "settle": 1.0,
}
_RECORD = np.dtype([(name, float) for name in _FIELDS])
_INITIAL = np.array(list(_FIELDS.values())).tobytes()


def new_state() -> Any:
    """An array of one record. NumPy would copy one field by field, which is far slower."""
    return np.frombuffer(bytearray(_INITIAL), _RECORD)


@compiled
def forget(state: Any) -> None:
    """Drop the records of progress, for a new objective or after leaving a saddle."""
    s = state[0]
    s.lowest = s.flattest = s.record = s.level = math.inf
    s.stalls = s.round = s.since_record = s.settling = 0.0


@compiled
def assess(state: Any, f: float, gnorm: float) -> int:
    """Enter a new iterate in the records, and say what kind of step it needs."""
    s = state[0]
    if f < s.lowest - NOISE * abs(f):
        s.lowest, s.flattest, s.stalls = f, gnorm, 0.0
    elif gnorm < 0.9 * s.flattest:
        s.flattest, s.stalls = gnorm, 0.0
    else:
        s.stalls += 1

    if gnorm <= s.record / 2:
        s.record, s.level, s.round, s.since_record = gnorm, f, 0.0, 0.0
    elif s.level - f >= s.rate * (s.record / 2) ** 1.5:
        s.level, s.round = f, 0.0
    s.round += 1
    s.age += 1

    if s.stalls > _STALLS:
        return GIVE_UP
    # The paper's step also gets the last word before giving up.
    if s.round > s.patience or s.stalls == _STALLS:
        return SAFEGUARD
    if s.held_back >= s.probe_at:
        # The gradient may have no part along the negative curvature, so no step would remove it.
        s.held_back, s.probe_at = 0.0, 2 * s.probe_at
        return PROBE
    return UNSTICK if s.stalls % 4 == 3 else CARRY_ON


@compiled
def next_damping(state: Any, gnorm: float) -> float:
    return max(math.sqrt(state[0].gamma * gnorm), 1e-150, state[0].settling)


@compiled
def first_step(state: Any, squared: float) -> float:
    """The step size to try along a direction of this squared length."""
    return min(1.0, 400 * state[0].reach / math.sqrt(squared))


@compiled
def learn(
    state: Any,
    gnorm: float,
    damping: float,
    slope: float,
    squared: float,
    first: float,
    ratio: float,
) -> None:
    """Adapt to a line search that began at `first`, and gained `ratio` of the model's decrease.

    `gnorm` is from before the step. The ratio is NaN where rounding hid the decrease.
    """
    s = state[0]
    if s.settling:
        s.settling = 0.0
        return
    t = s.step_size
    length = t * math.sqrt(squared)
    s.since_record += 1
    if s.settle and s.since_record > _SLOW and s.gnorm > 10 * gnorm:
        # The step left the floor of a curved valley, where the Hessian misleads. One strongly
        # damped step moves only across the valley, and the next can again be long.
        s.settling = 0.1 * s.gnorm / length

    if t < first and not math.isnan(ratio):
        # Half of the damping that would have shortened d as the search did.
        damping += 0.5 * (1 / t - 1 / first) * -slope / squared
        s.gamma, s.reach = min(damping * damping / gnorm, 1e300), length
        s.held_back = 0.0
        return
    if s.gamma_falls and not ratio <= 0.25:
        s.gamma /= 1000 if t > first or abs(ratio - 1) < 0.05 else 50
    if t > first:
        s.convexity *= first / t
    s.reach = max(length, s.reach / 2)
