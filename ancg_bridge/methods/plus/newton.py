"""The damped Newton system (H + damping I) d = -g, by CG or by a factor, whichever is cheaper."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...linalg import pcg
from ...linalg.compiling import compiled
from ...linalg.kernels import Arrays, diagonal, dot, weighted
from ...linalg.matrices import Hessian, Matrix, Vector
from ...oracle import Curvature, Oracle, Stop
from ...validation import as_vector
from . import convexify, planning
from .cholesky import Factor, LapackFactor, descend_by_lapack
from .options import PlusOptions

# A matrix-free problem up to this size gets its Hessian from n products once CG needs more.
_PROBE_LIMIT = 300
# A factor that costs at most this many CG steps is used from the start.
_CHEAP = 45
# More row entries than this may be worth multiplying out with BLAS.
_HEAVY_ROWS = 500
_STEPS_BEFORE_REORDERING = 30

# d, the damping used, g.d, d.d, and the kind of step for the log.
Solution = tuple[Vector, float, float, float, str]


@compiled
def _inverse_diagonal(h: Arrays, damping: float, free: Vector) -> Vector:
    """A zero on the diagonal says nothing about scale, so it takes the largest entry's."""
    entries = diagonal(h)
    largest = 0.0
    for value in entries:
        largest = max(largest, abs(value))
    for i in range(entries.size):
        size = max(abs(entries[i]), 1e-30 * largest) if entries[i] else largest
        entries[i] = 1 / (size + damping * free[i]) if largest and free[i] else 1.0
    return entries


