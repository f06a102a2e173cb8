"""Many ordinary steps in one compiled call.

On a small problem the interpreter would cost several times as much as the derivatives. A burst
takes the same steps as `AncgPlus` does one by one, and hands back at the first unusual one.
"""

from __future__ import annotations

import math
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ...linalg.compiling import compiled
from ...linalg.kernels import Arrays
from ...linalg.linking import call
from ...linalg.matrices import Hessian, Vector
from ...oracle import UNBOUNDED, Curvature, Point
from ..base import Step
from . import convexify
from .box import first_hit, mark_free
from .cholesky import descend_by_lapack
from .metric import weigh
from .newton import NewtonSystem
from .saddle import mark_loose
from .search import FAILED, FOUND, RAISED, Searcher, search
from .state import CARRY_ON, NOISE, assess, first_step, next_damping

_LONGEST = 200
# Beyond the search's exit codes: the last point has been assessed; its Hessian is at hand too; it
# passes the stopping test, and its Hessian has been tested for convexity.
_ASSESSED, _UNUSUAL, _CONVEX, _NOT_CONVEX = 10, 11, 12, 13


@compiled
def _run(
    hooks: Any, reload: int, space: Any, state: Any, h: Arrays, factor: Arrays,
    x: Vector, g: Vector, here: Any, gtol: float, prove: bool, log: Vector,
) -> tuple[int, int, int, int, int]:  # fmt: skip
    """Advance x and g in place, with a row of `log` per step.

    Returns the exit code, the steps, the subproblems, the factorisations and the last assessment.
    """
    s, (lower, upper, trial, new_g) = state[0], space
    free, d, origin = np.empty(x.size), np.empty(x.size), np.zeros(x.size)
    f, gnorm = here
    k = factorisations = 0
    while k < log.shape[0]:
        if k:
            verdict = assess(state, f, gnorm)
            if verdict != CARRY_ON:
                return _ASSESSED, k, k, factorisations, verdict
            same = call(reload, hooks[2])
            if same != 1.0:
                return RAISED if math.isnan(same) else _UNUSUAL, k, k, factorisations, CARRY_ON
        mark_free(x, g, lower, upper, free)
        weigh(h, state, free)
        convexity, held_back = s.convexity, s.held_back
        damping, count, slope, squared = convexify.solve(
            factor, h, g, free, next_damping(state, gnorm), state, d
        )
        factorisations += count
        if not (slope < 0 < squared < math.inf and first_hit(x, origin, d, lower, upper) > 1):
            s.convexity, s.held_back = convexity, held_back
            return _UNUSUAL, k, k, factorisations, CARRY_ON
        line = (damping, slope, squared, -slope - damping * squared, first_step(state, squared))
        code = search(hooks, space, state, x, d, (f, gnorm), line, NOISE * abs(f))
        if code != FOUND:
            return code, k, k + 1, factorisations, CARRY_ON
        for i in range(x.size):
            x[i], g[i] = trial[i], new_g[i]
        log[k, 0], log[k, 1], log[k, 2] = s.f, s.gnorm, count
        log[k, 3], log[k, 4] = s.step_size, s.gamma
        k += 1
        if prove and s.gnorm <= gtol and k < log.shape[0]:
            same = call(reload, hooks[2])
            if same != 1.0:
                return RAISED if math.isnan(same) else _UNUSUAL, k, k, factorisations, CARRY_ON
            mark_loose(x, g, lower, upper, gtol, free)
            convex = descend_by_lapack(factor, h, 0.0, free, free, d)
            return _CONVEX if convex else _NOT_CONVEX, k, k, factorisations + 1, CARRY_ON
        # The loop must see a point that may end the solve, or may be the best for some time.
        if s.gnorm <= gtol or s.f < -UNBOUNDED or f - s.f <= 1e4 * NOISE * abs(f):
            break
        f, gnorm = s.f, s.gnorm
    return FOUND, k, k, factorisations, CARRY_ON


class Leftover(NamedTuple):
    """What a burst began at its last point, so that nothing is done twice.

    `convex` is None unless a factorisation has tested that.
    """

    verdict: int
    hessian: Curvature | None = None
    searched: bool = False
    error: BaseException | None = None
    convex: bool | None = None


_AT_MINIMUM = Leftover(CARRY_ON, convex=True)


def burst(
    searcher: Searcher, system: NewtonSystem, point: Point, budget: float, prove: bool
) -> tuple[Step | None, Leftover | None]:
    """Take up to `budget` steps with the system's LAPACK factor, from its loaded Hessian.

    With `prove`, a last point that passes the stopping test is also tested for convexity.
    """
    oracle = searcher.oracle
    factor: Any = system.factor
    evaluate: Any = oracle.problem.hessian
    latest = system.hessian.matrix
    (pattern, data), (row_pattern, row_data), weights = latest
    data, has_rows = data.copy(), weights.size > 0
    if has_rows:
        row_data, weights = row_data.copy(), weights.copy()
    h: Arrays = (pattern.indptr, pattern.indices, data)
    h += (row_pattern.indptr, row_pattern.indices, row_data, weights)
    x, g = point.x.copy(), point.g.copy()
    marks = []

    def reload() -> float:
        nonlocal latest
        marks.append((perf_counter() - oracle.started, oracle.nfev, oracle.njev))
        oracle.nhev += 1
        latest = evaluate(x)
        if type(latest) is not Hessian:
            return 0.0
        sparse, rows = latest.sparse, latest.rows
        if sparse.pattern is not pattern or rows.pattern is not row_pattern:
            return 0.0
        data[...] = sparse.data
        if has_rows:
            row_data[...], weights[...] = rows.data, latest.weights
        return 1.0

    log = np.empty((int(min(budget, _LONGEST)), 5))
    code, steps, solved, factorisations, verdict = _run(
        searcher.hooks, id(reload), searcher.space, searcher.state, h, factor.arrays, x, g,
        (point.f, point.gnorm), oracle.gtol, prove, log,
    )  # fmt: skip
    oracle.nsub += solved
    oracle.nfact += factorisations

    leftover = None
    if code == _CONVEX:
        leftover = _AT_MINIMUM
    elif code == _NOT_CONVEX:
        leftover = Leftover(verdict, Curvature(oracle, latest), convex=False)
    elif code == _ASSESSED:
        leftover = Leftover(verdict)
    elif code in (_UNUSUAL, FAILED):
        leftover = Leftover(verdict, Curvature(oracle, latest), code == FAILED)
    elif code != FOUND:
        leftover = Leftover(verdict, error=searcher.failure(code))
    if not steps:
        return None, leftover
    rows = []
    for k, (f, gnorm, count, step_size, gamma) in enumerate(log[:steps].tolist(), 1):
        kind = "shifted" if count > 1 else "cholesky"
        if k < steps:
            time, nfev, njev = marks[k - 1]
            rows.append((f, gnorm, time, nfev, njev, oracle.nhvp, kind, step_size, gamma, 0.0))
    return Step(Point(x, f, g, gnorm), kind, step_size, gamma, rows), leftover
