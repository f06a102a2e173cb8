"""What the compiled step shares with Python: its vectors, and its hooks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...linalg.kernels import Mask, Vector


class Workspace(NamedTuple):
    """The box, the iterate with its gradient, and the vectors of the step from it."""

    lower: Vector
    upper: Vector
    x: Vector
    g: Vector
    previous_x: Vector
    diagonal: Vector  # of the Hessian; zero if that is not assembled
    metric: Vector
    free: Mask  # the variables that the step may move
    d: Vector
    trial_x: Vector
    trial_g: Vector


def new_workspace(lower: Vector, upper: Vector) -> Workspace:
    lower, upper = np.ascontiguousarray(lower, float), np.ascontiguousarray(upper, float)
    n, empty = lower.size, np.empty
    x, g, previous_x, d, trial_g = empty(n), empty(n), empty(n), empty(n), empty(n)
    diagonal, trial_x, metric, free = np.zeros(n), np.zeros(n), empty(n), empty(n, bool)
    metric.fill(1.0)
    return Workspace(lower, upper, x, g, previous_x, diagonal, metric, free, d, trial_x, trial_g)


class Hooks(NamedTuple):
    """The hook of each function that the step calls, or 0 for one that does not apply.

    Those after `gradient` are methods of `Stepper`, but for the routines of `evaluation`.
    """

    keep_error: int
    value: int  # f at trial_x
    gradient: int  # writes trial_g
    next_hessian: int
    direction: int
    bad_gradient: int
    rise_is_rounding: int
    project: int
    first_trial: int
