"""A short Lanczos run that looks for negative curvature, and the step along what it finds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...linalg.compiling import compiled
from ...linalg.kernels import EPS, Arrays, apply, combine, diagonal, dot, norm
from ...linalg.matrices import Vector
from ...oracle import Curvature, Oracle, Point, Stop
from .newton import NewtonSystem
from .search import move

_STEPS = 20


@compiled
def mark_loose(
    x: Vector, g: Vector, lower: Vector, upper: Vector, gnorm: float, out: Vector
) -> None:
    """1 for each variable, unless it is fixed or pressed against a bound."""
    for i in range(x.size):
        out[i] = 1.0 if lower[i] < upper[i] and abs(g[i]) <= 10 * gnorm else 0.0


@compiled
def _equilibrate(h: Arrays, scale: Vector) -> None:
    """Scale to a unit diagonal. That keeps the inertia, and lets few steps see soft directions."""
    entries = diagonal(h)
    floor = 1e-8 * norm(entries)
    if floor > 0:
        for i in range(scale.size):
            scale[i] /= math.sqrt(max(abs(entries[i]), floor))


@compiled
def _randomise(seed: int, scale: Vector, q: Vector) -> float:
    """Fill q from Lehmer's generator, which needs no global state, and return its norm."""
    state = (seed * 7919 + 123456789) % 2147483646 + 1
    for i in range(q.size):
        state = state * 48271 % 2147483647
        q[i] = state / 2147483647 - 0.5 if scale[i] > 0 else 0.0
    return norm(q)


@compiled
def _normalise(w: Vector, length: float, scale: Vector, q: Vector, scaled: Vector) -> None:
    for i in range(w.size):
        q[i] = w[i] * (1 / length)
        scaled[i] = scale[i] * q[i]


@compiled
def _orthogonalise(w: Vector, scale: Vector, beta: float, previous: Vector, q: Vector) -> float:
    """Scale w, take out its parts along the last two basis vectors, and return that along q."""
    alpha = 0.0
    for i in range(w.size):
        w[i] = scale[i] * w[i] - beta * previous[i]
        alpha += q[i] * w[i]
    combine(-alpha, q, 1.0, w)
    return alpha


@compiled
def _lanczos(h: Any, scale: Vector, seed: int, table: Vector, ritz: Vector) -> tuple[bool, int]:
    """Lanczos on diag(scale) H diag(scale). Returns whether that is indefinite, and the steps.

    The tridiagonal matrix goes to rows 0 and 1 of `table`. The basis is not stored: a second run
    adds it up in `ritz`, with the weights in row 2.
    """
    work = np.zeros((4, scale.size))
    q, previous, scaled, w = work[0], work[1], work[2], work[3]
    beta = size = _randomise(seed, scale, w)
    steps = 0
    while steps < min(_STEPS, scale.size + 2) and 1e-10 * size < beta < math.inf:
        q, previous = previous, q
        _normalise(w, beta, scale, q, scaled)
        if table[2, steps]:
            combine(table[2, steps], q, 1.0, ritz)
        apply(h, scaled, w)
        alpha = _orthogonalise(w, scale, beta, previous, q)
        table[0, steps], table[1, steps] = alpha, beta if steps else 0.0
        size, beta = math.hypot(alpha, table[1, steps]), norm(w)
        steps += 1

    margin, pivot = 1e4 * EPS * (norm(table[0]) + norm(table[1])), 1.0
    for j in range(steps):
        if pivot > 0:
            pivot = table[0, j] + margin - table[1, j] ** 2 / pivot
    return pivot < 0, steps


def _negative_curvature(hessian: Curvature, scale: Vector, seed: int) -> Vector | None:
    """The lowest Ritz vector, if its value is negative. Variables of scale 0 stay out of it."""
    table, ritz = np.zeros((3, _STEPS)), np.zeros(scale.size)
    negative, steps = hessian.call(_lanczos, scale, seed, table, ritz)
    if not negative:
        return None
    tridiagonal = np.diag(table[0, :steps]) + np.diag(table[1, 1:steps], -1)
    table[2, :steps] = np.linalg.eigh(tridiagonal)[1][:, 0]
    hessian.call(_lanczos, scale, seed, table, ritz)
    ritz *= scale
    return ritz / norm(ritz)


def _leave(oracle: Oracle, point: Point, d: Vector, bend: float) -> tuple[Point, float] | None:
    """Step along the unit vector d of curvature `bend`, if that gains more than gtol explains."""
    if dot(point.g, d) > 0:
        d = -d
    noise = 100 * EPS * abs(point.f)
    t = max(1.0, dot(np.abs(d), np.abs(point.x)))
    while -bend * t * t / 2 > max(oracle.gtol * t, noise) and t > 1e-12:
        for signed in (t, -t) if oracle.bounded else (t,):
            x = point.x.copy()
            if move(point.x, signed, d, oracle.lower, oracle.upper, x):
                f = oracle.value(x)
                if point.f - f > max(-bend * t * t / 200, oracle.gtol * t, noise):
                    return oracle.point(x, f), t
        t /= 3
    return None


def escape(
    system: NewtonSystem, point: Point, seed: int, hessian: Curvature | None, prove: bool
) -> tuple[Point, float] | None:
    """A lower point along negative curvature and its distance, or None if none is found.

    With `prove`, a cheap factorisation may show first that there is none.
    """
    oracle = system.oracle
    scale, gnorm = np.empty(point.x.size), max(oracle.gtol, point.gnorm)
    mark_loose(point.x, point.g, oracle.lower, oracle.upper, gnorm, scale)
    try:
        hessian = hessian or oracle.curvature(point)
        if hessian.arrays is not None:
            system.load(hessian, point.x)
            if prove and system.proves_convex(scale):
                return None
            _equilibrate(hessian.arrays, scale)
        d = _negative_curvature(hessian, scale, seed % 2**31)
        return None if d is None else _leave(oracle, point, d, dot(d, hessian(d)))
    except Stop as stop:
        # A minimiser need not have a Hessian, as |x|^1.5 shows; the stopping test holds anyway.
        if stop.status == "not_finite":
            return None
        raise
