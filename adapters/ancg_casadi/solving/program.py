"""Solve one model many times, on plain vectors. `nlpsol`, Opti and Pyomo all come through here."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ancg_bridge import Problem, Progress, Result, Solver
from ancg_bridge.findings import Pending
from ancg_bridge.jit.compiling import compile_clock
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.methods.base import Duals
from ancg_bridge.validation import as_bounds, as_sizes

from ..derivatives.colouring import Indices
from ..derivatives.model import Model
from ..derivatives.symbols import Symbols
from ..diagnosis.program import Recipe, examine
from .options import Settings
from .simple_bounds import SimpleRows, Tightened
from .stats import Stopwatch, Tally

Callback = Callable[[Progress], None]


class Solution(NamedTuple):
    """status: that of `result`, or "acceptable". minima: all those of a multistart."""

    x: Vector
    f: float
    g: Vector
    lam_x: Vector
    lam_g: Vector
    status: str
    result: Result
    minima: Sequence[Result] = ()


def _unless_zero(guess: Vector | None) -> Vector | None:
    return guess if guess is not None and guess.nonzero()[0].size else None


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


class _Ready(NamedTuple):
    """A solver for one model. It `lasts` unless a time limit has cut its derivatives short."""

    solver: Solver
    settings: Settings
    lasts: bool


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
        self.tally, self._ready = Tally(), dict[Model, _Ready]()
        self._started, self._largest = 0.0, [0.0]  # Twins share the largest solution.
        self._variable_names = Names(describe_variable, range(self.model.n))
        self.wording: dict[str, Any] = {
            "rows": Names(describe, range(self.model.m)),
            "variables": self._variable_names,
        }
        self._recipe = Recipe(symbols, settings.hessian, given, self.wording)

    def twin(self) -> Program:
        """A program for the same model, which another thread may solve with at the same time."""
        twin, (symbols, hessian, given, _) = copy.copy(self), self._recipe
        twin.model = Model(symbols, hessian, self.settings.jit, given)
        twin.tally, twin._ready = Tally(), {}
        for built in ("_simple", "_reduced_model"):
            vars(twin).pop(built, None)
        return twin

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
        self.tally.table.fill(0.0)
        solution = self._solve(data, callback and self.tally.timed("callback_fun", callback))
        duals = solution.g, solution.lam_x, solution.lam_g
        examiner = partial(examine, self._recipe, data, self.settings.typical_x, duals)
        solution.result._pending = Pending(examiner)
        return solution

    def _solve(self, data: dict[str, Vector], callback: Callback | None) -> Solution:
        self._started = _clock()
        model, simple = self.model, self._simple
        model.parameters[:] = data["p"]
        if simple is not None:
            as_bounds(data["lbg"], data["ubg"], model.m, "constraint")
            bounds = simple.tighten(data)
            if bounds and (found := self._solve_reduced(simple, bounds, data, callback)):
                return found
        result, status, minima = self._run(model, range(model.m), data, callback)
        rows = result.constraint_values, result.bound_multipliers, result.multipliers
        return Solution(result.x, result.fun, *rows, status, result, minima)

    def _solve_reduced(
        self,
        simple: SimpleRows,
        bounds: Tightened,
        data: dict[str, Vector],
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
        result, status, minima = self._run(
            self._reduced_model, simple.others, reduced, callback and report
        )
        g, lam_x, lam_g = in_all_rows(result)
        if not simple.are_affine(bounds, result.x, g):
            return None
        return Solution(result.x, result.fun, g, lam_x, lam_g, status, result, minima)

    def _seconds_left(self) -> float:
        """Building derivatives counts towards the time limit."""
        limit = self.settings.solve.get("max_time")
        if not (isinstance(limit, int | float) and limit >= 0):  # `solve` names a bad one.
            return math.inf
        return max(limit - (_clock() - self._started), 0.0)

    def _problem(self, model: Model, rows: Indices | range, data: dict[str, Vector]) -> Problem:
        problem = model.problem(
            data["x0"], data["lbx"], data["ubx"], data["lbg"], data["ubg"],
            self.name, Names(self._describe, rows), self._seconds_left,
        )  # fmt: skip
        problem.variable_names = self._variable_names
        if (typical := self.settings.typical_x) is not None:
            problem.typical_x = as_sizes(typical, model.n)
        self.tally.watch(problem)
        return problem

    def _solver(self, model: Model, rows: Indices | range, data: dict[str, Vector]) -> Solver:
        ready, settings = self._ready.get(model), self.settings
        if ready and ready.lasts and (ready.settings is settings or ready.settings.alike(settings)):
            return ready.solver
        problem = self._problem(model, rows, data)
        # The diagnosis of a log would be that of these rows only.
        solver = Solver(problem, **settings.solve, report_start=True, log_diagnosis=False)
        if ready:
            solver.inherit(ready.solver)
        # Differences keep to the bounds that they were made with.
        lasts = self._seconds_left() > 0 and not problem.curvature
        self._ready[model] = _Ready(solver, settings, lasts)
        return solver

    def _run(
        self,
        model: Model,
        rows: Indices | range,
        data: dict[str, Vector],
        callback: Callback | None,
    ) -> tuple[Result, str, Sequence[Result]]:
        """`model` and `data` have only these `rows` of g."""
        model.parameters[:] = data["p"]
        solver, settings, started = self._solver(model, rows, data), self.settings, perf_counter()
        solver.largest_solution = self._largest[0]
        problem = solver.within(data["lbx"], data["ubx"], data["lbg"], data["ubg"])
        start = np.minimum(np.maximum(data["x0"], problem.lower), problem.upper)
        guess = Duals(_unless_zero(data["lam_g0"]), _unless_zero(data.get("lam_x0")))
        left = self._seconds_left() if solver.orders.max_time < math.inf else None
        if settings.multistart:
            from ancg_bridge.multistarts import search

            choices = settings.multistart, settings.solve.get("seed", 0), settings.workers
            result, *_ = found = search(solver, problem, start, guess, *choices, left, callback)
            minima = found if result.success else []
        else:
            result, minima = solver.run(problem, start, guess, started, left, callback), []
        solver.learn(result)
        self._largest[0] = max(self._largest[0], solver.largest_solution)
        return result, "acceptable" if result.acceptable else result.status, minima
