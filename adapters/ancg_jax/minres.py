"""MINRES, after Paige and Saunders. JAX has no Krylov method for a symmetric indefinite matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

# Rounding can delay the end several times beyond the n steps of exact arithmetic.
_STEPS_PER_UNKNOWN = 20
# The residual that it aims at, in roundings of the right-hand side.
_ROUNDINGS = 10


class _State(NamedTuple):
    """The last two Lanczos vectors, directions and Givens rotations, the newer of each last."""

    solution: Any
    basis: tuple[Any, Any]
    directions: tuple[Any, Any]
    cosines: tuple[Any, Any]
    sines: tuple[Any, Any]
    beta: Any
    residual: Any
    steps: Any


def minres(times: Callable[[Any], Any], right: Any, epsilon: float) -> Any:
    size, zeros = jnp.linalg.norm(right), jnp.zeros_like(right)
    zero, one = jnp.zeros_like(size), jnp.ones_like(size)

    def unit(v: Any, length: Any) -> Any:
        return v / jnp.where(length > 0, length, 1.0)

    def goes_on(at: _State) -> Any:
        unsolved = jnp.abs(at.residual) > _ROUNDINGS * epsilon * size
        return unsolved & (at.steps < _STEPS_PER_UNKNOWN * right.size)

    def step(at: _State) -> _State:
        (before, v), (c0, c1), (s0, s1), (w0, w1) = at.basis, at.cosines, at.sines, at.directions
        # beta' v' = A v - alpha v - beta v_before
        u = times(v) - at.beta * before
        u -= (alpha := v @ u) * v
        beta = jnp.linalg.norm(u)
        # The new column of the tridiagonal matrix, after the two rotations that reach it.
        far, near = s0 * at.beta, c1 * c0 * at.beta + s1 * alpha
        pivot = c1 * alpha - s1 * c0 * at.beta
        length = jnp.hypot(pivot, beta)
        c, s, w = pivot / length, beta / length, (v - near * w1 - far * w0) / length
        return _State(
            at.solution + c * at.residual * w, (v, unit(u, beta)), (w1, w), (c1, c), (s1, s), beta,
            -s * at.residual, at.steps + 1,
        )  # fmt: skip

    basis = zeros, unit(right, size)
    first = _State(zeros, basis, (zeros, zeros), (one, one), (zero, zero), zero, size, 0)
    return lax.while_loop(goes_on, step, first).solution
