"""Derivatives as values on a fixed list of positions, which is how NLP solvers take them."""

from __future__ import annotations

import numpy as np

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

from .curvature import Entries, assembled, probes
from .watch import Watch


class Triplets:
    """Evaluating is on the solver's clock, and changing the format is not.

    jacobian_entries, hessian_entries: None without constraints, or without second derivatives.
    watch: an attribute; that of the run in progress.
    """

    watch: Watch

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        constraints, points = problem.constraints, probes(problem)
        self.jacobian_entries = self.hessian_entries = None
        if constraints is not None:
            self.jacobian_entries = Entries([constraints.jacobian(x) for x in points])
        if constraints is None or constraints.hessian or constraints.hvp:
            generic = np.random.default_rng(0).uniform(1, 2, problem.m) if problem.m else None
            self.hessian_entries = Entries([assembled(problem, x, generic) for x in points])

    def jacobian(self, x: Vector) -> Vector:
        """By rows."""
        assert self._problem.constraints and self.jacobian_entries
        return self.watch.aside(self.jacobian_entries.values, self._problem.constraints.jacobian(x))

    def hessian(self, x: Vector, multipliers: Vector, weight: float) -> Vector:
        """The lower triangle, by rows, for `weight * f + multipliers . c`."""
        problem, entries, aside = self._problem, self.hessian_entries, self.watch.aside
        assert entries is not None
        self.watch.nhev += 1
        hessian = assembled(problem, x, multipliers / (weight or 1.0) if problem.m else None)
        if weight:
            return aside(lambda: weight * entries.values(hessian))
        # A `Problem` has no weight on f, so its part is taken away again.
        zeros = np.zeros(problem.m) if problem.m else None
        return aside(lambda: entries.values(hessian) - entries.values(assembled(problem, x, zeros)))
