"""The active set at a solution, and solves with its KKT matrix."""

from __future__ import annotations

import threading
import warnings
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from ancg_bridge.linalg.factors.factor import Storage
from ancg_bridge.linalg.factors.pivoted import PivotedFactor
from ancg_bridge.linalg.matrices import Vector

from ..derivatives.symbols import Symbols

# Relative sizes. Beyond the first, a point is too far from the KKT conditions to be a solution.
# Below the second, a multiplier or a distance to a bound is zero to the solver's accuracy.
_FAR = 1e-3
_ZERO = 1e-9
# An interior method leaves a weakly active bound with a multiplier and a distance of one size.
_SAME_SIZE = 100.0
# For the equilibrated matrix: the growth in a solve that counts as singular, the shift that then
# makes it regular, and the residual above which the system has no solution.
_SINGULAR = 1e12
_SHIFT = 1e-8
_UNSOLVED = 1e-6
_EQUILIBRATIONS = 5
_REFINEMENTS = 10


class SensitivityWarning(RuntimeWarning):
    """The derivatives of a solution do not exist, or are not unique."""


def _largest(values: Vector) -> float:
    return float(abs(values).max(initial=0.0))


class _KktFactor:
    """A factor of a matrix that should have `positive` positive eigenvalues, and no zero ones."""

    def __init__(self, matrix: Any, positive: int) -> None:
        size = matrix.shape[0]
        self._scale = np.ones(size)
        for _ in range(_EQUILIBRATIONS):
            largest = abs(matrix).max(axis=1).toarray().ravel()
            step = 1 / np.sqrt(np.where(largest > 0, largest, 1.0))
            matrix = sp.diags_array(step) @ matrix @ sp.diags_array(step)
            self._scale *= step
        self._matrix = matrix
        # Storage needs every diagonal entry, also the zero ones.
        lower = sp.csr_array(sp.tril(matrix, -1) + sp.eye_array(size))
        lower.sort_indices()
        diagonal, place = lower.indptr[1:] - 1, np.arange(size)
        self._factor = PivotedFactor(Storage(lower.data, place, 0, lower.indptr, lower.indices))

        wanted = (positive, size - positive, 0)
        lower.data[diagonal] = matrix.diagonal()
        self.regular = self._factor.factorise() == wanted
        if self.regular:
            self._factor.solve(probe := np.random.default_rng(0).standard_normal(size))
            self.regular = _largest(probe) < _SINGULAR
        if not self.regular:
            lower.data[diagonal] += np.where(place < positive, _SHIFT, -_SHIFT)
            self._factor.factorise()

    def solve(self, right: Vector) -> Vector:
        """NaN if there is no solution."""
        right = self._scale * right
        solution, residual = np.zeros(right.size), right.copy()
        for _ in range(_REFINEMENTS):
            self._factor.solve(residual)
            solution += residual
            residual = right - self._matrix @ solution
            if _largest(residual) <= 100 * np.finfo(float).eps * _largest(solution):
                break
        solved = self.regular or _largest(residual) <= _UNSOLVED * _largest(right)
        return self._scale * solution if solved else np.full(right.size, np.nan)


