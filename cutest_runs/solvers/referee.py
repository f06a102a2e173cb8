"""Tell a right answer that misses the runner's test from a wrong one, the same for every solver.

A solver that stops by its own test cannot know the runner's, and the size of a gradient says little
about how good a point is. So the solve is continued from that point, in the problem's own units,
and what is found there is the evidence. Who found it does not matter: the runner checks it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ancg_bridge import Hessian, Problem
from ancg_bridge.linalg.matrices import Vector

from ..settings import Settings
from .registry import Solver
from .verdict import Verdict, judge
from .watch import Watch

Finding = Literal["right", "wrong", "unclear"]

# The relative error from which the report, too, calls two objectives different.
_CLEAR = 1e-3
# The share of a constraint's terms that a violation may reach: half of the digits.
_HALF_PRECISION = 1e-8
# Near a solution a few suffice, and elsewhere the first ones gain most.
_ITERATIONS = 200
# Beyond this many variables, a dense Hessian could take the worker past its memory limit.
_DENSE_VARIABLES = 2000
_STAY_AT_START = {
    "mu_init": 1e-9,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e20,
    **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-10),
}
_CONTINUATIONS: dict[str, dict[str, Any]] = {"ipopt": _STAY_AT_START, "ancg-plus": {}}


def examine(problem: Problem, x: Vector, verdict: Verdict, settings: Settings) -> Finding:
    """What to make of a point that fails the runner's test with `verdict`.

    right: it is feasible, and a continuation passes the test at the same objective.
    wrong: it is clearly infeasible, or a continuation is feasible at a clearly lower objective.
    """
    if not (math.isfinite(verdict.fun) and math.isfinite(verdict.violation)):
        return "wrong"
    gtol, clear = settings.gtol, max(_CLEAR, 100 * settings.gtol)
    violations, sizes = _violations(problem, x)
    if (violations > clear * np.maximum(1.0, sizes)).any():
        return "wrong"
    feasible = (violations <= gtol + _HALF_PRECISION * sizes).all()
    at_start = problem.objective(np.clip(problem.x0, problem.lower, problem.upper))
    finding: Finding = "unclear"
    for found in _continuations(problem, x, settings):
        gain = verdict.fun - found.fun
        # An objective that varies by less than 1 gets no absolute allowance beyond that.
        scale = max(abs(found.fun), min(1.0, abs(at_start - found.fun)))
        allowance = gtol * scale + found.objective_slack + found.objective_gap
        if found.residual <= gtol and abs(gain) <= allowance:
            return "right" if feasible else "unclear"
        if found.violation <= gtol and gain - allowance > clear * max(1.0, abs(verdict.fun)):
            finding = "wrong"
    return finding


def _violations(problem: Problem, x: Vector) -> tuple[Vector, Vector]:
    """Those of the bounds and constraints, and for each the size of its terms, sum |J_ij x_j|."""
    inside = np.clip(x, problem.lower, problem.upper)
    violations, sizes = abs(x - inside), abs(inside)
    if (constraints := problem.constraints) is None:
        return violations, sizes
    values = constraints.values(inside)
    beyond = abs(values - np.clip(values, constraints.lower, constraints.upper))
    terms = np.nan_to_num(abs(constraints.jacobian(inside).tocsr()) @ sizes, posinf=0.0)
    return np.concatenate([violations, beyond]), np.concatenate([sizes, terms])


def _continuations(problem: Problem, x: Vector, settings: Settings) -> Iterator[Verdict]:
    restarted, settings = copy.copy(problem), replace(settings, rescale=None)
    restarted.x0 = np.clip(x, problem.lower, problem.upper)
    for name, options in _CONTINUATIONS.items():
        if name == "ipopt" and not _factorisable(restarted):
            continue
        solver = Solver(name, options | {"max_iter": _ITERATIONS})
        try:
            outcome = solver.prepare(restarted, settings)(
                Watch(restarted, settings, lambda _: None)
            )
        except Exception:
            continue  # a model that raises on the way yields no evidence
        yield judge(problem, outcome.x, settings.gtol, outcome.multipliers if problem.m else None)


def _factorisable(problem: Problem) -> bool:
    if problem.n <= _DENSE_VARIABLES:
        return True
    source: Any = problem.constraints or problem
    point = (problem.x0, np.ones(problem.m)) if problem.m else (problem.x0,)
    hessian = source.hessian and source.hessian(*point)
    return isinstance(hessian, Hessian) and not hessian.weights.size
