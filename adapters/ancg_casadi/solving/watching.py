"""The one place where tools such as `ancg python --compare` see every solve of the adapters."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ancg_bridge.linalg.matrices import Vector

    from .program import Callback, Program, Solution
    from .stats import Stopwatch


class Solve(NamedTuple):
    """A solve that has ended. `data` and `solution` are those of `Program.solve`.

    nlp: the model as its user gave it to CasADi, or None if `program` has all there is.
    seconds: the wall time, with what was spent on setting up since the last solve.
    maximise: `program` minimises the negative of its user's objective.
    explained: the log has printed the diagnosis.
    """

    program: Program
    data: dict[str, Vector]
    solution: Solution
    seconds: float
    nlp: Any
    maximise: bool
    explained: bool = False


watchers: list[Callable[[Solve], None]] = []


def solve(
    program: Program,
    data: dict[str, Vector],
    stopwatch: Stopwatch,
    callback: Callback | None = None,
    *,
    nlp: Any = None,
    setup: float = 0.0,
    maximise: bool = False,
) -> Solution:
    """`program.solve`, shown to the watchers, whose time the stopwatch leaves out."""
    started = perf_counter()
    solution = program.solve(data, stopwatch, callback)
    seconds, limits, explained = perf_counter() - started + setup, program.settings.solve, False
    if limits.get("verbose"):
        from ancg_bridge.messages import print_diagnosis

        with stopwatch.paused():
            explained = print_diagnosis(solution.result, limits.get("max_time") or math.inf)
    if watchers and solution.status != "interrupted":
        ended = Solve(program, data, solution, seconds, nlp, maximise, explained)
        with stopwatch.paused():
            for watcher in watchers:
                watcher(ended)
    return solution
