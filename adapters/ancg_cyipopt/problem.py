"""cyipopt's `Problem`."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import as_scalar, as_vector

from . import options, solving
from .model import Model


def _optional(value: Any, name: str, size: int) -> Vector | None:
    return None if value is None or not np.size(value) else as_vector(value, name, size)


class Problem:
    """Minimise objective(x) subject to lb <= x <= ub and cl <= constraints(x) <= cu.

    n, m: the numbers of variables and of constraints.
    problem_obj: has the callbacks, which docs/cyipopt.md lists. By default that is this object, for
        a subclass that defines them.
    """

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        cl: ArrayLike | None = None,
        cu: ArrayLike | None = None,
    ) -> None:
        for name, count, least in (("n", n, 1), ("m", m, 0)):
            if not isinstance(count, Integral) or count < least:
                raise TypeError(f"{name} must be a whole number from {least} up, not {count!r}")
        source = self if problem_obj is None else problem_obj
        self.__ancg = Model(int(n), int(m), source, lb, ub, cl, cu)

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of IPOPT's options, or one of our own. A bad name or value is a TypeError."""
        name, value = options.checked(keyword, val)
        self.__ancg.options[name] = value

    def set_problem_scaling(
        self,
        obj_scaling: float = 1.0,
        x_scaling: ArrayLike | None = None,
        g_scaling: ArrayLike | None = None,
    ) -> None:
        """Factors that bring f, x and the constraints to about 1, if nlp_scaling_method says so.

        A negative `obj_scaling` maximises. The units of f and of the rows follow from those of x.
        """
        model, objective = self.__ancg, as_scalar(obj_scaling, "obj_scaling")
        _optional(g_scaling, "g_scaling", model.m)
        factors = _optional(x_scaling, "x_scaling", model.n)
        if factors is not None and not np.all((factors > 0) & (factors < np.inf)):
            raise ValueError("x_scaling must be positive and finite")
        model.objective_scaling = objective
        model.typical_x = None if factors is None or np.all(factors == 1) else 1 / factors

    def solve(
        self, x: ArrayLike, lagrange: ArrayLike = (), zl: ArrayLike = (), zu: ArrayLike = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """The best point from the start x, and the dictionary `info`.

        lagrange, zl, zu: the multipliers of the constraints and of the lower and upper bounds,
        which are used if the option warm_start_init_point is "yes".
        """
        model = self.__ancg
        start, y = as_vector(x, "x0", model.n), _optional(lagrange, "lagrange", model.m)
        low, high = _optional(zl, "zl", model.n), _optional(zu, "zu", model.n)
        sides = [sign * side for sign, side in ((-1, low), (1, high)) if side is not None]
        info = model.solve(start, y, np.sum(sides, axis=0) if sides else None)
        return info["x"], info

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector] | None:
        """x, g and the multipliers, in the model's own units. None outside `intermediate`."""
        current = self.__current("get_current_iterate")
        return current and solving.iterate(current[0], current[2])

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector] | None:
        """The residual of each optimality condition, likewise."""
        current = self.__current("get_current_violations")
        return current and solving.violations(*current)

    def close(self) -> None:
        """There is nothing to free but what Python collects."""

    def __current(self, caller: str) -> Any:
        if not self.__ancg.solving:
            raise RuntimeError(f"{caller} can only be called during a call to solve")
        return self.__ancg.current
