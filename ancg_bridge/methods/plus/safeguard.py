"""The fall-back on the paper's step, which carries its complexity bound over to `ancg-plus`.

Steps are counted in rounds (`state.assess`). A round ends when f has fallen by what the paper's
proof needs, when the gradient sets a record by a factor of 2, or when a step of the paper's fails
to halve the gradient. After `patience` steps in one round, the paper's steps are taken until it
ends. docs/ancg-plus.md gives the argument.
"""

from __future__ import annotations

import numpy as np

from ...linalg.kernels import dot
from ...linalg.matrices import Vector
from ...oracle import Curvature, Point, Stop
from ..base import Step
from ..paper.ancg import Ancg, AncgOptions
from .search import Searcher

PAPER = AncgOptions()
FIRST_RATE = PAPER.c_sol / PAPER.gamma0**0.5


def safe_step(
    paper: Ancg, searcher: Searcher, point: Point, hessian: Curvature, free: Vector
) -> Step | None:
    """The paper's step, or with bounds a projected gradient step. None if rounding stops it."""
    s = searcher.state[0]
    try:
        if paper.oracle.bounded:
            step = _gradient_step(searcher, point, hessian, -point.g * (free != 0))
        else:
            step = paper.step_with(point, hessian)._replace(kind="safeguard")
    except Stop as stop:
        if stop.status != "no_progress" or stop.final:
            raise
        step = None
    s["rate"] = paper.sufficient_decrease(1.0)
    if step is None or step.point.gnorm > point.gnorm / 2:
        s["level"], s["round"] = (step.point if step else point).f, 0
    return step


def _gradient_step(searcher: Searcher, point: Point, hessian: Curvature, d: Vector) -> Step | None:
    oracle, s = searcher.oracle, searcher.state[0]
    bend = dot(d, hessian(d))
    d *= dot(d, d) / bend if bend > 0 else 1 / point.gnorm
    d = np.clip(d, oracle.lower - point.x, oracle.upper - point.x)
    kept = s["gamma"], s["reach"]
    step = searcher(point, d, (0.0, dot(point.g, d), dot(d, d), 0.0, 1.0), 0.0, "safeguard")
    s["gamma"], s["reach"] = kept
    return step and step._replace(gamma=float(s["gamma"]))
