"""The derivatives that a user passes as `nlpsol`'s options grad_f, jac_g and hess_lag."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca

from ancg_bridge import Pattern
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import unknown

from .buffers import Evaluator, OnFailure, evaluator, row_pattern

_SIGNATURES = {
    "grad_f": "(x, p) to (f, gradient)",
    "jac_g": "(x, p) to (g, Jacobian)",
    "hess_lag": "(x, p, lam_f, lam_g) to a triangle of the Hessian",
}


def _checked(given: Mapping[str, Any] | None, n: int, n_p: int, m: int) -> dict[str, ca.Function]:
    """The functions that are not None. Each has the derivative as its last output."""
    inputs = {"grad_f": [n, n_p], "jac_g": [n, n_p], "hess_lag": [n, n_p, 1, m]}
    shapes = {"grad_f": [(n, 1), (1, n)], "jac_g": [(m, n)], "hess_lag": [(n, n)]}
    functions = {key: value for key, value in (given or {}).items() if value is not None}
    for key, function in functions.items():
        if key not in _SIGNATURES:
            raise unknown("derivative", key, _SIGNATURES)
        if not isinstance(function, ca.Function):
            raise TypeError(f"{key} must be a casadi.Function, not {type(function).__name__}")
        sizes = [function.nnz_in(i) for i in range(function.n_in())]
        # A function may declare an input that it does not read as empty.
        fits = len(sizes) == len(inputs[key]) and all(
            size in (0, wanted) for size, wanted in zip(sizes, inputs[key], strict=True)
        )
        if not (fits and function.n_out() and _last_shape(function) in shapes[key]):
            raise ValueError(
                f"{key} must map {_SIGNATURES[key]}, for {n} variables, {n_p} parameters and "
                f"{m} constraints, but it is {function}"
            )
    return functions


def _last_shape(function: ca.Function) -> tuple[int, int]:
    return function.size_out(function.n_out() - 1)


def _derivative(function: ca.Function, *columns: Any) -> ca.MX:
    """The last output of `function` at these dense MX columns."""
    arguments = [
        ca.sparsity_cast(column, function.sparsity_in(i)) if function.nnz_in(i) else ca.MX()
        for i, column in enumerate(columns)
    ]
    return function.call(arguments)[-1]


class Given:
    """Evaluators of `functions`, which read `parameters` in place."""

    def __init__(
        self,
        functions: Mapping[str, Any] | None,
        n: int,
        m: int,
        parameters: Vector,
        on_failure: OnFailure,
    ) -> None:
        self.functions = _checked(functions, n, parameters.size, m) if functions else {}
        self._parameters, self._on_failure = parameters, on_failure
        if self.functions:
            self._x, self._p = ca.MX.sym("x", n), ca.MX.sym("p", parameters.size)
            self._y = ca.MX.sym("y", m)

    def _at(self, key: str, *multipliers: ca.MX) -> ca.MX:
        return _derivative(self.functions[key], self._x, self._p, *multipliers)

    def _evaluator(self, name: str, output: ca.MX, *others: ca.MX) -> Evaluator:
        function = ca.Function(name, [self._x, *others, self._p], [output])
        return evaluator(function, [self._parameters], self._on_failure)

    def gradient(self) -> Evaluator:
        return self._evaluator("gradient", ca.densify(self._at("grad_f")))

    def jacobian(self) -> tuple[Pattern, Evaluator]:
        transpose = self._at("jac_g").T
        return row_pattern(transpose.sparsity()), self._evaluator("jacobian", transpose)

    def lagrangian_gradient(self, objective: ca.Function, constraints: ca.Function) -> ca.Function:
        """From (x, y, p). The two functions of (x, p) are differentiated where none is given."""
        x, y, p = self._x, self._y, self._p
        if "grad_f" in self.functions:
            of_f = ca.vec(self._at("grad_f"))
        else:
            of_f = ca.gradient(objective(x, p), x)
        if "jac_g" in self.functions:
            of_g = self._at("jac_g").T @ y
        else:
            of_g = ca.gradient(ca.dot(y, constraints(x, p)), x)
        return ca.Function("lagrangian_gradient", [x, y, p], [ca.densify(of_f + of_g)])

    def hessian(self) -> tuple[Pattern, Evaluator]:
        """Both triangles, from either one. Of a whole matrix, the upper one counts."""
        half = self._at("hess_lag", ca.MX(1), self._y)
        whole = ca.triu2symm(half.T if half.sparsity().is_tril() else ca.triu(half))
        multipliers = [self._y] if self._y.numel() else []
        return row_pattern(whole.sparsity()), self._evaluator("hessian", whole, *multipliers)

    def for_rows(self, rows: list[int]) -> dict[str, ca.Function]:
        """The functions for a model that keeps only these rows, and has dropped linear ones."""
        kept = dict(self.functions)
        if "jac_g" in kept:
            jacobian = self._at("jac_g")[rows, :] if rows else ca.MX(0, self._x.numel())
            kept["jac_g"] = ca.Function("jac_g", [self._x, self._p], [jacobian])
        if "hess_lag" in kept:
            lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", len(rows))
            spread = ca.MX.zeros(self._y.numel())
            if rows:
                spread[rows] = lam_g
            hessian = self._at("hess_lag", lam_f, spread)
            kept["hess_lag"] = ca.Function("hess_lag", [self._x, self._p, lam_f, lam_g], [hessian])
        return kept
