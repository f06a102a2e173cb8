"""A short Lanczos run that looks for a negative eigenvalue."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..jit.compiling import in_place
from .kernels import EPS, Vector, apply, norm

# Enough to find a negative eigenvalue that stands apart, at less than the cost of a Newton step.
STEPS = 20
# A new vector this short beside the last column means that the subspace is invariant.
_BREAKDOWN = 1e-10
# A Ritz value must be below this share of the matrix's norm to be more than rounding.
_MARGIN = 1e4 * EPS
# Lehmer's generator, which needs no global state.
_MODULUS, _MULTIPLIER = 2147483647, 48271


class _Run(NamedTuple):
    """The tridiagonal matrix T, a weight for each basis vector, and their weighted sum."""

    diagonal: Vector
    below: Vector
    weights: Vector
    ritz: Vector
    scratch: Vector


@in_place
def _randomise(seed: int, scale: Vector, q: Vector) -> None:
    state = (seed * 7919 + 123456789) % (_MODULUS - 1) + 1  # Spreads neighbouring seeds apart.
    for i in range(q.size):
        state = state * _MULTIPLIER % _MODULUS
        q[i] = state / _MODULUS - 0.5 if scale[i] > 0 else 0.0


@in_place
def _normalise(w: Vector, length: float, scale: Vector, q: Vector, scaled: Vector) -> None:
    for i in range(w.size):
        q[i] = w[i] * (1 / length)
        scaled[i] = scale[i] * q[i]


@in_place
def _add(a: float, x: Vector, y: Vector) -> None:
    for i in range(x.size):
        y[i] += a * x[i]


@in_place
def _orthogonalise(w: Vector, scale: Vector, beta: float, previous: Vector, q: Vector) -> float:
    """Scale w, take out its parts along the last two basis vectors, and return that along q."""
    alpha = 0.0
    for i in range(w.size):
        w[i] = scale[i] * w[i] - beta * previous[i]
        alpha += q[i] * w[i]
    _add(-alpha, q, w)
    return alpha


@in_place
def _lanczos(h: Any, scale: Vector, seed: int, run: _Run) -> tuple[bool, int]:
    """beta' q' = S H S q - alpha q - beta q_previous. Gives T's indefiniteness and size."""
    diagonal, below, weights, ritz, scratch = run
    q, previous, scaled, w = scratch[0], scratch[1], scratch[2], scratch[3]
    _randomise(seed, scale, w)
    beta = size = norm(w)
    steps = 0
    while steps < min(STEPS, scale.size + 2) and _BREAKDOWN * size < beta < math.inf:
        q, previous = previous, q
        _normalise(w, beta, scale, q, scaled)
        if weights[steps]:
            _add(weights[steps], q, ritz)
        apply(h, scaled, w)
        diagonal[steps] = _orthogonalise(w, scale, beta, previous, q)
        below[steps] = beta if steps else 0.0
        size, beta = math.hypot(diagonal[steps], below[steps]), norm(w)
        steps += 1

    margin, pivot = _MARGIN * (norm(diagonal) + norm(below)), 1.0
    for j in range(steps):
        if pivot > 0:
            pivot = diagonal[j] + margin - below[j] ** 2 / pivot
    return pivot < 0, steps


def negative_curvature(
    with_matrix: Callable[..., tuple[bool, int]], scale: Vector, seed: int
) -> Vector | None:
    """A unit d with d.Hd < 0, from the lowest Ritz vector of S H S with S = diag(scale), or None.

    `with_matrix(kernel, *arguments)` runs `kernel(H, *arguments)`. Variables of scale 0 stay out
    of d. The basis is not stored: a second run adds it up.
    """
    n, seed = scale.size, seed % (_MODULUS + 1)
    diagonal, below, weights = np.zeros((3, STEPS))
    run = _Run(diagonal, below, weights, np.zeros(n), np.zeros((4, n)))
    negative, steps = with_matrix(_lanczos, scale, seed, run)
    if not negative:
        return None
    tridiagonal = np.diag(diagonal[:steps]) + np.diag(below[1:steps], -1)
    weights[:steps] = np.linalg.eigh(tridiagonal)[1][:, 0]
    run.scratch.fill(0.0)
    with_matrix(_lanczos, scale, seed, run)
    d: Vector = run.ritz * scale
    d /= norm(d)
    return d
