"""`ancg-plus` for problems with at most bounds."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...linalg.kernels import EPS, diagonal, dot, norm
from ...linalg.matrices import Vector
from ...oracle import Curvature, Oracle, Point, Stop
from ..base import Method, Step
from ..paper.ancg import Ancg
from . import saddle
from .box import box_step, mark_free
from .burst import Leftover, burst
from .metric import weigh
from .newton import NewtonSystem
from .options import PlusOptions
from .safeguard import FIRST_RATE, PAPER, safe_step
from .search import Searcher
from .state import (
    CARRY_ON,
    GIVE_UP,
    NOISE,
    PROBE,
    SAFEGUARD,
    UNSTICK,
    assess,
    first_step,
    forget,
    new_state,
    next_damping,
)


class AncgPlus(Method):
    """The damping is sqrt(gamma |g|) as in the paper, but gamma can fall as well as rise."""

    Options = PlusOptions
    handles_constraints = True

    def __init__(self, oracle: Oracle, options: PlusOptions) -> None:
        super().__init__(oracle, options)
        self.state = new_state()
        self.s = s = self.state[0]
        s["rate"], s["patience"] = FIRST_RATE, options.patience
        if not options.extrapolate:
            s["extrapolate"] = 0.0
        if not options.gamma_falls:
            s["gamma"], s["gamma_falls"] = 1.0, 0.0
        if not options.settle:
            s["settle"] = 0.0
        if not options.rescale:
            s["switch_at"] = math.inf
        self.system = NewtonSystem(oracle, options, self.state)
        self.searcher = Searcher(oracle, self.state)
        self.leftover: Leftover | None = None
        self.blocked = False

    @cached_property
    def paper(self) -> Ancg:
        return Ancg(self.oracle, PAPER)

    def start(self, x: Vector) -> Point:
        """A start on a bound, where logarithms and roots are often singular, may move inside."""
        oracle = self.oracle
        self.s["reach"] = max(norm(x), math.sqrt(x.size))
        try:
            return oracle.start(x)
        except (Stop, ArithmeticError, ValueError):
            if not oracle.touches_bound(x):
                raise
        return oracle.start(oracle.inside(x, 0.01))

    def step(self, point: Point) -> Step:
        return self.steps(point, 1)

    def steps(self, point: Point, budget: float) -> Step:
        oracle = self.oracle
        try:
            return self._advance(point, 1 if oracle.singular_bounds else budget)
        except Stop as stop:
            retry = stop.status == "not_finite" and not oracle.singular_bounds
            if not (retry and oracle.touches_bound(point.x)):
                raise
        oracle.singular_bounds = True
        return self._advance(point, 1)

    def _advance(self, point: Point, budget: float) -> Step:
        left, self.leftover = self.leftover, None
        if left is None:
            verdict, hessian, searched = assess(self.state, point.f, point.gnorm), None, False
        elif left.error is not None:
            raise left.error
        else:
            verdict, hessian, searched = left[:3]
        if verdict == GIVE_UP:
            raise Stop("no_progress", "neither f nor the gradient falls any more")
        self.system.load(hessian or self.oracle.curvature(point), point.x)

        ordinary = left is None and verdict == CARRY_ON and not self.blocked
        if budget > 1 and ordinary and self.system.self_contained:
            prove = self.options.saddle_check and self.system.cheap_proof
            step, self.leftover = burst(self.searcher, self.system, point, budget, prove)
            return step or self._advance(point, 1)

        free, noise = np.empty(point.x.size), NOISE * abs(point.f)
        mark_free(point.x, point.g, self.oracle.lower, self.oracle.upper, free)
        hessian, step = self.system.hessian, None
        if hessian.arrays is not None:
            weigh(hessian.arrays, self.state, free)
        if verdict == SAFEGUARD:
            step = safe_step(self.paper, self.searcher, point, hessian, free)
        elif verdict == PROBE:
            step = self._curvature_step(point, hessian)
        if step is None and verdict != UNSTICK and not searched:
            step = self._bold(point, noise, free)
        return step or self._recover(point, hessian, noise, free)

    def _recover(self, point: Point, hessian: Curvature, noise: float, free: Vector) -> Step:
        """Nothing was gained, which mostly means that rounding hides the way down."""
        if hessian.arrays is not None:
            # The gradient can jump past gtol between neighbouring floats of the stiffest variable.
            # Held still, it lets the others make up for it.
            others = free.copy()
            others[np.abs(diagonal(hessian.arrays) * point.x * (free != 0)).argmax()] = 0.0
            if step := self._bold(point, 1e3 * noise, others):
                return step
        # f may be the small difference of large terms, and so noisier than its size suggests.
        hidden = EPS * dot(np.abs(point.x), np.abs(hessian(point.x * (free != 0))))
        step = self._bold(point, 1e3 * noise, free)
        step = step or safe_step(self.paper, self.searcher, point, hessian, free)
        step = step or self._bold(point, 1e6 * noise + hidden, free)
        if step is None:
            raise Stop("no_progress", "no step lowers f")
        return step

    def _bold(self, point: Point, noise: float, free: Vector) -> Step | None:
        oracle, system, gnorm = self.oracle, self.system, point.gnorm
        tolerance = 1e-10 * gnorm
        if self.options.adaptive_accuracy:
            tolerance = max(min(0.15, 0.1 * math.sqrt(gnorm)) * gnorm, 0.3 * oracle.gtol)
        solution = system.solve(point.g, free, next_damping(self.state, gnorm), tolerance)
        if oracle.bounded:
            solution = box_step(system, point, free, solution, tolerance)
        d, damping, slope, squared, kind = solution
        self.blocked = kind == "bounds"
        if not (slope < 0 < squared < math.inf):
            return None
        if self.blocked or kind == "curvature":
            bend = dot(d, system.hessian(d))
        else:
            bend = -slope - damping * squared
        first, bend = oracle.first_trial(point, d, first_step(self.state, squared), slope, bend)
        return self.searcher(point, d, (damping, slope, squared, bend, first), noise, kind)

    def escape(self, point: Point) -> Step | None:
        left, self.leftover = self.leftover, None
        if left is None:
            step = self._curvature_step(point, None)
        elif left.convex:
            return None
        elif left.error is not None:
            raise left.error
        else:
            step = self._curvature_step(point, left.hessian, prove=left.convex is None)
        if step is not None:
            forget(self.state)
        return step

    def _curvature_step(
        self, point: Point, hessian: Curvature | None, prove: bool = True
    ) -> Step | None:
        if not self.options.saddle_check:
            return None
        found = saddle.escape(self.system, point, self.options.seed, hessian, prove)
        if found is None:
            return None
        self.s["reach"] = found[1]
        return Step(found[0], "escape", found[1], float(self.s["gamma"]))
