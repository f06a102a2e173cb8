"""What the user asked for, and the first attempt that follows from it."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..linalg.kernels import largest, norm
from ..linalg.matrices import Vector
from ..methods import METHODS
from ..methods.base import Duals, Method
from ..methods.kkt import KktPoint
from ..oracle import Oracle, Point, Stop
from ..run import Plan, Run
from ..scaling.estimate import MODERATE, Estimate, estimate, looks_moderate, typical_units
from ..scaling.scaled import USERS
from ..stopping.floors import floors_at_rest, knows_its_sizes
from ..stopping.judge import judge
from ..stopping.tolerances import Tolerances

# The iterations of an attempt's first turn.
TURN = 300
# A matrix-free problem up to this size can afford a Hessian from n products at each step.
_FEW_VARIABLES = 300


@cache
def _interior() -> Any:
    """Imported on first use, and once: an import statement would show in the time of a solve."""
    from ..methods import interior

    return interior


class Request:
    """`first` is x0 with its derivatives, unless they are not finite or not needed here."""

    def __init__(
        self, users: Oracle, method: str, options: Any, tolerances: Tolerances, x0: Vector,
        guess: Duals,
    ) -> None:  # fmt: skip
        self.users, self.method, self.options = users, method, options
        self.tolerances, self.x0, self.guess = tolerances, x0, guess
        # A preconditioner is written for the user's units.
        self.may_scale = not tolerances.is_absolute and (
            options.preconditioner is None or isinstance(options.preconditioner, str)
        )
        self.first: Point | None = None
        self.methods: tuple[str, ...] = (method,)

    def first_plan(self) -> Plan:
        problem, size = self.users.problem, max(largest(self.x0), 1.0)
        if problem.m or self.may_scale:
            self.users.known = self.first = self._evaluate(self.x0)
        if problem.m:
            self.methods = self._constrained_methods()
        plan = Plan("start", self.methods[0], USERS, self.x0, self.guess, TURN, size)
        # A limit that comes this early is met again by the attempt, once it has a start to return.
        with suppress(Stop):
            if self.may_scale and not self._looks_moderate():
                return self._in_its_units(plan)
        return plan

    def _looks_moderate(self) -> bool:
        if self.first is None or self.users.problem.typical_x is not None:
            return False
        # A warm start may be small because the solution is near zero.
        cold = self.guess.constraints is None and self.guess.bounds is None
        return looks_moderate(self.users, self.first, 1 / MODERATE if cold else 1 / MODERATE**2)

    def _in_its_units(self, plan: Plan) -> Plan:
        """A start that is at rest, or a solution to the last digit, says nothing of the units."""
        users, problem, first = self.users, self.users.problem, self.first
        if first is not None and problem.typical_x is None:
            with self.run(plan) as run:
                run.start()
                known = knows_its_sizes(problem) and looks_moderate(users, first, 0.0)
                if known and floors_at_rest(run, first):
                    return plan
                if judge(run, first, self.tolerances).exact:
                    return plan._replace(budget=0)
        if not (found := self.estimate) or found.misfit <= MODERATE:
            return plan
        plan = plan._replace(size=max(float(found.units.x.max()), 1.0))
        if problem.is_square:
            # Newton's step for a square system is the same in any units, but the move off the
            # bounds is not, and its author chose the start for that move in the user's.
            return plan._replace(floor=np.minimum(found.units.x, 1.0))
        return plan._replace(units=found.units)

    def run(self, plan: Plan) -> Run:
        return Run(self.users, plan, self._build, self.first if plan.reason == "start" else None)

    @cached_property
    def estimate(self) -> Estimate | None:
        """The units that the start suggests."""
        if (point := self._finite_start) is None:
            return None
        typical = self.users.problem.typical_x
        return estimate(self.users, point) if typical is None else typical_units(self.users, point)

    @cached_property
    def _finite_start(self) -> Point | None:
        return self.first or self._evaluate(self.users.inside(self.x0))

    def _evaluate(self, x: Vector) -> Point | None:
        """Any fault is left to the method, which may start off the bounds and else meets it too."""
        users, rows = self.users, self.users.problem.constraints
        with suppress(Exception):
            if rows is None:
                return users.start(x)
            if math.isfinite(norm(x)):
                y = np.zeros(rows.m) if self.guess.constraints is None else self.guess.constraints
                at = KktPoint.at(users, x, y)
                if math.isfinite(at.f + norm(at.c) + norm(at.g) + norm(at.jacobian.data)):
                    return at
        return None

    def _constrained_methods(self) -> tuple[str, ...]:
        options, problem = self.options, self.users.problem
        rows: Any = problem.constraints
        if options.constrained != "auto":
            return (options.constrained,)
        if problem.curvature == "quasi-newton" and not options.changes_the_step:
            return "interior", "lagrangian"
        # Only the method of multipliers takes the Newton-CG step that such options are about.
        if options.changes_the_step or (rows.hessian is None and problem.n > _FEW_VARIABLES):
            return ("lagrangian",)
        if rows.hessian is None or _interior().analysis.factor_is_costly(
            self.users, self._finite_start
        ):
            return "lagrangian", "interior"
        return "interior", "lagrangian"

    def _build(self, plan: Plan, oracle: Oracle, guess: Duals) -> Method:
        if plan.method == "interior":
            return _interior().InteriorPoint(oracle, self.options, guess, plan.reason == "cautious")
        if plan.method == "lagrangian":
            from ..methods.lagrangian import AugmentedLagrangian

            return AugmentedLagrangian(oracle, self.options, guess.constraints)
        return METHODS[plan.method](oracle, self.options)
