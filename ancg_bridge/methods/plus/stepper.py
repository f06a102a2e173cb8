"""The Python side of the compiled step: its hooks, and the history of a run of steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from ...jit.records import new_record
from ...linalg.kernels import Vector, dot
from ...linalg.threads import allowed
from ...oracle import Curvature, Oracle, Point, not_finite
from ..base import Step
from .box import box_step
from .damping import configure
from .evaluation import NativeHooks, native_functions
from .newton import NewtonSystem, Solution, factor_kind
from .options import PlusOptions
from .progress import BEGIN, FEWEST_ROUNDINGS, NOISE, RAISE, SAFEGUARD, Action
from .rounding import is_rounding
from .search import Line
from .step import State, take_steps
from .workspace import Hooks, new_workspace

# Given the point, d and its line, a better first step size and the curvature that goes with it.
FirstTrial = Callable[[Point, Vector, Line], tuple[float, float]]
# CG's relative residual is the least of a constant and a multiple of sqrt|g|, which gives a
# superlinear rate. Its absolute residual need only leave the stopping test some margin.
_LOOSEST, _FORCING, _SHARE_OF_GTOL = 0.15, 0.1, 0.3
# The relative residual without `adaptive_accuracy`.
_EXACT = 1e-10
# The fewest steps allowed for which a model is called by pointer.
_WORTH_BINDING = 4
_ACTIONS = tuple(Action)


class Stepper:
    """Runs `take_steps` for one solve. A hook returns 0 unless it says otherwise."""

    point: Point
    # The hooks that need no Python, while they are in use.
    _native: NativeHooks | None = None

    def __init__(
        self, oracle: Oracle, options: PlusOptions, first_trial: FirstTrial | None
    ) -> None:
        self.oracle, self.options, self.first_trial = oracle, options, first_trial
        self.state = state = new_record(State)
        self.line, self.trial, self.damping = state.line, state.trial, state.damping
        state.patience, state.extrapolate = options.patience, options.extrapolate
        self.line.epsilon = epsilon = oracle.problem.epsilon
        state.progress.noise = max(NOISE, FEWEST_ROUNDINGS * epsilon)
        configure(self.damping, options.gamma_falls, options.settle)
        if not options.rescale:
            state.schedule.switch_after = math.inf
        self.work = work = new_workspace(oracle.lower, oracle.upper)
        self.system = NewtonSystem(oracle, options, work, self.damping)
        self._evaluations = (
            self.system.raised.append,
            partial(oracle.value, work.trial_x),
            partial(oracle.write_gradient, work.trial_x, work.trial_g),
        )
        self._rows: list[tuple[Any, ...]] = []
        self._kind = ""

    def load(self, point: Point, hessian: Curvature | None = None) -> None:
        """Make `point` the iterate, and evaluate its Hessian unless that is given."""
        self.point, self.state.f, self.state.gnorm = point, point.f, point.gnorm
        self.work.x[...], self.work.g[...] = point.x, point.g
        self.system.load(hessian or self.oracle.step_curvature(point), point.x)

    def run(self, request: Action, budget: float) -> tuple[Step | None, Action]:
        """The steps that `take_steps` made, if any, and what their last point needs."""
        oracle, state, work = self.oracle, self.state, self.work
        rows: list[tuple[Any, ...]] = []
        self._rows = rows
        self._kind = "safeguard" if request is SAFEGUARD else ""
        # Kept on the object, these would hold its arrays in a cycle until Python collects that.
        methods = (self._next_hessian, self._direction, self._bad_gradient, self._rise_is_rounding)
        project, first_trial = self._project, self._first_trial
        optional = id(project) if oracle.bounded else 0, id(first_trial) if self.first_trial else 0
        hooks = Hooks._make((*map(id, self._evaluations + methods), *optional))
        look = self._look
        if native := self._bind(id(look), budget):
            value, gradient, hessian = (routine.hook for routine in native.routines)
            hooks = hooks._replace(value=value, gradient=gradient, next_hessian=hessian)
            native.allow(oracle, perf_counter())
        try:
            code, solves, factorisations = take_steps(
                state, hooks, work, self.system.direct, int(request), float(budget), oracle.gtol
            )
        finally:
            self._drain()
            self._native = None
        oracle.nsub += solves
        oracle.nfact += factorisations
        action = _ACTIONS[code]
        if action is not BEGIN and not rows:
            return None, action
        *_, kind, step_size, gamma, _ = self._row() if action is BEGIN else rows.pop()
        self.point = oracle.found(work.x, state.f, work.g, state.gnorm)
        return Step(self.point, kind, step_size, gamma, rows), action

    def _bind(self, look: int, budget: float) -> NativeHooks | None:
        oracle, system = self.oracle, self.system
        if budget < _WORTH_BINDING or system.direct is None or oracle.singular_bounds:
            return None
        loaded = system.hessian.matrix
        if allowed.get() == 1 and (functions := native_functions(oracle, loaded)):
            self._native = NativeHooks(
                functions, loaded.sparse.data, self.work, self.state, look, id(self._evaluations[0])
            )
        return self._native

    def _drain(self) -> None:
        """Bring the rows and the counts up to date. A hook that counts begins with this."""
        if self._native is None:
            return
        oracle = self.oracle
        for f, gnorm, time, nfev, njev, factors, step_size, gamma in self._native.drain(oracle):
            kind, self._kind = self._kind or factor_kind(int(factors)), ""
            self._rows.append((
                f, gnorm, time - oracle.started, nfev, njev, oracle.nhvp, kind, step_size, gamma,
                0.0,
            ))  # fmt: skip

    def _look(self) -> float:
        assert self._native is not None
        self._drain()
        self.oracle.check_time()
        self._native.allow(self.oracle, perf_counter())
        return 0.0

    def retry(self, request: Action, noise: float) -> Step | None:
        """One more attempt at a step from a point that has been assessed."""
        self.line.noise = noise
        step, action = self.run(request, 1)
        if action is RAISE:
            raise self.system.failure()
        return step

    def _row(self) -> tuple[Any, ...]:
        """The history's row for the step just taken, without its number."""
        oracle, state = self.oracle, self.state
        kind, self._kind = self._kind or factor_kind(state.factorisations), ""
        return (
            state.f, state.gnorm, perf_counter() - oracle.started, oracle.nfev, oracle.njev,
            oracle.nhvp, kind, self.trial.step_size, self.damping.gamma, 0.0,
        )  # fmt: skip

    def _next_hessian(self) -> bool:
        """Load the Hessian at the new iterate. True if the run can go on with the same system."""
        self._rows.append(self._row())
        oracle, system, work = self.oracle, self.system, self.work
        direct, evaluate = system.direct, oracle.problem.hessian
        if direct is None or evaluate is None or oracle.singular_bounds:
            point = oracle.found(work.x, self.state.f, work.g, self.state.gnorm)
            system.load(oracle.step_curvature(point), point.x)
        else:
            oracle.count_hessian()
            if system.refill(matrix := evaluate(work.x)):
                return True
            system.load(Curvature(oracle, matrix), work.x)
        return system.direct is direct

    def _tolerance(self) -> float:
        gnorm = self.state.gnorm
        if not self.options.adaptive_accuracy:
            return _EXACT * gnorm
        if (forcing := self.system.forcing) is not None:
            return forcing.tolerance(gnorm, self.oracle.gtol)
        relative = min(_LOOSEST, _FORCING * math.sqrt(gnorm))
        return max(relative * gnorm, _SHARE_OF_GTOL * self.oracle.gtol)

    def _direction(self) -> float:
        work, forcing = self.work, self.system.forcing
        if forcing is not None:
            forcing.observe(work.g, self.trial.step_size)
        return self._follow(
            self.system.solve(work.g, work.free, self.line.damping, self._tolerance())
        )

    def _project(self) -> float:
        """The compiled step's own direction leaves the box."""
        self._drain()
        return self._follow(Solution(self.work.d, self.line.damping, "cholesky"))

    def _follow(self, solution: Solution) -> float:
        """Keep a direction inside the box, and write it and its line."""
        work, line = self.work, self.line
        if self.oracle.bounded:
            solution = box_step(self.system, solution, self._tolerance())
        d, line.damping, self._kind = solution
        work.d[...] = d
        line.slope, line.squared = slope, squared = self.system.measure(d)
        line.curvature = -slope - line.damping * squared
        product, forcing = None, self.system.forcing
        if solution.kind in ("bounds", "curvature") and slope < 0 < squared < math.inf:
            line.curvature = dot(d, product := self.system.hessian(d))
        elif forcing is not None and solution.kind == "cg":
            product = self.system.last_product(line.damping)
        if forcing is not None and product is not None:
            forcing.expect(work.g, product, work.free)
        return 0.0

    def _first_trial(self) -> float:
        assert self.first_trial is not None
        self.line.first, self.line.curvature = self.first_trial(self.point, self.work.d, self.line)
        return 0.0

    def _bad_gradient(self) -> float:
        """Roots and logarithms have no derivative at a bound of 0, but do just inside."""
        if not self.oracle.touches_bound(self.work.trial_x):
            raise not_finite("The gradient", self.work.trial_g)
        return 0.0

    def _rise_is_rounding(self) -> bool:
        self._drain()
        x, f = self.work.x, self.state.f
        return is_rounding(self.oracle, x, f, self.work.trial_x - x, self.trial.f - f)
