"""`Solver`: set up once, and solve many times."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any

from numpy.typing import ArrayLike

from .driver import check_orders, check_problem, check_start
from .problem import Problem
from .resolving import Resolver
from .result import Progress, Result

_OF_ONE_SOLVE = ("x0", "multipliers", "bound_multipliers")


class Solver(Resolver):
    """Solves `problem` again and again, from other starts, in other bounds or with other data.

    It keeps the analysis of the KKT matrix, its factor and the interior method's memory. `method`
    and the options are those of `solve`. Several threads may use one solver at the same time, if
    the problem's functions allow that.

    largest_solution: an attribute; the largest |x| that it has found. That tells a solution at
        rest from one in tiny units.
    """

    def __init__(self, problem: Problem, method: str = "ancg-plus", **options: Any) -> None:
        check_problem(problem, "Solver")
        for name in _OF_ONE_SOLVE:
            if name in options:
                raise ValueError(f"{name} is an argument of Solver.solve, and no option of Solver")
        super().__init__(problem, check_orders(method, **options))

    def solve(
        self,
        x0: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        constraint_lower: ArrayLike | None = None,
        constraint_upper: ArrayLike | None = None,
        multipliers: ArrayLike | None = None,
        bound_multipliers: ArrayLike | None = None,
        max_time: float | None = None,
        callback: Callable[[Progress], Any] | None = None,
    ) -> Result:
        """The arguments hold for this solve only. None is the problem's own, or the solver's.

        multipliers, bound_multipliers: a warm start, as for `solve`.
        """
        started = perf_counter()
        problem = self.within(lower, upper, constraint_lower, constraint_upper)
        start, guess = check_start(problem, x0, multipliers, bound_multipliers)
        result = self.run(problem, start, guess, started, max_time, callback)
        self.learn(result)
        return result