class NewtonSystem:
    """Solves with the Hessian last given to `load`, and learns over a solve which way pays.

    CG may spend what a factorisation would cost. If that is not enough, factors take over for a
    number of iterations that doubles each time.
    """

    def __init__(self, oracle: Oracle, options: PlusOptions, state: Any) -> None:
        self.oracle, self.n = oracle, oracle.problem.n
        self.preconditioner = given = options.preconditioner
        self.users = not (given is None or isinstance(given, str))
        self.factorise = options.factorise and not self.users
        self.factor: Factor | None = None
        self.planned: Any = None
        self.reordered = self.probing = False
        # Whether compiled code can do all that `solve` would, now and in later iterations, and
        # whether its factor also costs less than a Lanczos run.
        self.self_contained = self.cheap_proof = False
        self.work: Vector | None = None
        self.direct_for, self.backoff = 0.0, 2
        self.state = state

    def load(self, hessian: Curvature, x: Vector) -> None:
        if self.probing and hessian.matrix is None:
            columns = np.array([hessian(unit) for unit in np.eye(self.n)])
            hessian = Curvature(self.oracle, Hessian(Matrix.of((columns + columns.T) / 2)), False)
        self.hessian, self.x = hessian, x
        self.multiplied: Arrays | None = None
        self.direct_for -= 1
        new, old = hessian.matrix, self.planned
        if new is None or not self.factorise:
            self.direct_for, self.planned = -1, None
            self.self_contained = self.cheap_proof = False
        elif old is None or not (
            new.sparse.pattern.equals(old[0]) and new.rows.pattern.equals(old[1])
        ):
            self.planned, self.reordered = (new.sparse.pattern, new.rows.pattern), False
            step_cost = planning.cg_step_cost(new)
            budget = math.inf if self.probing else _CHEAP * step_cost + 20_000
            self.factor = planning.plan(new, budget)
            self.direct_for = -1 if self.factor is None else math.inf
            light = not self.probing and new.rows.data.size <= _HEAVY_ROWS
            self.self_contained = self.cheap_proof = False
            if light and self.factor is not None:
                self.self_contained, self.cheap_proof = True, self.factor.cost <= 20 * step_cost

    def solve(self, g: Vector, free: Vector, damping: float, tolerance: float) -> Solution:
        """`tolerance` bounds CG's residual."""
        self.oracle.nsub += 1
        if self.direct_for < 0 and (found := self._by_cg(g, free, damping, tolerance)):
            return found
        factor: Any = self.factor
        if self.multiplied is None:
            heavy = self.hessian.arrays[5].size > _HEAVY_ROWS
            self.multiplied = (
                planning.multiplied_out(self.hessian.matrix, factor)
                if heavy
                else self.hessian.arrays
            )
        d = np.empty(self.n)
        if type(factor) is LapackFactor:
            solve, factor = convexify.solve, factor.arrays
        else:
            solve = convexify.solve.py_func
        damping, count, slope, squared = solve(
            factor, self.multiplied, g, free, damping, self.state, d
        )
        self.oracle.nfact += count
        if damping != damping:
            raise Stop("not_finite", "The Hessian is NaN or inf, and so is any Hessian product.")
        return d, float(damping), slope, squared, "shifted" if count > 1 else "cholesky"

    def proves_convex(self, free: Vector) -> bool:
        """Whether a cheap factor shows H to be positive definite on the free variables."""
        if not self.cheap_proof:
            return False
        factor: Any = self.factor
        self.oracle.nfact += 1
        return descend_by_lapack(
            factor.arrays, self.hessian.arrays, 0.0, free, free, np.empty(self.n)
        )

    def _inverse(self, damping: float, free: Vector) -> Any:
        given, n = self.preconditioner, self.n
        if not self.users:
            if given == "diagonal" and self.hessian.matrix is not None:
                return _inverse_diagonal(self.hessian.arrays, damping, free)
            return np.ones(n)
        if not hasattr(given, "shape"):
            return lambda r: as_vector(given(self.x.copy(), r.copy()), "the preconditioner", n)
        if given.shape != (n, n):
            raise ValueError(f"the preconditioner has shape {given.shape}, expected {(n, n)}")
        return lambda r: as_vector(given @ r, "the preconditioner", n)

    def _by_cg(self, g: Vector, free: Vector, damping: float, tolerance: float) -> Solution | None:
        """None means that a factor is now the cheaper way."""
        hessian, n = self.hessian, self.n
        # Kept between solves: the pages of a large new array would each have to be mapped in.
        work = self.work = np.empty((4, n)) if self.work is None else self.work
        pcg.begin(g, free, work)
        inverse = self._inverse(damping, free)
        state = (work, np.array([1.0]), inverse, damping, free, tolerance)
        made = code = 0
        if hessian.matrix is not None and not self.users:
            code, made = hessian.run(pcg.iterate, _STEPS_BEFORE_REORDERING, *state)
            if code == 0 and self.factorise and not self.reordered:
                self.factor, self.reordered = planning.plan(hessian.matrix), True
            if code == 0 and self.factor is not None:
                budget = int(self.factor.cost / planning.cg_step_cost(hessian.matrix))
                code, _ = hessian.run(pcg.iterate, budget - made, *state)
                if code == 0:
                    self.direct_for, self.backoff = self.backoff, 2 * self.backoff
                    return None
                self.backoff = 2
        if code == 0:
            code, made = hessian.run(pcg.iterate, 20 + 5 * n, *state, interpret=self.users)
            if self.factorise and n <= _PROBE_LIMIT and made > n + 1:
                self.probing = True
        if self.users and made == 0:
            raise ValueError("the preconditioner is not positive definite")
        d, _, p, _ = work
        if code == pcg.CURVED:
            # Follow the negative curvature as far as recent steps suggest.
            radius = 0.5 * float(self.state[0]["reach"])
            dd, dp, pp = weighted(d, free, d), weighted(d, free, p), weighted(p, free, p)
            if dd < radius * radius and pp > 0:
                d += (math.sqrt(dp * dp + pp * (radius * radius - dd)) - dp) / pp * p
        d = d.copy()
        return (
            d,
            damping,
            dot(g, d),
            weighted(d, free, d),
            "curvature" if code == pcg.CURVED else "cg",
        )
