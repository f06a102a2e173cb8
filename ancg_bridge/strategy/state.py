"""What a solve knows between two attempts."""

from __future__ import annotations

from typing import Any

from ..loop import Ending, Loop
from ..run import Plan, Run
from .conflict import Evidence, examine
from .request import TURN, Request


class State:
    """`paused` has the runs that may go on, those that have waited longest first.

    `conflicts` has the evidence for each verdict of infeasible, and the iteration that gave it.
    `far` is the first ending at which f seemed unbounded.
    """

    def __init__(self, request: Request, loop: Loop) -> None:
        self.request, self.loop = request, loop
        self.incumbent, self.history = loop.incumbent, loop.history
        self.endings: list[Ending] = []
        self.reasons: list[str] = []
        self.far: Any = None
        self.paused: list[Run] = []
        self.conflicts: list[tuple[Evidence, int]] = []

    def make(self, choice: Plan | Run, budget: float) -> None:
        """Make an attempt. Runs that are over give up their buffers first."""
        rescales = isinstance(choice, Plan) and choice.reason == "rescale"
        leaving = self.last.run if rescales else choice
        self.paused = [run for run in self.paused if run is not leaving]
        for run in (ending.run for ending in self.endings):
            if run is not choice and run not in self.paused:
                run.method = run.first = run.point = run.lowest = None
        if isinstance(choice, Plan):
            self.reasons.append(choice.reason)
        run = self.request.run(choice) if isinstance(choice, Plan) else choice
        self.endings.append(ending := self.loop.attempt(run, budget))
        if ending.status in ("budget", "outgrown") and run.plan.reason != "feasibility":
            self.paused.append(run)
        if ending.status == "unbounded":
            self.far = self.far or ending
        if ending.status == "infeasible":
            with run:
                evidence = examine(run.oracle, ending.stop.point, len(self.endings))
            self.conflicts.append((evidence, self.history.nit))

    @property
    def last(self) -> Ending:
        return self.endings[-1]

    @property
    def seems_infeasible(self) -> bool:
        return bool(self.conflicts) and not self.incumbent.knows_feasible

    @property
    def seems_unbounded(self) -> bool:
        return self.far is not None and self.incumbent.knows_feasible

    def count(self, reason: str) -> int:
        return self.reasons.count(reason)

    def once(self, reason: str, **changes: Any) -> Plan | None:
        """The first attempt with some changes, unless one has been made for this reason."""
        plan = self.endings[0].run.plan._replace(reason=reason, budget=TURN, **changes)
        return None if self.count(reason) else plan
