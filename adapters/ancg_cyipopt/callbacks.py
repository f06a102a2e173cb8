"""Call a client's functions in IPOPT's order, and check what they return.

Some clients' derivatives ignore x, and use what the calls before them have left behind. So at each
point the values come first, then the first derivatives, and then the Hessian.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ancg_bridge import Hessian, Matrix
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import as_scalar, as_vector

from .reporting import INVALID_NUMBER, Abort, CyIpoptEvaluationError, Malformed
from .structure import Layout

_NO_MULTIPLIERS = np.empty(0)


class Callbacks:
    """The functions of a `Problem` that minimises `sign` times the client's objective.

    Each is called at most once at a point. `functions` has the client's, by name.
    """

    def __init__(
        self, functions: Mapping[str, Callable[..., Any]], n: int, m: int, sign: float,
        jacobian: Layout | None, hessian: Layout | None,
    ) -> None:  # fmt: skip
        self._functions, self._n, self._m, self._sign = functions, n, m, sign
        self._jacobian: Any = jacobian
        self._hessian: Any = hessian
        self._point, self._known = b"", dict[str, Any]()

    def objective(self, x: Vector) -> float:
        return self._sign * self._value("objective", x, 0)

    def constraints(self, x: Vector) -> Vector:
        return self._value("constraints", x, self._m).copy()

    def gradient(self, x: Vector) -> Vector:
        self._values(x)
        return self._sign * self._value("gradient", x, self._n)

    def jacobian(self, x: Vector) -> Matrix:
        self._values(x)
        return self._jacobian.matrix(self._value("jacobian", x, self._jacobian.count))

    def hessian(self, x: Vector, y: Vector = _NO_MULTIPLIERS) -> Hessian:
        self._values(x)
        self._value("gradient", x, self._n)
        if self._m:
            self._value("jacobian", x, self._jacobian.count)
        values = self._call("hessian", self._hessian.count, x.copy(), y.copy(), self._sign)
        return Hessian(self._hessian.matrix(values))

    def _values(self, x: Vector) -> None:
        self._value("objective", x, 0)
        if self._m:
            self._value("constraints", x, self._m)

    def _value(self, name: str, x: Vector, size: int) -> Any:
        if (point := x.tobytes()) != self._point:
            self._point, self._known = point, {}
        if name not in self._known:
            self._known[name] = self._call(name, size, x.copy())
        return self._known[name]

    def _call(self, name: str, size: int, *arguments: Any) -> Any:
        try:
            value = self._functions[name](*arguments)
        except CyIpoptEvaluationError:
            return math.nan if name == "objective" else np.full(size, math.nan)
        except Exception as error:
            raise Abort(error) from None
        try:
            if name == "objective":
                return as_scalar(value, "the result of objective()")
            flat = as_vector(None if value is None else np.ravel(value), f"the result of {name}()")
        except ValueError as error:
            raise Abort(ValueError(f"bad result from the callback {name}: {error}")) from None
        if flat.size == size:
            return flat
        message = f"{name}() returned {flat.size} values, but {size} are expected"
        if name in ("jacobian", "hessian"):
            raise Malformed(INVALID_NUMBER, f"{message}, one for each entry of its structure")
        raise Abort(ValueError(message))
