"""The relative error of each variable and each row, as docs/stopping.md states it.

Each residual is divided by the terms that it is the sum of, which makes it a componentwise backward
error (Oettli and Prager, 1964). At a solution of zero those terms would vanish, so x and y enter
them with sizes that do not.
"""

from __future__ import annotations

import math
from typing import Any

from ..jit.compiling import in_place, on_spans, when_hot
from ..linalg.kernels import EPS
from ..linalg.matrices import Vector

_TINY = 1e-300
# A row is active within this share of its terms of a limit.
_ACTIVE = 1e-6
# Dependent rows allow multipliers of any size, which cancel and would excuse any slope. So their
# terms count for at most this many times those of f.
_CANCELLING = 1e4


@when_hot
@on_spans
@in_place
def errors(
    x: Vector, g: Vector, r: Vector, lower: Vector, upper: Vector,
    indptr: Any, indices: Any, data: Vector, c: Vector, y: Vector, c_lower: Vector, c_upper: Vector,
    diagonal: Vector, curved: Vector, noise: Vector, least_f: float, least_slope: float,
    share: float, s: Vector, t: Vector, variables: Vector, rows: Vector,
) -> tuple[float, float, float, bool, bool]:  # fmt: skip
    """Fill s and t, and the errors of the variables and the violations of the rows.

    diagonal and curved are |H_jj| and |H| |x|, and noise is the error in r. s comes in as the
    typical sizes. Returns F, the worst error in optimality and in feasibility, whether there is a
    variable that f does not depend on to second order, and whether any row is active.
    """
    for j in range(x.size):
        t[j] = 0.0
    for i in range(c.size):
        for k in range(indptr[i], indptr[i + 1]):
            t[indices[k]] += abs(data[k] * y[i]) if y[i] else 0.0
    of_f, of_y = least_f, _TINY
    for j in range(x.size):
        if lower[j] < upper[j]:
            size = max(abs(x[j]), s[j])
            of_f, of_y = max(of_f, size * abs(g[j])), max(of_y, abs(x[j]) * t[j])
    for j in range(x.size):
        t[j] = abs(g[j]) + min(1.0, _CANCELLING * of_f / of_y) * t[j]
    size_f = max(least_f, _TINY)
    for j in range(x.size):
        if lower[j] < x[j] < upper[j]:
            size_f = max(size_f, abs(x[j]) * (t[j] + diagonal[j] * abs(x[j])))

    flat = False
    for j in range(x.size):
        unit = max(abs(x[j]), 1.0)
        flat |= lower[j] < upper[j] and (t[j] + diagonal[j] * unit) * unit <= EPS * size_f
        # A variable is not as good as zero at a size at which f still feels it.
        felt = min(size_f / (abs(g[j]) + _TINY), math.sqrt(size_f / (diagonal[j] + _TINY)))
        # As x log x shows, curvature near zero may last for only a sliver of the way out.
        steep = r[j] * x[j] < 0 and abs(r[j]) * s[j] > size_f
        t[j] += least_slope / max(abs(x[j]), s[j])
        s[j] = max(abs(x[j]), min(s[j], upper[j] - lower[j], felt))
        t[j] += max(curved[j], 0.0 if steep else diagonal[j] * s[j])

    optimality, violation, active = 0.0, 0.0, False
    for i in range(c.size):
        terms = abs(c[i]) + _TINY
        for k in range(indptr[i], indptr[i + 1]):
            terms += abs(data[k]) * s[indices[k]] if s[indices[k]] else 0.0
        below, above = c[i] - c_lower[i], c_upper[i] - c[i]
        rows[i] = max(-below, -above, 0.0) / terms
        violation = max(violation, rows[i])
        active |= min(below, above) <= _ACTIVE * terms
        if y[i]:
            slack = above if y[i] > 0 else below
            optimality = max(optimality, min(slack / terms, abs(y[i]) * terms / size_f))
            for k in range(indptr[i], indptr[i + 1]):
                t[indices[k]] += size_f * abs(data[k]) / terms
    for j in range(x.size):
        gap = x[j] - lower[j] if r[j] > 0 else upper[j] - x[j]
        error = min(max(abs(r[j]) - noise[j], 0.0) / (share * t[j] + _TINY), gap / (s[j] + _TINY))
        variables[j] = 0.0 if gap <= 0 or lower[j] == upper[j] else error
        optimality = max(optimality, variables[j] if variables[j] == variables[j] else math.inf)
    return size_f, optimality, violation, flat, active
