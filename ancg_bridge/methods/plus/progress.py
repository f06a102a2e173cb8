"""The records of progress, which decide what kind of step comes next."""

from __future__ import annotations

import math
from enum import IntEnum

from ...jit.compiling import inner
from ...linalg.kernels import EPS

# A change in f below this share of |f| may be rounding: long sums lose about three digits.
NOISE = 1000 * EPS
# Single precision has no three digits to spare, so it is allowed this many roundings.
FEWEST_ROUNDINGS = 20
# A gradient below this share of the least at the same f counts as progress.
_FLATTER = 0.9
# Steps without progress before giving up. Near the limit of rounding, a solve can still pass its
# test by chance within a few dozen.
_STALLS = 40
# Every so many of those steps tries the remedies for rounding.
_RECOVER_EVERY = 4


class Action(IntEnum):
    """What is to be done at the current point."""

    BEGIN = 0  # evaluate the Hessian, and go on as below
    ASSESS = 1  # choose one of the others
    NEWTON = 2
    SAFEGUARD = 3
    PROBE = 4  # look for negative curvature
    RECOVER = 5
    GIVE_UP = 6
    RAISE = 7


# Looking these up on the class would show in the time of a small solve.
BEGIN, ASSESS, NEWTON, SAFEGUARD, PROBE, RECOVER, GIVE_UP, RAISE = Action


class Progress:
    """`record`, `level`, `round_steps` and `rate` follow the rounds of safeguard.py."""

    noise: float = NOISE  # as a share of |f|
    lowest: float = math.inf
    flattest: float = math.inf  # the least gradient norm since f last fell
    stalls: int = 0
    record: float = math.inf  # a gradient norm that no later one has halved
    level: float = math.inf  # f when the round began
    round_steps: int = 0
    rate: float = 0.0  # the paper's c / sqrt(gamma)


def forget(progress: Progress) -> None:
    """Drop the records, for a new objective or after leaving a saddle."""
    progress.lowest = progress.flattest = progress.record = progress.level = math.inf
    progress.stalls = progress.round_steps = 0


@inner
def new_round(progress: Progress, f: float) -> None:
    progress.level, progress.round_steps = f, 0


@inner
def assess(progress: Progress, f: float, gnorm: float, patience: float) -> Action:
    """Enter a new iterate in the records, and say what kind of step it needs.

    A round ends when  |g| <= record / 2  or  level - f >= rate (record / 2)^(3/2).
    """
    if f < progress.lowest - progress.noise * abs(f):
        progress.lowest, progress.flattest, progress.stalls = f, gnorm, 0
    elif gnorm < _FLATTER * progress.flattest:
        progress.flattest, progress.stalls = gnorm, 0
    else:
        progress.stalls += 1

    if gnorm <= progress.record / 2:
        progress.record = gnorm
        new_round(progress, f)
    elif progress.level - f >= progress.rate * (progress.record / 2) ** 1.5:
        new_round(progress, f)
    progress.round_steps += 1

    if progress.stalls > _STALLS:
        return GIVE_UP
    # The paper's step also gets the last word before giving up.
    if progress.round_steps > patience or progress.stalls == _STALLS:
        return SAFEGUARD
    if progress.stalls % _RECOVER_EVERY == _RECOVER_EVERY - 1:
        return RECOVER
    return NEWTON
