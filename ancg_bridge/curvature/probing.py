"""Find which first derivatives depend on x, and which of them on their own variable alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..linalg.matrices import Vector

# What a first derivative depends on: nothing, its own variable, or others too.
CONSTANT, SEPARABLE, COUPLED = 0, 1, 2
# Shares of each variable's size: a move to a point where no product vanishes by chance, and the
# two moves from there, which are so short that the Hessian is the same for both.
_AWAY, _SHORT = 1e-3, 1e-6
_LEAST_SIZE = 1e-2
# A separable derivative changes at the same rate in both, to within this share.
_AGREEMENT = 3e-5
# Rows with no more varying entries than this are learnt as quickly without the two short moves.
_FEW = 20


class Sample(NamedTuple):
    """A point, and there the entries of the Jacobian followed by those of the gradient."""

    x: Vector
    entries: Vector


def changed(before: Vector, after: Vector, noise: float) -> Any:
    return np.abs(after - before) > noise * np.abs(before)


def _moved(x: Vector, step: Vector, lower: Vector, upper: Vector) -> Vector:
    """Within the bounds and off them. A step with too little room goes the other way."""
    above, below = upper - x, x - lower
    ahead, behind = np.where(step > 0, above, below), np.where(step > 0, below, above)
    return x + np.where((ahead < 2 * np.abs(step)) & (behind > ahead), -step, step)


def probe(
    evaluate: Callable[[Vector], Sample | None], start: Sample, rows: Any, columns: Any,
    lower: Vector, upper: Vector, noise: float,
) -> tuple[Any, list[Sample]]:  # fmt: skip
    """The kind of each entry, and up to three samples near `start` that showed it."""
    x, kinds = start.x, np.full(columns.size, CONSTANT, dtype=np.int8)
    size = np.minimum(np.where(x == 0, 1.0, np.maximum(np.abs(x), _LEAST_SIZE)), upper - lower)
    draws = np.random.default_rng(0).uniform(-0.5, 0.5, (3, x.size))
    steps = (draws + np.copysign(0.5, draws)) * size
    if (away := evaluate(_moved(x, _AWAY * steps[0], lower, upper))) is None:
        return kinds, []
    kinds[changed(start.entries, away.entries, noise)] = COUPLED
    if np.bincount(rows, kinds > 0).max() <= _FEW or noise > _SHORT * _AGREEMENT:
        return kinds, [away]
    one, other = (evaluate(_moved(away.x, _SHORT * step, lower, upper)) for step in steps[1:])
    if one is None or other is None:
        return kinds, [away]
    a, b = ((s.entries - away.entries) / (s.x - away.x)[columns] for s in (one, other))
    kinds[(kinds == COUPLED) & (np.abs(a - b) < _AGREEMENT * np.abs(a))] = SEPARABLE
    return kinds, [one, other, away]
