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
    """Residuals of the first-order conditions. NaN fails every test.

    objective_slack: what f gains from the violations, to first order.
    objective_gap: what f loses by keeping a distance, within the tolerance, from active bounds.
    """

    fun: float
    gnorm: float
    violation: float = 0.0
    complementarity: float = 0.0
    objective_slack: float = 0.0
    objective_gap: float = 0.0

    @property
    def residual(self) -> float:
        finite = all(map(math.isfinite, self[:4]))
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

    def bounds_gap(direction: Vector) -> float:
        return _gap(direction, inside, problem.lower, problem.upper, tolerance)

    constraints = problem.constraints
    if constraints is None:
        gap = bounds_gap(gradient) if problem.has_bounds else 0.0
        return Verdict(fun, stationarity(gradient), outside, objective_gap=gap)
    values = constraints.values(inside)
    lower, upper = constraints.lower, constraints.upper
    violations = np.maximum(np.maximum(lower - values, values - upper), 0.0)
    violation = float(violations.max(initial=outside))
    jacobian = constraints.jacobian(inside)
    pattern = jacobian.pattern

    def with_multipliers(y: Vector) -> Verdict:
        slackness = float(np.abs(projected(-y, values, lower, upper)).max())
        terms = jacobian.data * np.repeat(y, np.diff(pattern.indptr))
        direction = gradient + np.bincount(pattern.indices, terms, problem.n)
        gap = bounds_gap(direction) + _gap(-y, values, lower, upper, tolerance)
        slack = float(abs(y) @ violations)
        return Verdict(fun, stationarity(direction), violation, slackness, slack, gap)

    own = with_multipliers(np.zeros(problem.m) if multipliers is None else multipliers)
    worthwhile = tolerance < own.residual <= estimate_below
    finite = np.isfinite(gradient).all() and np.isfinite(jacobian.data).all()
    if not (worthwhile and finite and violation <= tolerance):
        return own
    # A bound on a variable is one more constraint, whose multiplier the projection stands in for.
    normals = sp.vstack([jacobian.tocsr(), sp.eye_array(problem.n)], format="csr")
    at_lower = np.concatenate([values - lower, inside - problem.lower]) <= tolerance
    at_upper = np.concatenate([upper - values, problem.upper - inside]) <= tolerance
    estimate = _least_squares_multipliers(gradient, normals, at_lower, at_upper, tolerance / 10)[
        : problem.m
    ]
    return min(own, with_multipliers(estimate), key=lambda verdict: verdict.residual)


def _gap(slopes: Vector, values: Vector, lower: Vector, upper: Vector, tolerance: float) -> float:
    distances = np.where(slopes > 0, values - lower, upper - values)
    near = (distances > 0) & (distances <= tolerance)
    return float(abs(slopes[near]) @ distances[near])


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
    SuperLU's pivoting fills the factors, and takes seconds where a symmetric solver takes 10 ms.
    """
    import feral

    n, signed = target.size, np.flatnonzero(~free)
    size = float(np.abs(target).max()) or 1.0
    y, z = np.where(free, 0.0, size), np.full(signed.size, size)
    lower = sp.block_array([[sp.eye_array(n), None], [rows, sp.eye_array(y.size)]], format="csc")
    factor, cold = feral.Solver(parallel=False), 1.0
    for _ in range(_FIT_ITERATIONS if signed.size else 5):
        gap = y[signed] @ z / max(1, signed.size)
        damping, push = np.full(y.size, 1e-13), np.zeros(y.size)
        damping[signed] += z / y[signed]
        push[signed] = 0.1 * gap / y[signed]
        lower.data[-y.size :] = -damping
        matrix = feral.from_scipy(lower)
        try:
            factor.factor(matrix)
            dy = factor.solve_refined(matrix, np.concatenate([target - y @ rows, -push]))[n:]
        except feral.FeralError:
            break
        dz = push[signed] - z - z / y[signed] * dy[signed]
        step = -0.99 / np.concatenate([dy[signed] / y[signed], dz / z]).min(initial=-0.99)
        y, z, cold = y + step * dy, z + step * dz, cold * (1 - step)
        residual = np.linalg.norm(target - y @ rows)
        # With the start forgotten, the duality gap bounds how far residual^2 / 2 can still fall.
        settled = signed.size and cold * size < 1e-3 * enough and y[signed] @ z < 0.01 * residual**2
        if residual <= enough or settled or 0 < gap < (1e-13 * size) ** 2:
            break
    return y
