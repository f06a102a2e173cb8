"""Capped conjugate gradients (the paper's Algorithm 3) for (H + 2 damping I) d = -g."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...jit.compiling import compiled
from ...linalg.kernels import EPS, apply, combine, dot, norm
from ...linalg.matrices import Vector
from ...oracle import Curvature

_SOLVED, _CURVED_Y, _CURVED_P, _SLOW = 1, 2, 3, 4
# In exact arithmetic, one sweep of n steps would do.
SWEEPS = 50


class Direction(NamedTuple):
    """`negative` is the paper's d_type = NC. `product` is H d. `exit` names the test that fired."""

    d: Vector
    product: Vector
    negative: bool
    exit: str


@compiled
def _iterate(
    h: Any, steps: int, work: Vector, state: Vector, damping: float, accuracy: float
) -> Any:
    """Make up to `steps` products. Hy and Hr follow from Hp by recurrence.

    The right side has norm 1. `state` holds j, U, |r|^2 and beta.
    """
    y, r, p, hy, hr, hp = work[0], work[1], work[2], work[3], work[4], work[5]
    for made in range(1, steps + 1):
        j, bound, rr, beta = state[0], state[1], state[2], state[3]
        combine(beta, hp, 0.0, hr)
        apply(h, p, hp)
        combine(-1.0, hp, 1.0, hr)
        pp, yy, php = dot(p, p), dot(y, y), dot(p, hp)
        if not math.isfinite(php):
            return -1, made
        if pp > 0.0 and rr > 0.0:
            bound = max(bound, norm(hp) / math.sqrt(pp), norm(hr) / math.sqrt(rr))
        if yy > 0.0:
            bound = max(bound, norm(hy) / math.sqrt(yy))
        kappa = (bound + 2 * damping) / damping

        if j > 0 and dot(y, hy) < -damping * yy:
            return _CURVED_Y, made
        if j > 0 and math.sqrt(rr) <= max(accuracy / (3 * kappa), EPS):
            return _SOLVED, made
        if php < -damping * pp:
            return _CURVED_P, made
        # In logarithms, since T overflows and tau rounds to 1 when kappa is large.
        log_tau = -math.log1p(1 / math.sqrt(kappa))
        log_t = math.log(4.0) + 4 * math.log(kappa) - 2 * np.log(-math.expm1(log_tau / 2))
        slow = j > 0 and math.log(rr) > log_t + j * log_tau

        alpha = rr / (php + 2 * damping * pp)
        combine(alpha, p, 1.0, y)
        combine(alpha, hp, 1.0, hy)
        if slow:
            return _SLOW, made
        combine(alpha, hp, 1.0, r)
        combine(2 * damping * alpha, p, 1.0, r)
        state[0], state[1], state[2] = j + 1, bound, dot(r, r)
        state[3] = state[2] / rr
        combine(-1.0, r, state[3], p)
    return 0, steps


def capped_cg(
    hessian: Curvature, g: Vector, damping: float, accuracy: float, sweeps: int = SWEEPS
) -> Direction:
    """Solve the damped system to relative `accuracy` (zeta), or find curvature below -`damping`.

    `damping` is the paper's epsilon (sigma in its appendix). Two guards cover floating point: the
    residual test never asks for less than rounding, and after 1000 + `sweeps` n steps the iterate
    counts as the solution.
    """
    hessian.oracle.nsub += 1
    size = norm(g)

    def start() -> tuple[Vector, Vector, float, float]:
        work = np.zeros((6, g.size))
        work[1] = g / size
        work[2] = -work[1]
        return work, np.array([0.0, 0.0, 1.0, 0.0]), damping, accuracy

    state = start()
    code, steps = hessian.run(_iterate, 1000 + sweeps * g.size, *state)
    y, _, p, hy, _, hp = state[0]
    if code == _CURVED_P:
        sign = -size if dot(p, g) > 0 else size
        return Direction(sign * p, sign * hp, True, "curvature of p" if steps > 1 else "gradient")
    if code == _SLOW:
        # Earlier iterates are regenerated rather than stored, so that memory stays O(n).
        again = start()
        for _ in range(steps - 1):
            d, hd = y - again[0][0], hy - again[0][3]
            if dot(d, hd) < -damping * dot(d, d):
                sign = -size if dot(d, g) > 0 else size
                return Direction(sign * d, sign * hd, True, "slow decay")
            hessian.run(_iterate, 1, *again)
    exit = {_SOLVED: "solution", _CURVED_Y: "curvature of y"}.get(code, "guard")
    return Direction(size * y, size * hy, code == _CURVED_Y, exit)
