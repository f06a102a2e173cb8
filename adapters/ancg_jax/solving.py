"""`problem` and `minimize` for JAX."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import jax
import numpy as np

import ancg_bridge
from ancg_arrays.arguments import read_args, read_bounds, read_constraints
from ancg_arrays.precision import for_precision
from ancg_arrays.problems import Data, Solution, build, shaped_callback
from ancg_bridge import Problem, Result

from .implicit import active_sides, differentiable
from .model import JaxModel
from .program import Traced
from .trees import Tree, is_traced

_ARRAYS = [field.name for field in fields(Solution) if field.name != "flat"]
jax.tree_util.register_dataclass(Solution, _ARRAYS, [], drop_fields=["flat"])


def _trace(
    fun: Callable[..., Any], x0: Any, args: Any, bounds: Any, constraints: Any, typical_x: Any
) -> tuple[Traced, Data]:
    args, variables = read_args(args), Tree("x", x0)
    if not variables.layout:
        raise ValueError("x0 is empty: the problem has no variables")
    rows, (lower, upper) = (
        read_constraints(constraints, args),
        read_bounds(bounds, variables.layout),
    )
    traced = Traced(lambda x: fun(x, *args), rows.fun, variables)
    return traced, Data(
        variables.flat(jax.tree.leaves(x0)),
        variables.spread(lower, "the lower bound", -np.inf),
        variables.spread(upper, "the upper bound", np.inf),
        traced.rows.spread(rows.lower, "the lower bound", -np.inf),
        traced.rows.spread(rows.upper, "the upper bound", np.inf),
        None if typical_x is None else variables.spread(typical_x, "typical_x", 1.0),
    )


def _in_doubles(tree: Any) -> Any:
    return jax.tree.map(lambda v: np.array(v, np.float64), tree)


def problem(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = None,
    typical_x: Any = None,
    hessian: str = "auto",
    name: str = "jax",
) -> Problem:
    """The model of `minimize`. Its vectors are in the order of `jax.flatten_util.ravel_pytree`."""
    traced, data = _trace(fun, x0, args, bounds, constraints, typical_x)
    if is_traced((traced.parameters, data)):
        raise TypeError("a Problem cannot hold traced values: under jit, grad or vmap use minimize")
    return build(JaxModel(traced, traced.parameters), _in_doubles(data), hessian, name)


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
    """Minimise `fun(x, *args)`, where x is a pytree like x0.

    bounds: (lower, upper), each None, a number, or a pytree like x0 or a prefix of it.
    constraints: (fun, lower, upper), or a list of them.
    hessian: "products" never assembles a Hessian; "auto" does if it proves sparse or small.
    options: those of `ancg_bridge.solve`.

    The solution has derivatives by `args`, by the limits, and by what the functions close over.
    """
    traced, data = _trace(fun, x0, args, bounds, constraints, typical_x)
    variables, rows, options = traced.variables, traced.rows, for_precision(options, traced.epsilon)
    options["callback"] = shaped_callback(options.get("callback"), variables.shaped, rows.shaped)
    guess = {
        key: tree.spread(given, key, 0.0)
        for key, tree in (("bound_multipliers", variables), ("multipliers", rows))
        if (given := options.pop(key, None)) is not None
    }

    def solve(parameters: Any, data: Data, guess: dict[str, Any]) -> tuple[Problem, Result]:
        made = build(JaxModel(traced, parameters), _in_doubles(data), hessian, "jax")
        return made, ancg_bridge.solve(made, **_in_doubles(guess), **options)

    inputs, result = (traced.parameters, data, guess), None
    if is_traced(inputs):
        found = _transformable(traced, solve)(*inputs)
        *arrays, success, _ = differentiable(traced.program, traced.epsilon, *inputs[:2], found)
    else:
        # Under jit, the steps of a solve that depends on nothing traced would still be staged.
        with jax.core.eval_context():
            result = solve(*inputs)[1]
        arrays, success = _arrays(result), result.success
    x, f, gradient, on_bounds, y, c = arrays
    return Solution(
        variables.shaped(x), f, variables.shaped(gradient), variables.shaped(on_bounds),
        rows.shaped(y), rows.shaped(c), success > 0, result,
    )  # fmt: skip


def _arrays(result: Result) -> list[Any]:
    return [getattr(result, name) for name in _ARRAYS[:-1]]


def _transformable(traced: Traced, solve: Callable[..., tuple[Problem, Result]]) -> Any:
    """The solve as a JAX function whose derivatives are zero. It gives `differentiable`'s input."""
    n, m = len(traced.variables.layout), len(traced.rows.layout)
    like_x = jax.ShapeDtypeStruct((n,), traced.variables.dtype)
    like_y = jax.ShapeDtypeStruct((m,), traced.rows.dtype)
    scalar = jax.ShapeDtypeStruct((), traced.objective.dtype)
    sides = jax.ShapeDtypeStruct((n + m,), np.float32)
    shapes = like_x, scalar, like_x, like_x, like_y, like_y, scalar, sides

    def on_host(*inputs: Any) -> tuple[Any, ...]:
        with jax.core.eval_context():
            made, result = solve(*inputs)
            held = active_sides(made, result) if result.success else np.zeros(n + m)
        found = *_arrays(result), result.success, held
        return tuple(np.asarray(v, like.dtype) for v, like in zip(found, shapes, strict=True))

    @jax.custom_jvp
    def constant(*inputs: Any) -> Any:
        if is_traced(inputs):
            return jax.pure_callback(on_host, shapes, *inputs, vmap_method="sequential")
        return on_host(*inputs)

    @constant.defjvp
    def _(inputs: Any, _: Any) -> Any:
        return constant(*inputs), tuple(np.zeros(like.shape, like.dtype) for like in shapes)

    return constant
