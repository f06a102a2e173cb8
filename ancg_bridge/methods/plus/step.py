"""The tuned step. It is compiled, and takes one step or many in a call.

On a small problem the interpreter would cost several times as much as the derivatives.
"""

from __future__ import annotations

import math

from ...jit.compiling import on_spans, without_gil
from ...jit.hooks import call
from ...linalg.kernels import dot, weighted, write_diagonal
from ...oracle import UNBOUNDED
from .box import leaves_box, mark_free
from .damping import (
    Damping,
    adapt,
    change_metric,
    first_step_size,
    next_damping,
    note_shift,
    probe_is_due,
)
from .inertia import Factored, corrected_direction
from .metric import Schedule, update_metric
from .progress import (
    ASSESS,
    BEGIN,
    GIVE_UP,
    NEWTON,
    PROBE,
    RAISE,
    RECOVER,
    SAFEGUARD,
    Progress,
    assess,
)
from .search import Line, Trial, search
from .workspace import Hooks, Workspace

# After a smaller decrease than this many times the noise, the next point may be no better.
_CLEAR_DECREASE = 1e4


class State:
    """The numbers of one solve. Each part is kept by the module that declares it."""

    progress: Progress
    damping: Damping
    schedule: Schedule
    line: Line
    trial: Trial
    patience: float = 0.0
    extrapolate: bool = True
    # The iterate, and the factorisations that the step to it took here (0 if Python solved).
    f: float = 0.0
    gnorm: float = 0.0
    factorisations: int = 0


@without_gil
def _take_steps(
    state: State, hooks: Hooks, work: Workspace, system: Factored | None,
    request: int, budget: float, gtol: float,
) -> tuple[int, int, int]:  # fmt: skip
    """Advance the iterate by up to `budget` steps, from its Hessian, which has been loaded.

    The `request` ASSESS gives the ordinary step. NEWTON keeps the caller's free variables and
    noise, and SAFEGUARD only searches along the caller's line. Without a `system`, a hook finds
    the direction. Returns the `Action` that the last point needs, and the solves and
    factorisations made here.
    """
    damping, line, trial = state.damping, state.line, state.trial
    steps = solves = factorisations = 0
    while True:
        if system is not None:
            write_diagonal(system.h, work.diagonal)
        if request == ASSESS:
            action = assess(state.progress, state.f, state.gnorm, state.patience)
            mark_free(work.x, work.g, work.lower, work.upper, work.free)
            if update_metric(state.schedule, work.diagonal, work.x, work.free, work.metric):
                change_metric(damping)
            if action != SAFEGUARD and action != GIVE_UP and probe_is_due(damping):
                action = PROBE
            line.noise = state.progress.noise * abs(state.f)
            if action != NEWTON:
                break

        action, state.factorisations = RAISE, 0
        if request != SAFEGUARD:
            # (H + lambda M) d = -g,  lambda = sqrt(gamma |g|)
            line.damping, hook = next_damping(damping, state.gnorm), hooks.direction
            if system is not None:
                line.damping, state.factorisations = corrected_direction(
                    system, work.diagonal, work.metric, work.free,
                    work.g, line.damping, damping.last_shift, work.d,
                )  # fmt: skip
                solves, factorisations = solves + 1, factorisations + state.factorisations
                if math.isnan(line.damping):
                    break
                note_shift(damping, line.damping, state.factorisations)
                line.slope, line.squared = (
                    dot(work.g, work.d),
                    weighted(work.d, work.metric, work.d),
                )
                line.curvature = -line.slope - line.damping * line.squared
                blocked = hooks.project and leaves_box(work.x, work.d, work.lower, work.upper)
                hook = hooks.project if blocked else 0
            if hook and math.isnan(call(hook, hooks.keep_error)):
                break
            if not line.slope < 0 < line.squared < math.inf:
                action = RECOVER
                break
            line.first = first_step_size(damping, line.squared)
            if hooks.first_trial and math.isnan(call(hooks.first_trial, hooks.keep_error)):
                break

        # x <- x + t d
        record = state.progress.record
        action = search(hooks, work, line, trial, state.f, state.gnorm, record, state.extrapolate)
        if action != BEGIN:
            break
        if request != SAFEGUARD:
            adapt(damping, line, trial, state.gnorm, record)
        for i in range(work.x.size):
            work.previous_x[i], work.x[i], work.g[i] = work.x[i], work.trial_x[i], work.trial_g[i]
        clear = state.f - trial.f > _CLEAR_DECREASE * state.progress.noise * abs(state.f)
        state.f, state.gnorm, steps = trial.f, trial.gnorm, steps + 1

        # The loop must see a point that may end the solve, or may be the best for some time.
        if steps >= budget or state.gnorm <= gtol or state.f < -UNBOUNDED or not clear:
            break
        same_system = call(hooks.next_hessian, hooks.keep_error)
        if same_system != 1:
            action = RAISE if math.isnan(same_system) else ASSESS
            break
    return action.value, solves, factorisations


# Each is compiled on its first use, so a matrix-free solve waits for no factor.
_with_factor, _without_factor = on_spans(_take_steps), on_spans(_take_steps)


def take_steps(
    state: State, hooks: Hooks, work: Workspace, system: Factored | None,
    request: int, budget: float, gtol: float,
) -> tuple[int, int, int]:  # fmt: skip
    routine = _without_factor if system is None else _with_factor
    return routine(state, hooks, work, system, request, budget, gtol)
