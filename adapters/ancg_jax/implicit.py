"""Derivatives of a solution, by the implicit function theorem with the active set held fixed.

With z = (x, y) and L = f + y . (c - b), where b are the active limits, the gradient of L by the
free variables and the active rows' multipliers is zero. Its Jacobian is the KKT matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ancg_arrays.problems import Data
from ancg_bridge import Problem, Result
from ancg_bridge.linalg.matrices import Vector

from .minres import minres
from .program import Program

# Up to this many unknowns, the KKT matrix is formed and factorised.
_DENSE = 300
# A solve with a relative residual above epsilon to this power has failed.
_UNSOLVED = 1 / 3


def active_sides(problem: Problem, result: Result) -> Vector:
    """For each variable and then each row: -1 if held at its lower limit, 1 at its upper, or 0.

    An interior method leaves small multipliers on inactive limits. So a limit is active if its
    multiplier exceeds its distance, each relative to what a move of x by its own size changes.
    """
    x, rows, y = result.x, problem.constraints, result.multipliers
    size = np.maximum(np.abs(x), 1.0) if problem.typical_x is None else problem.typical_x
    lower, upper, scales = problem.lower, problem.upper, size
    if rows and rows.hvp:
        lower, upper = np.append(lower, rows.lower), np.append(upper, rows.upper)
        scales = np.append(size, abs(rows.jacobian(x).tocsr()) @ size)
        curved = rows.hvp(x, y, size)
    else:
        curved = problem.hvp(x, size)
    work = (size * (np.abs(result.jac) + np.abs(curved))).max() or 1.0
    values, prices = np.append(x, result.constraint_values), np.append(result.bound_multipliers, y)
    sides = np.where(prices > 0, 1.0, -1.0)
    distance = np.maximum(np.where(prices > 0, upper - values, values - lower), 0.0)
    return sides * ((lower == upper) | (np.abs(prices) * scales**2 > distance * work))


def _solve(times: Callable[[Any], Any], right: Any, epsilon: float, usable: Any) -> Any:
    if right.size <= _DENSE:
        solution = jnp.linalg.solve(jax.vmap(times)(jnp.eye(right.size, dtype=right.dtype)), right)
    else:
        solution = minres(times, right, epsilon)
    error = jnp.linalg.norm(times(solution) - right)
    solved = usable & (error <= epsilon**_UNSOLVED * jnp.linalg.norm(right))
    return jnp.where(solved, solution, jnp.nan)


def _active(sides: Any, lower: Any, upper: Any) -> Any:
    return jnp.where(sides > 0, upper, jnp.where(sides < 0, lower, 0.0))


def _with_derivatives(value: Any, of: Any) -> Any:
    return value + (of - lax.stop_gradient(of))


@partial(jax.jit, static_argnums=(0, 1))
def differentiable(
    program: Program, epsilon: float, p: Any, data: Data, found: tuple[Any, ...]
) -> tuple[Any, ...]:
    """`found` with the derivatives of a solution by p and by the limits in `data`.

    found: x, f, its gradient, the bounds' multipliers, y, c, the success and the active sides.
    """
    x, *_, y, _, success, sides = found
    n, start = x.size, jnp.concatenate([x, y])
    unknown = jnp.concatenate([sides[:n] == 0, sides[n:] != 0])
    held = jnp.concatenate([_with_derivatives(x, _active(sides[:n], data.lower, data.upper)), y])
    limits = _active(sides[n:], data.row_lower, data.row_upper)

    def parts(z: Any) -> tuple[Any, Any]:
        return z[:n].astype(x.dtype), z[n:].astype(y.dtype)

    def lagrangian(z: Any) -> Any:
        return program.lagrangian(*parts(z), p) - z[n:] @ limits

    def residual(z: Any) -> Any:
        return jnp.where(unknown, jax.grad(lagrangian)(jnp.where(unknown, z, held)), z - start)

    def tangent_solve(times: Any, right: Any) -> Any:
        solve = partial(_solve, epsilon=epsilon, usable=success > 0)
        return lax.custom_linear_solve(times, right, solve, symmetric=True)

    z = lax.custom_root(residual, start, lambda _, z: z, tangent_solve)
    x, y = parts(jnp.where(unknown, z, held))
    (f, c), slope = program.evaluate(x, p), jax.grad(program.lagrangian)(x, y, p)
    moving = x, f, program.gradient(x, p), jnp.where(sides[:n] != 0, -slope, 0.0), y, c
    # The values stay the solver's own, to the last digit.
    return *map(_with_derivatives, found, moving), success, sides
