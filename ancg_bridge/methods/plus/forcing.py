"""When to stop CG on a large matrix-free problem, where each product costs about a gradient.

Solving the Newton system more accurately than it describes f is waste. How well it did so at the
last step s is the mismatch

    e = |g(x + s) - g(x) - H s| / |g(x)|,

which does not depend on the units, and vanishes as the iterates converge.
"""

from __future__ import annotations

import math

from ...jit.compiling import in_place
from ...linalg import pcg
from ...linalg.kernels import Mask, Vector
from .truncated_cg import TruncatedCg

# Eisenstat and Walker: the relative residual is this multiple of e, up to a limit.
_TIMES_MISMATCH, _LOOSEST = 2.0, 0.3
# Near the end e is tiny, so the residual is nearly the next gradient.
_SHARE_OF_GTOL = 0.8
# Nash: stop when a step gains under this share of the mean gain of those so far. Below the second
# number the share falls with e, so that a quadratic is solved by one run of CG.
_SHARE_OF_MEAN, _ACCURATE = 0.5, 0.1
# Steihaug: stop at this many times the length of recent steps.
_RADII = 2.0
# Those two tests cost passes over the vectors, so CG goes on by this share of its steps between.
_STRIDE = 0.125


@in_place
def _mismatch(before: Vector, product: Vector, free: Mask, g: Vector, step_size: float) -> float:
    error = size = 0.0
    for i in range(g.size):
        missed = g[i] - before[i] - step_size * product[i]
        error += missed * missed if free[i] else 0.0
        size += before[i] * before[i] if free[i] else 0.0
    return math.sqrt(error / size) if 0 < size < math.inf and error < math.inf else 1.0


class Forcing:
    mismatch = 1.0
    _last: tuple[Vector, Vector, Mask] | None = None

    def expect(self, g: Vector, product: Vector, free: Mask) -> None:
        """At a point with the gradient g, the direction d was chosen. `product` is H d."""
        self._last = g.copy(), product, free.copy()

    def observe(self, g: Vector, step_size: float) -> None:
        """g is the gradient after that step."""
        if self._last is not None:
            self.mismatch, self._last = _mismatch(*self._last, g, step_size), None

    def tolerance(self, gnorm: float, gtol: float) -> float:
        return max(min(_LOOSEST, _TIMES_MISMATCH * self.mismatch) * gnorm, _SHARE_OF_GTOL * gtol)

    def run(self, cg: TruncatedCg, g: Vector, radius: float) -> int:
        """Advance a solve that has begun. Returns `pcg`'s exit."""
        share, gain = _SHARE_OF_MEAN * min(1.0, self.mismatch / _ACCURATE), 0.0
        while cg.steps < cg.most_steps:
            stride = math.ceil(_STRIDE * (cg.steps + 1))
            if code := cg.advance(cg.steps + stride):
                return code
            before, gain = gain, cg.gain(g)
            if (gain - before) / stride < share * gain / cg.steps or cg.length() > _RADII * radius:
                break
        return pcg.SOLVED
