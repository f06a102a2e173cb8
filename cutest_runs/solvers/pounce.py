"""POUNCE, from the `pounce-solver` package. It takes IPOPT's options, and is set up as IPOPT is.

Its iteration callback gives neither the point nor the multipliers. But it asks for the Hessian of
the Lagrangian at each iterate before it works on the step, so the watch sees the iterate there.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

from ..settings import Settings
from .ipopt import QUIET, STATUS, fair_options
from .triplets import Triplets
from .watch import Halt, Outcome, Run, Watch


class _Model:
    """The callbacks, under the names that POUNCE looks for."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._triplets = problem, Triplets(problem)
        jacobian, hessian = self._triplets.jacobian_entries, self._triplets.hessian_entries
        self.callbacks = SimpleNamespace(
            objective=self._objective, gradient=self._gradient, intermediate=self._intermediate
        )
        if jacobian and problem.constraints:
            self.callbacks.constraints = problem.constraints.values
            self.callbacks.jacobian = self._triplets.jacobian
            self.callbacks.jacobianstructure = lambda: (jacobian.rows, jacobian.columns)
        if hessian:
            self.callbacks.hessian = self._hessian
            self.callbacks.hessianstructure = lambda: (hessian.rows, hessian.columns)

    def start(self, watch: Watch) -> None:
        self._watch = self._triplets.watch = watch
        self._x, self._seen, self.iterations = self._problem.x0, True, 0

    def _objective(self, x: Vector) -> float:
        self._watch.nfev += not self._watch.status
        return self._problem.objective(x)

    def _gradient(self, x: Vector) -> Vector:
        self._watch.njev += not self._watch.status
        self._x = x
        return self._problem.gradient(x)

    def _hessian(self, x: Vector, multipliers: Vector, weight: float) -> Vector:
        self._seen = True
        if self._problem.m and weight:
            self._show(lambda: self._watch.iterate(x, multipliers / weight))
        if self._watch.status and (entries := self._triplets.hessian_entries):
            return np.zeros(entries.rows.size)
        return self._triplets.hessian(x, multipliers, weight)

    def _intermediate(self, *, iter_count: int, **_: Any) -> bool:
        if not self._watch.status:
            self.iterations = iter_count
        if self._problem.m and self._seen:
            self._show(self._watch.check_time)
        else:
            self._show(lambda: self._watch.iterate(self._x))
        self._seen = False
        return not self._watch.status

    def _show(self, observe: Callable[[], None]) -> None:
        """It can be stopped only at the end of an iteration, so the clock stops before it does."""
        if not self._watch.status:
            with suppress(Halt):
                observe()
            if self._watch.status:
                self._watch.stop_clock()
            if self._watch.status == "converged":
                self._watch.announce()


def prepare(name: str, problem: Problem, settings: Settings, options: dict[str, Any]) -> Run:
    import pounce

    model, constraints = _Model(problem), problem.constraints
    sides = (constraints.lower, constraints.upper) if constraints else (None, None)
    solver = pounce.Problem(
        problem.n, problem.m, model.callbacks, problem.lower, problem.upper, *sides
    )
    for key, value in (QUIET | fair_options(problem, settings) | options).items():
        solver.add_option(key, value)

    def run(watch: Watch) -> Outcome:
        model.start(watch)
        with watch:
            x, info = solver.solve(problem.x0.copy())
        counts = watch.counts("nhev") | {"nit": model.iterations}
        if watch.status:
            return Outcome(watch.x, watch.status, "", counts, watch.multipliers)
        reason, multipliers = str(info["status_msg"]), np.asarray(info["mult_g"])
        return Outcome(x, STATUS.get(reason, "no_progress"), reason, counts, multipliers)

    return run
