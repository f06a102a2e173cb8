"""CG on the damped Newton system, stopped early and resumed at will."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...linalg import pcg
from ...linalg.kernels import Mask, Vector, dot, weighted
from ...oracle import Curvature
from ...validation import as_vector
from .workspace import Workspace

# In exact arithmetic CG ends within n steps. Rounding can delay that several times over.
_STEPS_PER_VARIABLE, _EXTRA_STEPS = 5, 20
# The model has no minimum along negative curvature, so a step stays well inside recent lengths.
_SHARE_OF_RADIUS = 0.5
# A repeated solve may take this many steps more than the first. If it needs more, the diagonal did
# describe the problem's scales.
_SECOND_TRY = 30


class TruncatedCg:
    """The vectors are kept between solves: the pages of a large new array must be mapped in."""

    def __init__(self, preconditioner: Any, work: Workspace) -> None:
        self._given, self._work = preconditioner, work
        self._users = not (preconditioner is None or isinstance(preconditioner, str))
        y, r, p, scratch, self._diagonal = np.empty((5, work.x.size))
        self._krylov = pcg.Krylov(y, r, p, scratch, np.empty(1))
        self.steps, self.by_diagonal = 0, False
        self.most_steps = _STEPS_PER_VARIABLE * work.x.size + _EXTRA_STEPS

    def begin(
        self, hessian: Curvature, x: Vector, g: Vector, free: Mask, damping: float, tolerance: float
    ) -> None:
        metric = self._work.metric
        inverse: Vector | Callable[[Vector], Vector] = self._diagonal
        self.by_diagonal = not self._users and self._given == "diagonal" and bool(hessian.matrix)
        if self._users:
            inverse = self._users_inverse(x)
        elif self.by_diagonal:
            pcg.jacobi(self._work.diagonal, damping, metric, free, self._diagonal)
        else:
            self._diagonal.fill(1.0)
        pcg.begin(g, free, self._krylov)
        self._hessian, self.steps = hessian, 0
        self._arguments = (self._krylov, inverse, damping, metric, free, tolerance)

    def again_in_metric(self, g: Vector, free: Mask) -> int:
        """Repeat a solve with M in the place of the Hessian's diagonal. Returns `pcg`'s exit."""
        limit, self.steps = self.steps + _SECOND_TRY, 0
        np.reciprocal(self._work.metric, self._diagonal)
        pcg.begin(g, free, self._krylov)
        return self.advance(limit)

    def _users_inverse(self, x: Vector) -> Callable[[Vector], Vector]:
        given, n = self._given, x.size
        if not hasattr(given, "shape"):
            return lambda r: as_vector(given(x.copy(), r.copy()), "the preconditioner", n)
        if given.shape != (n, n):
            raise ValueError(f"the preconditioner has shape {given.shape}, expected {(n, n)}")
        return lambda r: as_vector(given @ r, "the preconditioner", n)

    def advance(self, limit: float) -> int:
        """Go on until `limit` steps in all (inf: as many as can help). Returns `pcg`'s exit."""
        if limit == math.inf:
            limit = self.steps + self.most_steps
        code, made = self._hessian.run(
            pcg.iterate, int(limit) - self.steps, *self._arguments, interpret=self._users
        )
        self.steps += made
        if self._users and self.steps == 0:
            raise ValueError("the preconditioner is not positive definite")
        return code

    def gain(self, g: Vector) -> float:
        """How far the model has fallen, which for an iterate of CG is -g.y / 2."""
        return -dot(g, self._krylov.y) / 2

    def length(self) -> float:
        return math.sqrt(weighted(self._krylov.y, self._work.metric, self._krylov.y))

    def product(self, g: Vector, damping: float) -> Vector:
        """H y on the free variables, from the residual."""
        return self._krylov.r - g - damping * self._work.metric * self._krylov.y

    def solution(self) -> Vector:
        return self._krylov.y.copy()

    def along_curvature(self, radius: float) -> Vector:
        """y + tau p with  |y + tau p|_M = radius / 2,  after Steihaug; y if that is longer."""
        y, p, metric = self._krylov.y, self._krylov.p, self._work.metric
        yy, yp, pp = weighted(y, metric, y), weighted(y, metric, p), weighted(p, metric, p)
        length = _SHARE_OF_RADIUS * radius
        if not (yy < length * length and pp > 0):
            return self.solution()
        tau: float = (math.sqrt(yp * yp + pp * (length * length - yy)) - yp) / pp
        return y + tau * p
