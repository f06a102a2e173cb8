"""Solves of one problem, each of which leaves its memory to the next."""

from __future__ import annotations

from collections.abc import Callable
from threading import get_ident
from typing import Any

import numpy as np

from .curvature.differenced import DifferencedHessian
from .driver import Orders, carry_out, limit, put_off_diagnosis
from .linalg.kernels import largest
from .linalg.matrices import Vector
from .methods.base import Duals
from .oracle import Reserve
from .problem import Problem
from .result import Progress, Result

# Bounds of up to this many numbers are compared with the last ones, which is quicker than a check.
_FEW = 10_000
# The direct route is tried after so many solves, if the last one took under so many seconds. It
# does not look at the clock, so the time limit must be long.
_REPEATED, _SHORT, _LONG_LIMIT = 3, 0.01, 1.0
# Each time that it gives up in a row doubles the solves that skip it, up to this many.
_LONGEST_PAUSE = 64


def _fingerprint(side: Any) -> Any:
    """Equal only for equal bounds."""
    if type(side) is np.ndarray and side.size <= _FEW:
        return side.dtype, side.shape, side.tobytes()
    return side if side is None or type(side) in (float, int) else object()


class _Seat(Reserve):
    """It also knows whether the direct route is worth a try."""

    direct: Any = None
    loop: Any = None
    promising = False
    pause = waiting = 0

    def route(self, orders: Orders, problem: Problem) -> Any:
        """The last solve's loop must be bound to this thread's buffers, and have lasted a solve."""
        iterate, self.waiting = self.spare, self.waiting - 1
        if self.waiting >= 0 or self.solves < _REPEATED or not (self.promising and iterate):
            return None
        if iterate.loop is not self.loop:
            self.loop, self.direct = iterate.loop, None
            return None
        if not iterate.serves(problem):
            return None
        if self.direct is None:
            from .direct import Direct

            self.direct = Direct.suits(iterate, orders, problem) and Direct(iterate, orders)
        return self.direct


class Resolver:
    """What `Solver`, `multistart` and the adapters share. `largest_solution` is as in `Solver`."""

    def __init__(self, problem: Problem, orders: Orders) -> None:
        self.problem, self.orders = problem.with_limits(), orders
        self.largest_solution = problem.largest_solution
        self._seats: dict[int, _Seat] = {}  # The free ones, by the thread that had each last.
        self._last: tuple[Any, Problem] = (None, self.problem)

    def inherit(self, other: Resolver) -> None:
        """Take over the memory of a solver for the same model, if it has the same curvature."""
        mine, its = (getattr(s.orders.options, "curvature", "") for s in (self, other))
        if mine == its and self.problem.given == other.problem.given:
            self._seats = other._seats
            for seat in self._seats.values():
                seat.direct, seat.promising = None, False

    def within(self, *sides: Any) -> Problem:
        """The problem with these bounds, as `Problem.with_limits` takes them."""
        key, (last, problem) = tuple(map(_fingerprint, sides)), self._last
        if key != last:
            self._last = key, (problem := self.problem.with_limits(*sides))
        problem.largest_solution, problem.last_failure = self.largest_solution, ""
        return problem

    def learn(self, result: Result) -> None:
        if result.status == "converged":
            self.largest_solution = max(self.largest_solution, largest(result.x))

    def run(
        self, problem: Problem, start: Vector, guess: Duals, started: float,
        max_time: float | None = None, callback: Callable[[Progress], Any] | None = None,
    ) -> Result:  # fmt: skip
        """A solve of a problem from `within`, from a start that has been checked."""
        orders, result = self.orders, None
        seconds = orders.max_time if max_time is None else limit("max_time", max_time)
        try:
            seat = self._seats.pop(get_ident(), None) or self._seats.popitem()[1]
        except KeyError:  # The first solve, or another is under way.
            seat = _Seat()
        if callback is None and seconds >= _LONG_LIMIT and (direct := seat.route(orders, problem)):
            result = direct.solve(problem, start, guess, started)
            seat.waiting = seat.pause = 0 if result else min(2 * seat.pause + 1, _LONGEST_PAUSE)
        if result is None:
            orders = orders._replace(max_time=seconds, callback=callback or orders.callback)
            result = carry_out(orders, _afresh(problem), start, guess, started, seat)
            seat.collect()
        else:
            put_off_diagnosis(result, problem, start)
        seat.promising = result.time < _SHORT and result.route == ("interior",)
        self._seats[get_ident()] = seat
        return result


def _afresh(problem: Problem) -> Problem:
    """A model's own differences keep to its bounds, and learn their steps in each solve."""
    if isinstance(getattr(problem.constraints, "hessian", None), DifferencedHessian):
        problem = problem.with_limits()
        rows: Any = problem.constraints
        rows.hessian = rows.hessian.afresh(problem.lower, problem.upper)
    return problem