class Linearisation:
    """Keeps what it found at the last solution, so that all directions share one factor.

    Vectors of length n + m hold the entries for x, and then those for g.
    """

    def __init__(self, name: str, model: Symbols) -> None:
        x, p, f, g = model[:4]
        y = type(x).sym("y", g.numel())
        hessian = ca.hessian(f + ca.dot(y, g), x)[0]
        outputs = [g, ca.gradient(f, x), ca.jacobian(g, x), hessian]
        self._name, self._function = name, ca.Function("linearisation", [x, p, y], outputs)
        self._has_objective = ca.depends_on(f, x)
        self._last: dict[str, tuple[list[bytes], Any]] = {}
        self._lock = threading.RLock()

    def _remembered(self, compute: Any, *vectors: Vector) -> Any:
        key = [vector.tobytes() for vector in vectors]
        with self._lock:
            if self._last.get(compute.__name__, [None])[0] != key:
                self._last[compute.__name__] = (key, compute(*vectors))
            return self._last[compute.__name__][1]

    def _warn(self, reason: str) -> None:
        message = f"the derivatives of {self._name}'s solution {reason}"
        warnings.warn(message, SensitivityWarning, stacklevel=1)

    def _derivatives(self, x: Vector, p: Vector, y: Vector) -> tuple[Vector, Vector, Any, Any]:
        g, gradient, *matrices = self._function(x, p, y)
        jacobian, hessian = (sp.csr_array(matrix.sparse()) for matrix in matrices)
        return g.full().ravel(), gradient.full().ravel(), jacobian, hessian

    def sides(self, *vectors: Vector) -> list[Vector]:
        """Which entries are held at their lower bound, and which at their upper one.

        It takes x, p, y, lam_x and the lower and upper bounds. An equality is held on the side
        that its multiplier presses against.
        """
        return self._remembered(self._sides, *vectors)

    def _sides(
        self, x: Vector, p: Vector, y: Vector, lam_x: Vector, lower: Vector, upper: Vector
    ) -> list[Vector]:
        g, gradient, jacobian, hessian = self._remembered(self._derivatives, x, p, y)
        values, multipliers = np.concatenate([x, g]), np.concatenate([lam_x, y])
        # How far each entry moves, and how much f changes, when x changes by its own size.
        size = np.maximum(abs(x), 1.0)
        scales = np.concatenate([size, abs(jacobian) @ size])
        scales[scales == 0] = 1.0
        work = max(_largest(size * gradient), _largest(size * (abs(hessian) @ size)))
        if not (work and self._has_objective):  # With no objective, the multipliers are noise.
            work = 1.0
        equal = lower == upper
        on_top = np.where(equal, multipliers > 0, upper - values < values - lower)
        distance = np.where(on_top, upper - values, values - lower) / scales
        force = np.maximum(np.where(on_top, multipliers, -multipliers), 0.0) * scales / work
        outside = np.maximum(lower - values, values - upper) / scales
        residual = size * (gradient + jacobian.T @ y + lam_x) / work
        errors = np.concatenate([outside, abs(residual), np.minimum(force, distance)])
        distance = np.maximum(distance, 0.0)
        small, large = np.minimum(force, distance), np.maximum(force, distance)
        weak = ~equal & (large < _FAR) & (large <= np.maximum(_ZERO, _SAME_SIZE * small))
        if not (errors <= _FAR).all():
            self._warn("mean nothing, because the solve did not end at a solution")
        elif weak.any():
            rows = np.flatnonzero(weak)[:5]
            names = ", ".join(f"x[{i}]" if i < x.size else f"g[{i - x.size}]" for i in rows)
            self._warn(f"hold in one direction only: {names} is on a bound with no multiplier")
        held = equal | (force > distance)
        return [(held & ~on_top).astype(float), (held & on_top).astype(float)]

    def _factorised(self, x: Vector, p: Vector, y: Vector, active: Vector) -> tuple[Any, Any]:
        """The unknowns of the reduced system, and its factor unless it is empty or not finite."""
        _, _, jacobian, hessian = self._remembered(self._derivatives, x, p, y)
        free = active[: x.size] == 0
        unknowns = np.flatnonzero(np.concatenate([free, active[x.size :] != 0]))
        whole = sp.block_array([[hessian, jacobian.T], [jacobian, None]], format="csr")
        matrix = whole[unknowns][:, unknowns]
        if not unknowns.size:
            return unknowns, None
        if not np.isfinite(matrix.data).all():
            self._warn("do not exist: the model's derivatives are not finite there")
            return unknowns, None
        factor = _KktFactor(matrix, int(free.sum()))
        if not factor.regular:
            self._warn(
                "may not exist: the active constraints are dependent, or it is not a strict "
                "minimum with positive curvature. They are NaN where the KKT system has no solution"
            )
        return unknowns, factor

    def solve(self, x: Vector, p: Vector, y: Vector, active: Vector, right: Vector) -> list[Vector]:
        """The moves of the free variables and of the active rows' multipliers. The rest are 0."""
        solution = np.zeros(right.size)
        with self._lock:
            unknowns, factor = self._remembered(self._factorised, x, p, y, active)
            if right[unknowns].any():
                solution[unknowns] = factor.solve(right[unknowns]) if factor else np.nan
        return [solution]
