"""Tell a real rise in f from its rounding error, by measuring that error."""

from __future__ import annotations

import math

import numpy as np

from ...linalg.kernels import Vector
from ...oracle import Oracle

# The spacing of the samples is this share of the step, but within these shares of x: wide enough
# to change how every operation rounds, even in single precision, and too narrow to see f's shape.
_SHARE_OF_STEP, _NARROWEST, _WIDEST = 1 / 64, 1e-13, 2e-7
_SAMPLES = 8
# f at the iterate tends to have been rounded down, as that is why it was accepted.
_ALLOWANCE = 2.0


def is_rounding(oracle: Oracle, x: Vector, f: float, step: Vector, rise: float) -> bool:
    """Whether values of f close to x, towards x + step, scatter by as much as `rise`.

    The third difference  f_0 - 3 f_1 + 3 f_2 - f_3  cancels the smooth part, and leaves the error.
    """
    size, length = np.abs(x), np.abs(step)
    narrowest = max(_NARROWEST, oracle.problem.epsilon) * size
    spacing = np.clip(_SHARE_OF_STEP * length, narrowest, _WIDEST * (size + length))
    spacing *= np.sign(step)
    changes = [0.0]
    for k in range(1, _SAMPLES + 1):
        changes.append(oracle.value(np.clip(x + k * spacing, oracle.lower, oracle.upper)) - f)
        if k >= 3:
            a, b, c, d = changes[-4:]
            if rise <= _ALLOWANCE * abs(a - 3 * b + 3 * c - d) < math.inf:
                return True
    return False
