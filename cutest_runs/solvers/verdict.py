"""The runner's own test of a returned point, the same for every solver."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

_DENSE_ENTRIES = 40_000
_FIT_ITERATIONS = 60


class Verdict(NamedTuple):
    """Residuals of the first-order conditions. NaN fails every test."""

    fun: float
    gnorm: float
    violation: float = 0.0
    complementarity: float = 0.0

    @property
    def residual(self) -> float:
        finite = all(map(math.isfinite, self))
        return max(self.gnorm, self.violation, self.complementarity) if finite else math.inf


def projected(gradient: Vector, x: Vector, lower: Vector, upper: Vector) -> Vector:
    """`x - clip(x - gradient)`, in a form that a huge x cannot round to zero."""
    return np.minimum(np.maximum(gradient, x - upper), x - lower)


def judge(
    problem: Problem,
    x: Vector,
    tolerance: float,
    multipliers: Vector | None = None,
    estimate_below: float = math.inf,
) -> Verdict:
    """Evaluate the problem afresh at `x`, moved into its bounds; the move counts as a violation.

    If the solver's multipliers fail at a feasible point, by at most `estimate_below`,
    least-squares multipliers are tried too and the better set counts. None stands for zeros.
    """
    if not np.isfinite(x).all():
        return Verdict(math.nan, math.nan, math.nan, math.nan)
    inside = np.clip(x, problem.lower, problem.upper)
    outside = float(np.abs(x - inside).max())
    fun, gradient = float(problem.objective(inside)), problem.gradient(inside)

    def stationarity(direction: Vector) -> float:
        if not np.isfinite(direction).all():
            # An infinite slope into a bound is stationary; NaN stays NaN.
            direction = np.clip(direction, -1e150, 1e150)
        return float(np.linalg.norm(projected(direction, inside, problem.lower, problem.upper)))

    constraints = problem.constraints
    if constraints is None:
        return Verdict(fun, stationarity(gradient), outside)
    values = constraints.values(inside)
    lower, upper = constraints.lower, constraints.upper
    violation = float(np.maximum(lower - values, values - upper).max(initial=outside))
    jacobian = constraints.jacobian(inside).tocsr()

    def with_multipliers(y: Vector) -> Verdict:
        slackness = float(np.abs(projected(-y, values, lower, upper)).max())
        return Verdict(fun, stationarity(gradient + y @ jacobian), violation, slackness)

    own = with_multipliers(np.zeros(problem.m) if multipliers is None else multipliers)
    worthwhile = tolerance < own.residual <= estimate_below
    finite = np.isfinite(gradient).all() and np.isfinite(jacobian.data).all()
    if not (worthwhile and finite and violation <= tolerance):
        return own
    # A bound on a variable is one more constraint, whose multiplier the projection stands in for.
    normals = sp.vstack([jacobian, sp.eye_array(problem.n)], format="csr")
    at_lower = np.concatenate([values - lower, inside - problem.lower]) <= tolerance
    at_upper = np.concatenate([upper - values, problem.upper - inside]) <= tolerance
    estimate = _least_squares_multipliers(gradient, normals, at_lower, at_upper, tolerance / 10)[
        : problem.m
    ]
    return min(own, with_multipliers(estimate), key=lambda verdict: verdict.residual)


def _least_squares_multipliers(
    gradient: Vector,
    normals: sp.csr_array,
    at_lower: np.ndarray,
    at_upper: np.ndarray,
    enough: float,
) -> Vector:
    """Minimise |gradient + normals.T y|; y < 0 only at a lower bound, y > 0 only at an upper."""
    lengths = np.sqrt(normals.multiply(normals).sum(axis=1))
    active = np.flatnonzero((at_lower | at_upper) & (lengths > 0) & np.isfinite(lengths))
    y = np.zeros(normals.shape[0])
    if active.size:
        # Unit rows, turned so that every sign condition reads "at least zero".
        scale = np.where(at_upper[active], 1.0, -1.0) / lengths[active]
        rows = sp.diags_array(scale) @ normals[active]
        free = (at_lower & at_upper)[active]
        if active.size * gradient.size <= _DENSE_ENTRIES:
            y[active] = scale * _dense_fit(rows, -gradient, free)
        else:
            y[active] = scale * _sparse_fit(rows, -gradient, free, enough)
    return y


def _dense_fit(rows: sp.csr_array, target: Vector, free: np.ndarray) -> Vector:
    from scipy.optimize import lsq_linear

    bounds = (np.where(free, -np.inf, 0.0), np.inf)
    return lsq_linear(rows.toarray().T, target, bounds, method="bvls", tol=1e-15).x


def _sparse_fit(rows: sp.csr_array, target: Vector, free: np.ndarray, enough: float) -> Vector:
    """A primal-dual interior-point method, which dependent rows do not trouble.

    SciPy's own sparse method is iterative, and stalls far above the tolerances that matter here.
    """
    from scipy.sparse.linalg import splu

    n, signed = target.size, np.flatnonzero(~free)
    size = float(np.abs(target).max()) or 1.0
    y, z = np.where(free, 0.0, size), np.full(signed.size, size)
    for _ in range(_FIT_ITERATIONS if signed.size else 5):
        gap = y[signed] @ z / max(1, signed.size)
        damping, push = np.full(y.size, 1e-13), np.zeros(y.size)
        damping[signed] += z / y[signed]
        push[signed] = 0.1 * gap / y[signed]
        blocks = [[sp.eye_array(n), rows.T], [rows, sp.diags_array(-damping)]]
        factor = splu(sp.block_array(blocks, format="csc"), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-6)
        dy = factor.solve(np.concatenate([target - y @ rows, -push]))[n:]
        dz = push[signed] - z - z / y[signed] * dy[signed]
        steepest = -np.concatenate([dy[signed] / y[signed], dz / z]).min(initial=-0.99)
        y, z = y + 0.99 / steepest * dy, z + 0.99 / steepest * dz
        if np.linalg.norm(target - y @ rows) <= enough or 0 < gap < (1e-13 * size) ** 2:
            break
    return y
