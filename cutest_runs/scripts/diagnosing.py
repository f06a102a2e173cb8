"""`ancg python --diagnose`: say what is wrong with each model that a script solves."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from ancg_casadi.solving.watching import Solve


class Diagnoser:
    """A watcher. A loop solves one model many times, so what was said once is not said again."""

    def __init__(self, out: TextIO) -> None:
        self._out = out
        self._said: set[tuple[str, str]] = set()
        self._solves = self._faulty = 0

    def __call__(self, solve: Solve) -> None:
        result, name = solve.solution.result, solve.program.name
        found = result.diagnose()
        self._solves += 1
        self._faulty += bool(found.findings)
        on_screen = solve.explained and sys.stdout is self._out
        if (name, text := str(found)) not in self._said and not on_screen:
            heading = f"Solve {self._solves}, of {name}: {result.status}."
            print(f"{heading} {text}", file=self._out, flush=True)
        self._said.add((name, text))

    def summary(self) -> str:
        if not self._solves:
            return (
                "Nothing to diagnose: the script solved no CasADi or Pyomo model in this process."
            )
        return f"Solves diagnosed: {self._solves}, of which with a fault: {self._faulty}."
