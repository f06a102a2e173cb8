"""The damped Newton system (H + lambda M) d = -g, by CG or by a factor, whichever is cheaper."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...jit.compiling import in_place, on_spans
from ...linalg import lanczos, pcg
from ...linalg.factors import planning
from ...linalg.factors.handle import Handle, Link
from ...linalg.kernels import Mask, Vector, dot, weighted, write_diagonal
from ...linalg.matrices import ARRAY_TYPES, Hessian, Matrix
from ...oracle import Curvature, Oracle, Stop
from .damping import Damping, note_shift
from .forcing import Forcing
from .inertia import Factored, corrected_direction, pivots_without_shift
from .options import PlusOptions
from .truncated_cg import TruncatedCg
from .workspace import Workspace

# A factor is used from the start if it costs at most this many CG steps, which few solves get by
# with, plus the nanoseconds that it takes Python to start CG.
_CHEAP_STEPS, _CG_SET_UP = 45, 20_000
# CG steps before a pattern with no cheap factor in sight gets a closer look, which costs as much.
_STEPS_BEFORE_PLANNING = 30
# A matrix-free problem up to this size gets its Hessian from n products once CG needs more.
_PROBE_LIMIT = 300
# Iterations that factors take over for, the first time that CG overspends.
_FIRST_TURN = 2

_corrected_direction = on_spans(in_place(corrected_direction))


class Solution(NamedTuple):
    """A direction, the damping that gave it, and the kind of step for the history."""

    d: Vector
    damping: float
    kind: str


def factor_kind(factorisations: int) -> str:
    return "shifted" if factorisations > 1 else "cholesky"


class NewtonSystem:
    """Solves with the Hessian last given to `load`, and learns over a solve which way pays.

    A cheap factor is used from the start. Otherwise CG may spend what a factorisation would cost.
    If that is not enough, factors take over for a number of iterations that doubles each time.

    direct: what the compiled step solves with by itself, while the factor is cheap.
    beats_lanczos: whether a factorisation costs less than a Lanczos run.
    forcing: what stops CG, while the Hessian is a large one with only products.
    raised: where compiled code leaves an exception.
    """

    hessian: Curvature
    x: Vector
    direct: Factored | None = None
    forcing: Forcing | None = None
    _link: Link | None = None
    _plan: planning.Plan | None = None
    _planned: Hessian | None = None
    _factored: Factored | None = None
    _cg: TruncatedCg | None = None
    _probing = _deferred = _by_blas = beats_lanczos = False
    _factor_turn, _next_turn = -1.0, _FIRST_TURN

    def __init__(
        self, oracle: Oracle, options: PlusOptions, work: Workspace, damping: Damping
    ) -> None:
        self.oracle, self.work, self.damping = oracle, work, damping
        self._preconditioner = given = options.preconditioner
        self._factorise = options.factorise and (given is None or isinstance(given, str))
        self.raised: list[BaseException] = []
        # The method of multipliers changes its objective too often for a step to tell of the next.
        self._may_force = options.adaptive_accuracy and not oracle.problem.m

    def load(self, hessian: Curvature, x: Vector, assemble: bool = True) -> None:
        """`assemble` allows n products to be spent on a matrix-free Hessian, where that pays."""
        self.x = x
        if assemble and self._probing and hessian.matrix is None:
            columns = np.array([hessian(unit) for unit in np.eye(x.size)])
            hessian = Curvature(self.oracle, Hessian(Matrix.of((columns + columns.T) / 2)), False)
        matrix = hessian.matrix
        forced = matrix is None and self._may_force and x.size > _PROBE_LIMIT
        self.forcing = (self.forcing or Forcing()) if forced else None
        if self.direct is not None and self.refill(matrix):
            return
        self.hessian, self.direct, self._factored = hessian, None, None
        self._factor_turn -= 1
        if matrix is None or not self._factorise:
            self._factor_turn, self._planned, self.beats_lanczos = -1, None, False
        elif not self._fits(matrix):
            self._analyse(matrix)
        if self._factor_turn == math.inf and not self._by_blas:
            own = Hessian.on(matrix.sparse.pattern, matrix.sparse.data.astype(float))
            if matrix.weights.size:
                rows = Matrix(matrix.rows.pattern, matrix.rows.data.astype(float))
                own = Hessian(own.sparse, rows, matrix.weights.astype(float))
            self.hessian, self._planned = Curvature(self.oracle, own, False), own
            self.direct = self._factored = Factored(self.hessian.arrays, self._handle())
        elif matrix is not None:
            write_diagonal(hessian.arrays, self.work.diagonal)

    def _fits(self, matrix: Hessian) -> bool:
        old = self._planned
        return (
            old is not None
            and matrix.sparse.pattern.equals(old.sparse.pattern)
            and matrix.rows.pattern.equals(old.rows.pattern)
        )

    def refill(self, matrix: object) -> bool:
        """Copy new values into `direct`, if `matrix` has the pattern that it was made for."""
        if type(matrix) is not Hessian:
            return False
        own, sparse = self.hessian.matrix, matrix.sparse
        same = sparse.pattern is own.sparse.pattern and matrix.rows.pattern is own.rows.pattern
        if not (same or self._fits(matrix)):
            return False
        own.sparse.data[...] = sparse.data
        if own.weights.size:
            own.rows.data[...], own.weights[...] = matrix.rows.data, matrix.weights
        return True

    def _analyse(self, matrix: Hessian) -> None:
        step_cost = planning.cg_step_cost(matrix)
        cheap = math.inf if self._probing else _CHEAP_STEPS * step_cost + _CG_SET_UP
        self._adopt(matrix, planning.plan(matrix, cheap, hurry=True))
        cost = self._cost()
        self._deferred, self._factor_turn = cost >= cheap, math.inf if cost < cheap else -1
        # An indefinite Hessian takes several factorisations a step, while CG stops early on it.
        # That tips the balance for a factor that is cheap only once it has been reordered.
        marginal = cost < cheap < math.inf and self._plan is not None and self._plan.reordered
        if marginal and not self.is_definite(self.work.lower < self.work.upper):
            self._factor_turn = -1
        self.beats_lanczos = cost <= lanczos.STEPS * step_cost and not self._by_blas

    def _adopt(self, matrix: Hessian, plan: planning.Plan | None) -> None:
        self._planned, self._plan, self._link, self._deferred = matrix, plan, None, False
        self._by_blas = plan is not None and plan.dense and planning.rows_need_blas(matrix)

    def _cost(self) -> float:
        """A factor that has been used may know its cost better than its plan did."""
        if self._link is not None:
            return self._link.factor.cost
        return math.inf if self._plan is None else self._plan.cost

    def _handle(self) -> Handle:
        assert self._plan is not None
        self._link = self._link or Link(self._plan.build(), self.raised.append)
        return self._link.handle

    def _factor(self) -> Factored:
        if self._factored is None:
            h = self.hessian.arrays
            if self._by_blas:
                h = Hessian(Matrix.of(self.hessian.matrix.toarray())).arrays()
            h = tuple(map(np.ascontiguousarray, h, ARRAY_TYPES))
            self._factored = Factored(h, self._handle())
        return self._factored

    def is_definite(self, free: Mask) -> bool:
        """Whether the factor shows the Hessian to be positive definite on the `free` variables."""
        self.oracle.nfact += 1
        pivots = pivots_without_shift(self._factor(), self.work.metric, free)
        if math.isnan(pivots):
            raise self.failure()
        return bool(pivots == free.size)

    def failure(self) -> BaseException:
        """Why compiled code asked for an exception to be raised."""
        if self.raised:
            return self.raised.pop()
        return Stop("not_finite", "The Hessian is NaN or inf, and so is any Hessian product.")

    def measure(self, d: Vector) -> tuple[float, float]:
        """g.d and d.Md."""
        return dot(self.work.g, d), weighted(d, self.work.metric, d)

    def last_product(self, damping: float) -> Vector:
        """H d at no cost, if d is what CG has just found for the iterate's gradient."""
        assert self._cg is not None
        return self._cg.product(self.work.g, damping)

    def solve(self, g: Vector, free: Mask, damping: float, tolerance: float) -> Solution:
        """Solve on the `free` variables. `tolerance` bounds CG's residual."""
        self.oracle.nsub += 1
        if self._factor_turn < 0 and (found := self._by_cg(g, free, damping, tolerance)):
            return found
        work, d = self.work, np.empty(g.size)
        damping, count = _corrected_direction(
            self._factor(), work.diagonal, work.metric, free, g, damping, self.damping.last_shift, d
        )
        self.oracle.nfact += count
        if math.isnan(damping):
            raise self.failure()
        note_shift(self.damping, damping, count)
        return Solution(d, damping, factor_kind(count))

    def _by_cg(self, g: Vector, free: Mask, damping: float, tolerance: float) -> Solution | None:
        """None means that a factor is now the cheaper way."""
        cg = self._cg = self._cg or TruncatedCg(self._preconditioner, self.work)
        cg.begin(self.hessian, self.x, g, free, damping, tolerance)
        matrix, code = self.hessian.matrix, pcg.UNFINISHED
        if self._planned is not None:
            step_cost = planning.cg_step_cost(matrix)
            if self._deferred and not (code := cg.advance(_STEPS_BEFORE_PLANNING)):
                self._adopt(matrix, planning.plan(matrix, _CHEAP_STEPS * step_cost))
            if not code and self._plan is not None:
                if not (code := cg.advance(self._cost() / step_cost)):
                    self._factor_turn, self._next_turn = self._next_turn, 2 * self._next_turn
                    return None
                if cg.steps > _STEPS_BEFORE_PLANNING:
                    self._next_turn = _FIRST_TURN
        if self.forcing is not None:
            code = self.forcing.run(cg, g, self.damping.radius)
        elif not code:
            code = cg.advance(math.inf)
            self._probing |= self._factorise and g.size + 1 < cg.steps and g.size <= _PROBE_LIMIT
        found = self._read(cg, code, damping)
        # An indefinite Hessian's diagonal can be small by chance. Scaling by it then spends the
        # whole step on a few variables.
        if code == pcg.CURVED and cg.by_diagonal and (code := cg.again_in_metric(g, free)):
            return self._read(cg, code, damping)
        return found

    def _read(self, cg: TruncatedCg, code: int, damping: float) -> Solution:
        if code == pcg.CURVED:
            return Solution(cg.along_curvature(self.damping.radius), damping, "curvature")
        return Solution(cg.solution(), damping, "cg")
