"""Solve one model many times, on plain vectors. `nlpsol`, Opti and Pyomo all come through here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import ancg_bridge
from ancg_bridge import Progress, Result
from ancg_bridge.findings import Pending
from ancg_bridge.jit.compiling import compile_clock
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import as_bounds, as_sizes

from ..derivatives.colouring import Indices
from ..derivatives.model import Model
from ..derivatives.symbols import Symbols
from ..diagnosis.program import Recipe, examine
from .options import Settings
from .simple_bounds import SimpleRows, Tightened
from .stats import Stopwatch

Callback = Callable[[Progress], None]


class Solution(NamedTuple):
    """status: that of `result`, or "acceptable"."""

    x: Vector
    f: float
    g: Vector
    lam_x: Vector
    lam_g: Vector
    status: str
    result: Result


def _clock() -> float:
    return perf_counter() - compile_clock.seconds


class Names(Sequence):
    """Labels are slow to make and rarely read, so each is made on demand."""

    def __init__(self, describe: Callable[[int], str], rows: Indices | range) -> None:
        self._describe, self._rows = describe, rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, i: Any) -> str:
        return self._describe(int(self._rows[i]))


class Program:
    """describe(i), describe_variable(i): the labels of row i of g and of x, for messages.

    given: the user's own derivatives, as `Model` takes them.
    wording: an attribute; the fields of the core's `Wording`, in which a diagnosis speaks.
    """

    def __init__(
        self,
        name: str,
        symbols: Symbols,
        settings: Settings,
        describe: Callable[[int], str] = "g[{}]".format,
        describe_variable: Callable[[int], str] = "x[{}]".format,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        self.name = name
        self.settings = settings
        self.model = Model(symbols, settings.hessian, settings.jit, given)
        self._describe = describe
        self._started = self._largest = 0.0
        self._variable_names = Names(describe_variable, range(self.model.n))
        self.wording: dict[str, Any] = {
            "rows": Names(describe, range(self.model.m)),
            "variables": self._variable_names,
        }
        self._recipe = Recipe(symbols, settings.hessian, given, self.wording)

    @cached_property
    def _simple(self) -> SimpleRows | None:
        if not (self.model.m and self.settings.detect_simple_bounds):
            return None
        simple = SimpleRows(self.model)
        return simple if simple.rows.size else None

    @cached_property
    def _reduced_model(self) -> Model:
        assert self._simple is not None
        return self.model.with_rows(self._simple.others)

    def solve(
        self, data: dict[str, Vector], stopwatch: Stopwatch, callback: Callback | None = None
    ) -> Solution:
        """data: x0, p, lbx, ubx, lbg, ubg, lam_g0 and perhaps lam_x0, each at its full length.

        `callback` also gets the start, and its multipliers and values are those of all rows of g.
        """
        solution = self._solve(data, stopwatch, callback)
        duals = solution.g, solution.lam_x, solution.lam_g
        examiner = partial(examine, self._recipe, data, self.settings.typical_x, duals)
        solution.result._pending = Pending(examiner)
        return solution

    def _solve(
        self, data: dict[str, Vector], stopwatch: Stopwatch, callback: Callback | None
    ) -> Solution:
        self._started = _clock()
        model, simple = self.model, self._simple
        model.parameters[:] = data["p"]
        callback = stopwatch.timed("callback_fun", callback)
        if simple is not None:
            as_bounds(data["lbg"], data["ubg"], model.m, "constraint")
            bounds = simple.tighten(data)
            if bounds and (found := self._solve_reduced(simple, bounds, data, stopwatch, callback)):
                return found
        result, status = self._run(model, range(model.m), data, stopwatch, callback)
        multipliers = (result.bound_multipliers, result.multipliers)
        return Solution(
            result.x, result.fun, result.constraint_values, *multipliers, status, result
        )

    def _solve_reduced(
        self,
        simple: SimpleRows,
        bounds: Tightened,
        data: dict[str, Vector],
        stopwatch: Stopwatch,
        callback: Callback | None,
    ) -> Solution | None:
        """Solve with the simple rows as bounds. None if they prove not to be affine."""
        model = self.model

        def in_all_rows(at: Progress | Result) -> tuple[Vector, Vector, Vector]:
            lam_x, lam_g = at.bound_multipliers.copy(), np.zeros(model.m)
            lam_g[simple.others] = at.multipliers
            simple.hand_back(bounds, lam_x, lam_g)
            return model.constraints(at.x), lam_x, lam_g

        def report(at: Progress) -> None:
            assert callback is not None
            at.constraint_values, at.bound_multipliers, at.multipliers = in_all_rows(at)
            callback(at)

        reduced: dict[str, Any] = data | {"lbx": bounds.lower, "ubx": bounds.upper}
        if (guess := data["lam_g0"][simple.rows]).any():
            moved = np.bincount(simple._variables, guess * bounds.slope, model.n)
            reduced["lam_x0"] = moved + data.get("lam_x0", 0.0)
        reduced |= {key: data[key][simple.others] for key in ("lbg", "ubg", "lam_g0")}
        result, status = self._run(
            self._reduced_model, simple.others, reduced, stopwatch, callback and report
        )
        g, lam_x, lam_g = in_all_rows(result)
        if not simple.are_affine(bounds, result.x, g):
            return None
        return Solution(result.x, result.fun, g, lam_x, lam_g, status, result)

    def _seconds_left(self) -> float:
        """Building derivatives counts towards the time limit."""
        limit = self.settings.solve.get("max_time")
        if not (isinstance(limit, int | float) and limit >= 0):  # `solve` names a bad one.
            return math.inf
        return max(limit - (_clock() - self._started), 0.0)

    def _run(
        self,
        model: Model,
        rows: Indices | range,
        data: dict[str, Vector],
        stopwatch: Stopwatch,
        callback: Callback | None,
    ) -> tuple[Result, str]:
        """`model` and `data` have only these `rows` of g."""
        model.parameters[:] = data["p"]
        problem = model.problem(
            data["x0"], data["lbx"], data["ubx"], data["lbg"], data["ubg"],
            self.name, Names(self._describe, rows), self._seconds_left,
        )  # fmt: skip
        problem.variable_names = self._variable_names
        problem.largest_solution = self._largest
        if (typical := self.settings.typical_x) is not None:
            problem.typical_x = as_sizes(typical, model.n)
        stopwatch.watch(problem)
        guess, bound_guess = data["lam_g0"], data.get("lam_x0")
        if bound_guess is not None and not np.count_nonzero(bound_guess):
            bound_guess = None
        keywords: dict[str, Any] = self.settings.solve | {
            "callback": callback,
            "multipliers": guess if np.count_nonzero(guess) else None,
            "bound_multipliers": bound_guess,
            "report_start": True,
            "log_diagnosis": False,  # It would be that of these rows only.
        }
        if (left := self._seconds_left()) < math.inf:
            keywords["max_time"] = left
        result = ancg_bridge.solve(problem, **keywords)
        if result.success:
            self._largest = max(self._largest, float(abs(result.x).max()))
        return result, "acceptable" if result.acceptable else result.status
