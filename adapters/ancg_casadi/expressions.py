"""From CasADi expressions to a `Problem`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ancg_bridge import Problem
from ancg_bridge.validation import as_sizes

from . import diagnosis  # noqa: F401  # It lets a diagnosis read the problem's expressions.
from .derivatives.model import Model, jit_options
from .derivatives.symbols import numbers, symbols


def problem(
    x: Any,
    f: Any,
    x0: Any = None,
    *,
    p: Any = None,
    p0: Any = None,
    g: Any = None,
    lbx: Any = None,
    ubx: Any = None,
    lbg: Any = None,
    ubg: Any = None,
    name: str = "casadi",
    hessian: str = "auto",
    expand: bool | None = None,
    jit: bool = False,
    typical_x: Any = None,
) -> Problem:
    """Minimise f(x, p) at p = p0, subject to `lbx <= x <= ubx` and `lbg <= g(x, p) <= ubg`.

    x and p are SX or MX symbols of any shape, or lists of them. The problem's vectors hold them
    column by column. x0 is 0 by default, and a scalar holds for every entry.
    hessian: "assembled", "products", or "auto" to choose by estimated cost.
    expand: whether to turn MX into SX; by default, where that is faster.
    jit: compile the functions to C, which needs a compiler and pays only over many solves.
    typical_x: the size of each variable, as for `Problem`.
    """
    model = Model(symbols(x, f, p, g, expand, jit), hessian, jit_options() if jit else None)
    layouts = model.symbols.layouts
    if model.parameters.size and (p0 is None or np.shape(p0) == (0,)):
        raise ValueError("the model has parameters p: give their values as p0")
    if model.m and lbg is None and ubg is None:
        raise ValueError("g constrains nothing without lbg or ubg; for g = 0 give lbg=0, ubg=0")
    if p is None and p0 is not None:
        raise ValueError("p0 is given, but the model has no parameters p")
    model.parameters[:] = numbers(p0, layouts["p"], "p0", 0.0)
    made = model.problem(
        numbers(x0, layouts["x"], "x0", 0.0),
        numbers(lbx, layouts["x"], "lbx", -np.inf),
        numbers(ubx, layouts["x"], "ubx", np.inf),
        numbers(lbg, layouts["g"], "lbg", -np.inf),
        numbers(ubg, layouts["g"], "ubg", np.inf),
        name,
    )
    if typical_x is not None:
        made.typical_x = as_sizes(numbers(typical_x, layouts["x"], "typical_x", 1.0), made.n)
    return made
