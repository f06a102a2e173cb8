"""A model with no variables: its one point is the solution, or it is infeasible."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Iteration, Progress, Result
from ancg_bridge.findings import Diagnosis, Finding, Pending
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.result import Status
from ancg_bridge.validation import as_bounds

from .program import Callback, Program, Solution
from .stats import Stopwatch


class ConstantProgram(Program):
    """Takes the arguments of `Program`, with symbols whose x is empty."""

    def solve(
        self, data: dict[str, Vector], stopwatch: Stopwatch, callback: Callback | None = None
    ) -> Solution:
        model, limits = self.model.symbols, self.settings.solve
        self.model.parameters[:] = data["p"]
        f, g = ca.Function("constant", [model.p], [model.f, model.g])(data["p"])
        f, g, x = float(f), g.full().ravel(), np.empty(0)
        lower, upper = as_bounds(data["lbg"], data["ubg"], g.size, "constraint")
        excess = abs(g - np.clip(g, lower, upper))
        violation, zeros = float(excess.max(initial=0.0)), np.zeros(g.size)
        ctol = limits["tolerances"].ctol
        status: Status = "converged"
        message = "The model has no variables"
        if not np.isfinite([f, *g]).all():
            status, message = "not_finite", f"{message}, and its values are not finite"
        elif violation > ctol:
            worst = self._describe(int(excess.argmax()))
            status, message = "infeasible", f"{message}, and violates {worst} by {violation:.3g}"
        if limits.get("verbose"):
            print(f"{message}.")
        if callback is not None:
            progress = Progress(x, f, x, 0.0, 0)
            progress.multipliers, progress.bound_multipliers = zeros.copy(), x
            progress.constraint_values = g.copy()
            try:
                callback(progress)
            except StopIteration:
                status = "stopped"
        result = Result(
            x, f, x, 0.0, status, f"{message}.", limits["method"], time=0.0, nit=0, nfev=1, njev=0,
            nhev=0, nhvp=0, nsub=0, nfact=0, multipliers=zeros, bound_multipliers=x,
            constraint_values=g, violation=violation,
            history=[Iteration(0, f, 0.0, 0.0, 1, 0, 0, "start", 0.0, np.nan, violation)],
        )  # fmt: skip
        result._pending = Pending(lambda *_: self._diagnosis(f, g, excess > ctol))
        return Solution(x, f, g, x, zeros, status, result)

    def _diagnosis(self, f: float, g: Vector, violated: Any) -> Diagnosis:
        """Each row that fails does so by itself."""
        found = [] if np.isfinite(f) else [Finding("not_finite", f"The objective is {f}.")]
        for i in np.flatnonzero(violated | ~np.isfinite(g)).tolist():
            text = f"{self._describe(i)} has no free variable, and cannot hold at {g[i]:.6g}."
            kind: Any = "conflict" if np.isfinite(g[i]) else "not_finite"
            found.append(Finding(kind, text, (i,), irreducible=kind == "conflict"))
        return Diagnosis(tuple(found))
