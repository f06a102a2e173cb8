"""Bring a user's expressions and numbers into one form: dense column vectors."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import as_vector

from . import graphs


class Symbols(NamedTuple):
    """Minimise f(x, p) with constraints on g(x, p). All are dense columns, all SX or all MX.

    layouts: the sparsity that the user gave to "x", "p" and "g".
    """

    x: Any
    p: Any
    f: Any
    g: Any
    layouts: dict[str, ca.Sparsity]
    callbacks: list[ca.Callback]


def _unwrapped(expression: Any) -> Any:
    """The expression behind a list or a `casadi.tools` struct."""
    if isinstance(expression, list | tuple):
        return ca.veccat(*map(_unwrapped, expression))
    return getattr(expression, "cat", expression)


def _as_kind(kind: type, expression: Any, what: str) -> Any:
    expression = _unwrapped(expression)
    if isinstance(expression, kind):
        return expression
    try:
        return kind(expression)
    except (NotImplementedError, RuntimeError):
        found = type(expression).__name__
        raise TypeError(f"{what} must be {kind.__name__}, as x is, not {found}") from None


def _column(matrix: Any) -> Any:
    return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz()))


def symbols(
    x: Any, f: Any, p: Any = None, g: Any = None, expand: bool | None = None, jit: bool = False
) -> Symbols:
    """Check and flatten a model. MX becomes SX if `expand`, or by default where that is faster.

    It stays MX if it calls a function with derivatives of its own, which SX would drop.
    """
    x = _unwrapped(x)
    kind = type(x)
    if kind not in (ca.SX, ca.MX):
        raise TypeError(f"x must be CasADi SX or MX symbols, not {kind.__name__}")
    p = kind(0, 0) if p is None else _as_kind(kind, p, "p")
    f = _as_kind(kind, 0 if f is None else f, "f")
    f = kind(0) if f.is_empty() else ca.densify(f)
    g = kind(0, 1) if g is None else ca.densify(_as_kind(kind, g, "g"))
    if not f.is_scalar():
        raise ValueError(f"f must be a scalar, but has shape {f.shape}")
    if not x.nnz():
        raise ValueError("x is empty: the problem has no variables")
    for what, value in (("x", x), ("p", p)):
        if not value.is_valid_input():
            raise ValueError(f"{what} must consist of symbols, not of expressions or numbers")
    layouts = {"x": x.sparsity(), "p": p.sparsity(), "g": g.sparsity()}

    try:
        whole = ca.Function("model", [x, p], [f, ca.vec(g)], {"allow_free": True})
    except RuntimeError as error:
        if "not independent" not in str(error):
            raise
        raise ValueError("a symbol occurs twice among x and p") from None
    if whole.has_free():
        free = whole.get_free()
        listed = ", ".join(free[:5]) + (", ..." if len(free) > 5 else "")
        raise ValueError(f"[{listed}] are free: the model uses symbols that are in neither x nor p")
    callbacks = graphs.python_callbacks(whole)
    if kind is ca.SX:
        return Symbols(_column(x), _column(p), f, ca.vec(g), layouts, callbacks)

    if expand is None:
        # Expanding repeats a function's code for each call, which a compiler is slow to digest.
        expand = not (jit and whole.find_functions()) and graphs.expansion_pays(whole)
    if expand and not graphs.has_own_derivatives(whole):
        kind = ca.SX
    elif x.is_dense() and x.is_column() and (not p.nnz() or (p.is_dense() and p.is_column())):
        return Symbols(x, p if p.nnz() else kind.sym("p", 0), f, ca.vec(g), layouts, callbacks)
    flat_x, flat_p = kind.sym("x", x.nnz()), kind.sym("p", p.nnz())
    arguments = [ca.sparsity_cast(flat_x, layouts["x"]), ca.sparsity_cast(flat_p, layouts["p"])]
    f, g = whole.call(arguments, True, False)
    return Symbols(flat_x, flat_p, ca.densify(f), ca.densify(g), layouts, callbacks)


def from_floats(values: list[float]) -> Vector:
    """`np.array(values)`, in a quarter of the time."""
    vector = np.empty(len(values))
    struct.pack_into(f"{len(values)}d", vector.data, 0, *values)
    return vector


def numbers(value: Any, layout: ca.Sparsity, what: str, default: float) -> Vector:
    """One number per nonzero of `layout`, by columns. A scalar holds for all, as in CasADi."""
    size = layout.nnz()
    if value is None or isinstance(value, float | int):
        return np.full(size, default if value is None else float(value))
    if type(value) is np.ndarray and value.shape == (size,):
        return as_vector(value, what)
    if type(value) is ca.DM and value.is_scalar(True):
        return np.full(size, float(value))
    value = getattr(value, "cat", value)
    if isinstance(value, ca.SX | ca.MX):
        raise TypeError(f"{what} must be numeric: this solver cannot be part of an expression")
    if isinstance(value, list | tuple) and not all(isinstance(v, float | int) for v in value):
        rows = [v.full() if isinstance(v, ca.DM) else v for v in value]
        value = [np.squeeze(row) for row in rows]
    if hasattr(value, "toarray"):
        value = value.full() if isinstance(value, ca.DM) else value.toarray()
    if np.size(value) == 0:
        return np.full(size, default)
    if np.shape(value) == layout.shape:
        value = np.asarray(value)
        value = value.ravel(order="F") if layout.is_dense() else value[tuple(layout.get_triplet())]
    if np.size(value) == 1:
        return np.full(size, as_vector(value, what)[0])
    return as_vector(value, what, size)


def as_dm(values: Any, layout: ca.Sparsity | None = None) -> ca.DM:
    """The reverse of `numbers`. With a layout, CasADi's constructor is several times faster."""
    values = np.ravel(values)
    layout = ca.Sparsity.dense(values.size) if layout is None else layout
    return ca.DM(layout, values) if values.size else ca.DM(layout)
