"""The fall-back on the paper's step, which carries its complexity bound over to `ancg-plus`.

Steps are counted in rounds (`progress.assess`). A round ends when f has fallen by what the paper's
proof needs, when the gradient sets a record by a factor of 2, or when a step of the paper's fails
to halve the gradient. After `patience` steps in one round, the paper's steps are taken until it
ends. docs/ancg-plus.md gives the argument.
"""

from __future__ import annotations

import numpy as np

from ...linalg.kernels import dot
from ...oracle import Point, Stop
from ..base import Step
from ..paper.ancg import Ancg, AncgOptions
from .progress import SAFEGUARD, new_round
from .stepper import Stepper

PAPER = AncgOptions()
FIRST_RATE = PAPER.c_sol / PAPER.gamma0**0.5


def safe_step(paper: Ancg, stepper: Stepper, point: Point) -> Step | None:
    """The paper's step, or with bounds a projected gradient step. None if rounding stops it."""
    try:
        if paper.oracle.bounded:
            step = _gradient_step(stepper, point)
        else:
            step = paper.step_with(point, stepper.system.hessian)
            step = step._replace(kind="safeguard", gamma=stepper.damping.gamma)
    except Stop as stop:
        if stop.status != "no_progress" or stop.final:
            raise
        step = None
    progress = stepper.state.progress
    progress.rate = paper.sufficient_decrease(1.0)
    if step is None or step.point.gnorm > point.gnorm / 2:
        new_round(progress, (step.point if step else point).f)
    return step


def _gradient_step(stepper: Stepper, point: Point) -> Step | None:
    """Search towards the projection of the Cauchy point  x - (g.g / g.Hg) g."""
    work, line = stepper.work, stepper.line
    d = -point.g * work.free
    curvature = dot(d, stepper.system.hessian(d))
    d *= dot(d, d) / curvature if curvature > 0 else 1 / point.gnorm
    np.clip(d, work.lower - point.x, work.upper - point.x, out=work.d)
    line.slope, line.curvature, line.first = dot(point.g, work.d), 0.0, 1.0
    return stepper.retry(SAFEGUARD, noise=0.0)
