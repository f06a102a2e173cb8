"""The derivatives that a user passes as `nlpsol`'s options grad_f, jac_g and hess_lag."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca

from ancg_bridge.validation import unknown

_SIGNATURES = {
    "grad_f": "(x, p) to (f, gradient)",
    "jac_g": "(x, p) to (g, Jacobian)",
    "hess_lag": "(x, p, lam_f, lam_g) to a triangle of the Hessian",
}


def checked(given: Mapping[str, Any] | None, n: int, n_p: int, m: int) -> dict[str, ca.Function]:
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


def derivative(function: ca.Function, *columns: Any) -> ca.MX:
    """The last output of `function` at these dense MX columns."""
    arguments = [
        ca.sparsity_cast(column, function.sparsity_in(i)) if function.nnz_in(i) else ca.MX()
        for i, column in enumerate(columns)
    ]
    return function.call(arguments)[-1]


def whole_hessian(triangle: ca.MX) -> ca.MX:
    """Both triangles, from either one. Of a whole matrix, the upper one counts."""
    upper = triangle.T if triangle.sparsity().is_tril() else ca.triu(triangle)
    return ca.triu2symm(upper)


def for_rows(
    given: Mapping[str, ca.Function], rows: list[int], n: int, n_p: int, m: int
) -> dict[str, ca.Function]:
    """The same derivatives, for a model that keeps only these rows and has dropped linear ones."""
    x, p = ca.MX.sym("x", n), ca.MX.sym("p", n_p)
    kept = dict(given)
    if "jac_g" in given:
        jacobian = derivative(given["jac_g"], x, p)
        kept["jac_g"] = ca.Function("jac_g", [x, p], [jacobian[rows, :] if rows else ca.MX(0, n)])
    if "hess_lag" in given:
        lam_f, lam_g, spread = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", len(rows)), ca.MX.zeros(m)
        if rows:
            spread[rows] = lam_g
        hessian = derivative(given["hess_lag"], x, p, lam_f, spread)
        kept["hess_lag"] = ca.Function("hess_lag", [x, p, lam_f, lam_g], [hessian])
    return kept
