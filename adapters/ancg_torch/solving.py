"""`problem` and `minimize` for PyTorch."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import ancg_bridge
from ancg_arrays.arguments import read_args, read_bounds, read_constraints
from ancg_arrays.precision import for_precision
from ancg_arrays.problems import Data, Solution, build, shaped_callback

from .model import TorchModel


def problem(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = None,
    typical_x: Any = None,
    hessian: str = "auto",
    name: str = "torch",
) -> ancg_bridge.Problem:
    """The model of `minimize`. Its vectors hold the tensors in order, each row by row."""
    args = read_args(args)
    rows = read_constraints(constraints, args)
    model = TorchModel(lambda x: fun(x, *args), rows.fun, x0)
    tree, (lower, upper) = model.of_variables, read_bounds(bounds, model.variables)
    lower = tree.spread(lower, "the lower bound", -np.inf)
    upper = tree.spread(upper, "the upper bound", np.inf)
    try:
        model.inspect(np.fmin(np.fmax(model.x0, lower), upper))
        data = Data(
            model.x0, lower, upper,
            model.of_rows.spread(rows.lower, "the lower bound", -np.inf),
            model.of_rows.spread(rows.upper, "the upper bound", np.inf),
            None if typical_x is None else tree.spread(typical_x, "typical_x", 1.0),
        )  # fmt: skip
        return build(model, data, hessian, name)
    finally:
        model.move_to(model.x0)


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = None,
    typical_x: Any = None,
    hessian: str = "auto",
    **options: Any,
) -> Solution:
    """Minimise `fun(x, *args)`, where x is like x0: a tensor, a tree of tensors or a module.

    A module, and any `Parameter` in a tree, is left at the solution. Other tensors are not changed.
    bounds: (lower, upper), each None, a number, or a tree like x0 or a prefix of it. For a module
        that is a dictionary by the names of its parameters, as the solution's x is.
    constraints: (fun, lower, upper), or a list of them.
    hessian: "products" never assembles a Hessian; "auto" does if it proves sparse or small.
    options: those of `ancg_bridge.solve`.
    """
    made = problem(
        fun, x0, args, bounds=bounds, constraints=constraints, typical_x=typical_x, hessian=hessian
    )
    model: TorchModel = made.source
    variables, rows, last = model.of_variables, model.of_rows, model.x0
    for key, tree in (("bound_multipliers", variables), ("multipliers", rows)):
        if options.get(key) is not None:
            options[key] = tree.spread(options[key], key, 0.0)
    options["callback"] = shaped_callback(options.get("callback"), variables.shaped, rows.shaped)
    try:
        result = ancg_bridge.solve(made, **for_precision(options, model.epsilon))
        last = result.x
    finally:
        model.move_to(last)
    return Solution(
        variables.shaped(result.x), result.fun, variables.shaped(result.jac),
        variables.shaped(result.bound_multipliers), rows.shaped(result.multipliers),
        rows.shaped(result.constraint_values), result.success, result,
    )  # fmt: skip
