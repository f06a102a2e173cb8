"""The relative errors of each variable and each row.

With r the gradient of the Lagrangian and H its Hessian, let

    terms = |g| + |J|' |y| + |H| |x|    what r is the sum of
    energy = |x| . terms                what a change in f is measured against

A variable is settled if r_i is small beside terms_i, if it is as good as on a bound, or if little
is to be gained from it: r_i^2 / H_ii beside the energy, which is its own Newton decrement.
"""

from __future__ import annotations

import math
from typing import Any

from ..jit.compiling import in_place, inner, when_hot
from ..linalg.kernels import EPS
from ..linalg.matrices import Vector

# A gain counts as small only along with a short step, or one variable's large terms would excuse
# another. The relative step enters the error with this weight...
STEP_WEIGHT = 1e-3
# ...unless the gain is smaller still, by this factor.
_GAIN_ALONE = 1e5
# Where a solution is at zero its terms vanish, so these shares of their earlier sizes stand in.
_OF_FALL, _OF_START = 1e-6, 1e-3
# A wild start's fall says nothing of the solution. It may exceed only by these factors what the
# local model spans as one variable moves by its start. A barrier's errors are in f, not its root.
_EXCESS, _EXCESS_BARRIER = 1e6, 1e2
# The rounding that the largest variable leaves in the others, with a margin.
_LEAKAGE = 1e-15
_TINY = 1e-300


@when_hot
@in_place
def add_prices(
    indptr: Any, indices: Any, data: Vector, y: Vector, x: Vector, g: Vector, lower: Vector,
    upper: Vector, terms: Vector,
) -> bool:  # fmt: skip
    """Add |J|' |y| to `terms`, which is |g|.

    If the bounds hold back all of g, zero multipliers are right whatever y is, and this only
    returns False.
    """
    priced = False
    for j in range(terms.size):
        priced |= g[j] != 0 and x[j] != (lower[j] if g[j] > 0 else upper[j])
    for i in range(y.size if priced else 0):
        for k in range(indptr[i], indptr[i + 1]):
            terms[indices[k]] += abs(data[k] * y[i]) if y[i] else 0.0
    return priced


@inner
def _relative(slope: float, terms: float, bend: float, size: float, energy: float) -> float:
    error = slope / (terms + _TINY)
    if bend > 0:
        step = slope / bend
        gain = math.sqrt(slope * step / energy)
        short = min(STEP_WEIGHT * step / max(size, 1.0), _GAIN_ALONE * gain)
        error = min(error, max(gain, short))
    return error


@when_hot
@in_place
def variable_errors(
    x: Vector, g: Vector, r: Vector, lower: Vector, upper: Vector, terms: Vector, bend: Vector,
    noise: Vector, start: Vector, fall: float, barrier: bool, errors: Vector, room: Vector,
) -> tuple[float, float, float, bool]:  # fmt: skip
    """Fill `errors`, and `room` with the distance to the bound that lies downhill.

    `bend` is |H_ii|, and `noise` the error in r; either may be empty. Returns the energy, the worst
    error, the worst that the noise stands for, and whether f is flat in any variable.
    """
    energy, widest, narrowest = 0.0, 0.0, math.inf
    for i in range(x.size):
        room[i] = x[i] - lower[i] if r[i] > 0 else upper[i] - x[i]
        energy += abs(x[i]) * terms[i] if room[i] > 0 else 0.0
        size = max(abs(x[i]), abs(start[i]) if start[i] else 1.0)
        span = size * (terms[i] + (size * bend[i] if bend.size else 0.0))
        widest, narrowest = max(widest, span), min(narrowest, span if span > 0 else math.inf)
    least = min(_OF_FALL * fall, _EXCESS_BARRIER * widest if barrier else _EXCESS * narrowest)
    energy = max(energy, least, _TINY)
    worst, doubt, flat = 0.0, 0.0, False
    for i in range(x.size):
        size, slope, h = abs(x[i]), abs(r[i]), bend[i] if bend.size else 0.0
        known, unit = max(size, abs(start[i])), max(size, 1.0)
        flat |= max(abs(g[i]), h * unit) * unit <= EPS * energy and terms[i] * size <= EPS * energy
        error = 0.0
        if room[i] > 0:
            error = min(_relative(slope, terms[i], h, size, energy), room[i] / (size + _TINY))
            if barrier:
                # It keeps x off the bounds, and leaves multipliers that should be zero.
                reach = min(room[i], known / STEP_WEIGHT) if known else room[i]
                if 2 * r[i] * g[i] > r[i] * r[i]:
                    # The slope is the objective's own, so only its curvature limits the move.
                    reach = max(reach, min(room[i], slope / h)) if h > 0 else room[i]
                error = min(error, slope * min(reach, 1 / _TINY) / energy)
            if bend.size and r[i] * x[i] < 0:
                # As x log x shows, curvature near zero may last for only a sliver of the way out.
                whole_way = STEP_WEIGHT * slope * min(room[i], 1.0) / energy
                error = max(error, min(slope / (terms[i] + _TINY), whole_way))
            if noise.size and terms[i] > 0:
                doubt = max(doubt, _relative(noise[i], terms[i], h, size, energy))
        errors[i] = error if error == error else math.inf
        worst = max(worst, errors[i])
    return energy, worst, doubt, flat


@when_hot
@in_place
def row_errors(
    indptr: Any, indices: Any, data: Vector, c: Vector, y: Vector, lower: Vector, upper: Vector,
    x: Vector, start: Vector, bend: Vector, energy: float, aim: float, violations: Vector,
) -> tuple[float, float]:  # fmt: skip
    """Fill `violations`. Returns the worst, and the worst error in complementarity."""
    floor = 0.0
    for j in range(x.size):
        floor = max(floor, _LEAKAGE / aim * max(abs(x[j]), abs(start[j])))
    violation = complementarity = 0.0
    for i in range(c.size):
        below, above = c[i] - lower[i], upper[i] - c[i]
        terms, reach, linear = abs(c[i]) + _TINY, 0.0, 0.0
        for k in range(indptr[i], indptr[i + 1]):
            linear += data[k] * x[indices[k]]
        # A row with a constant of its own, however small, does not have its solution at zero.
        limit = lower[i] if below < above else upper[i]
        constant = limit != 0 or (min(below, above) < 0 and c[i] * linear <= 0)
        share = 0.0 if constant else _OF_START
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            least = max(share * abs(start[j]), floor)
            if bend.size and bend[j] * least * least > energy:
                # A variable is not as good as zero at a size at which f still feels it.
                least = math.sqrt(energy / bend[j])
            terms += abs(data[k]) * max(abs(x[j]), least)
            reach += abs(data[k]) * max(abs(x[j]) / STEP_WEIGHT, 1.0)
        violations[i] = -min(below, above) / terms
        violation = max(violation, violations[i])
        if y[i]:
            # A multiplier of the wrong sign has no limit on its side.
            slack = min(above if y[i] > 0 else below, max(reach, terms))
            complementarity = max(complementarity, min(slack / terms, abs(y[i]) * slack / energy))
    return violation, complementarity
