"""The methods of `ancg_bridge`."""

from __future__ import annotations

from typing import Any

import ancg_bridge
from ancg_bridge import Problem

from ..settings import Settings
from .watch import Outcome, Run, Watch


def prepare(name: str, problem: Problem, settings: Settings, options: dict[str, Any]) -> Run:
    limits = {"max_time": settings.time_limit, "max_iter": None}
    if not settings.own_tolerances:
        limits["gtol"] = settings.gtol
    keywords: dict[str, Any] = limits | options

    def run(watch: Watch) -> Outcome:
        # Peers analyse the pattern in each run, so a repeat of ours must too.
        problem.analyses.clear()
        with watch:
            result = ancg_bridge.solve(problem, name, **keywords)
        watch.history = [
            (row.time, row.fun, max(row.gnorm, row.violation)) for row in result.history
        ]
        counts = {key: getattr(result, key) for key in ("nit", "nfev", "njev", "nhev", "nhvp")}
        status = "converged" if result.success else result.status
        return Outcome(result.x, status, result.message, counts, result.multipliers)

    return run
