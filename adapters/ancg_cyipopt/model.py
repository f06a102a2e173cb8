"""What a cyipopt `Problem` holds, apart from its class, whose attributes belong to subclasses."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ancg_bridge import Constraints, Problem, Progress
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import as_vector

from . import options, solving, structure
from .callbacks import Callbacks
from .reporting import Malformed

_CALLBACKS = (
    "objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian",
    "hessianstructure", "intermediate",
)  # fmt: skip
# IPOPT counts the entries of a dense Hessian in 32 bits.
_LARGEST_DENSE = 2**16


def _side(value: Any, name: str, size: int, absent: float) -> Vector:
    return np.full(size, absent) if value is None or not size else as_vector(value, name, size)


class Model:
    """`current` is the iterate, its problem and the sign of f, while `intermediate` is running."""

    def __init__(self, n: int, m: int, source: Any, lb: Any, ub: Any, cl: Any, cu: Any) -> None:
        self.n, self.m = n, m
        if m and cl is None and cu is None:
            raise ValueError("there are constraints, so cl or cu must be given")
        self._bounds = _side(lb, "lb", n, -np.inf), _side(ub, "ub", n, np.inf)
        self._limits = _side(cl, "cl", m, -np.inf), _side(cu, "cu", m, np.inf)
        self._functions: dict[str, Any] = {name: getattr(source, name, None) for name in _CALLBACKS}
        for name in _CALLBACKS[: 4 if m else 2]:
            if not callable(self._functions[name]):
                raise ValueError(f"the problem object must have the callback {name!r}")
        if n > _LARGEST_DENSE and self._functions["hessian"] and not self._has_hessian_structure:
            raise ValueError(f"a Hessian of {n} variables needs the callback 'hessianstructure'")
        self.options: dict[str, Any] = {}
        self.objective_scaling = 1.0
        self.typical_x: Vector | None = None
        self.solving = False
        self.current: tuple[Progress, Problem, float] | None = None
        self._analyses: dict[bool, dict[str, Any]] = {True: {}, False: {}}

    @property
    def _has_hessian_structure(self) -> bool:
        return self._functions["hessianstructure"] is not None

    @cached_property
    def _jacobian(self) -> structure.Layout:
        return structure.jacobian_layout(self._functions["jacobianstructure"], self.m, self.n)

    @cached_property
    def _hessian(self) -> structure.Layout:
        return structure.hessian_layout(self._functions["hessianstructure"], self.n)

    def solve(self, x: Vector, y: Vector | None, z: Vector | None) -> dict[str, Any]:
        """y and z are the multipliers of a warm start, with the signs of `ancg_bridge`."""
        settings = options.read(self.options)
        flipped = settings.user_scaling and self.objective_scaling < 0
        sign = -1.0 if settings.maximise != flipped else 1.0
        keywords: dict[str, Any] = {}
        if settings.warm_start:
            keywords["multipliers"] = None if y is None else sign * y
            keywords["bound_multipliers"] = None if z is None else sign * z
        self.solving = True
        try:
            problem = self._problem(x, settings, sign)
            if self._functions["intermediate"] is not None:
                keywords["callback"] = lambda point: self._report(point, problem, sign)
            result = solving.run(problem, settings, report_start=True, **keywords)
        except Malformed as fault:
            return solving.refusal(x, self.m, fault)
        finally:
            self.solving, self.current = False, None
        return solving.information(result, sign)

    def _report(self, point: Progress, problem: Problem, sign: float) -> None:
        self.current = point, problem, sign
        solving.call_intermediate(self._functions["intermediate"], point, sign)
        self.current = None

    def _problem(self, x: Vector, settings: options.Settings, sign: float) -> Problem:
        wanted = settings.solve.get("curvature", "auto")
        # Under limited-memory, clients' Hessians and their structures may be mere placeholders.
        second = settings.hessian != "limited-memory" and wanted != "quasi-newton"
        exact = second and wanted == "auto" and self._functions["hessian"] is not None
        layout = self._hessian if exact or (second and self._has_hessian_structure) else None
        jacobian = self._jacobian if self.m else None
        calls = Callbacks(self._functions, self.n, self.m, sign, jacobian, layout)
        hessian, rows = calls.hessian if exact else None, None
        if self.m:
            limits = solving.finite_limits(*self._limits, "constraint", settings)
            rows = Constraints(calls.constraints, *limits, calls.jacobian, hessian=hessian)
            rows.hessian_pattern = layout.pattern if layout and exact else None
        lower, upper = solving.finite_limits(*self._bounds, "variable", settings)
        problem = Problem(
            calls.objective, x, calls.gradient, hessian=None if rows else hessian, lower=lower,
            upper=upper, constraints=rows, trusted=True,
            typical_x=self.typical_x if settings.user_scaling else None,
        )  # fmt: skip
        problem.hessian_sparsity = layout.pattern if layout and layout.count else None
        problem.analyses = self._analyses[exact]
        return problem
