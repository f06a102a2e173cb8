"""Record each iterate, and show it to the log and the callback."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any

from .log import print_iteration
from .methods.base import Step
from .oracle import Oracle, Point
from .result import Barrier, Iteration, Progress

# Skips NamedTuple's constructor, which would show in the time of a small solve.
_row: Any = tuple.__new__


def _progress(oracle: Oracle, point: Point, nit: int) -> Progress:
    progress = Progress(point.x.copy(), point.f, point.g.copy(), point.gnorm, nit)
    multipliers, values, lagrangian_gradient = point.duals(oracle.problem.m)
    progress.multipliers, progress.constraint_values = multipliers.copy(), values.copy()
    progress.bound_multipliers = oracle.bound_multipliers(point.x, lagrangian_gradient)
    return progress


class History:
    """`nit` is the number of the last row. While someone is `watching`, steps come one by one."""

    def __init__(
        self, users: Oracle, callback: Callable[[Progress], Any] | None, verbose: bool,
        report_start: bool,
    ) -> None:  # fmt: skip
        self.users, self.callback, self.verbose = users, callback, verbose
        self.first_reported = 0 if report_start else 1
        self.watching = verbose or callback is not None
        self.rows: list[Iteration] = []
        self.barriers: dict[int, Barrier] = {}
        self.nit = 0

    def record(self, step: Step, counts: Oracle, time: float = 0.0) -> None:
        """time: the clock at the last step, if that was not just now."""
        point, kind, step_size, gamma, earlier, barrier = step
        rows = self.rows
        for passed in earlier:
            rows.append(_row(Iteration, (len(rows),) + passed))  # noqa: RUF005 (faster)
        self.nit = nit = len(rows)
        rows.append(_row(Iteration, (
            nit, point.f, point.gnorm, (time or perf_counter()) - counts.started, counts.nfev,
            counts.njev, counts.nhvp, kind, step_size, gamma, point.violation,
        )))  # fmt: skip
        for number, values in enumerate(barrier, nit + 1 - len(barrier)):
            self.barriers[number] = _row(Barrier, values)

    def show(self, point: Point) -> None:
        """The last row, whose point this is."""
        if self.verbose:
            print_iteration(self.rows[-1], self.users.problem.m > 0, self.barriers.get(self.nit))
        if self.callback is not None and self.nit >= self.first_reported:
            progress = _progress(self.users, point, self.nit)
            progress.iteration, progress.barrier = self.rows[-1], self.barriers.get(self.nit)
            self.callback(progress)
