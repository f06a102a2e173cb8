"""Two causes of slow progress: a kink under the point, and poor scaling."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ..findings import Finding
from .case import UNDEFINED, Case, indices, listed, merged
from .graph import OBJECTIVE, Unreadable

# A point sits on a kink that is within this share of each variable's size.
_REACH = 1e-5
# A slope has jumped if it changes by this share of its size, however short the step.
_JUMP = 1e-2
# A row or variable is badly scaled beyond this factor from 1, and this many of each are named.
_MISFIT, _WORST = 1e4, 3
_REMEDY = "Write it with constraints on a new variable, or smooth it."


def _from_expressions(case: Case) -> list[Finding]:
    assert case.graph is not None
    return [
        Finding(
            "kink",
            f"Kink: the point sits on {text}, in {listed(case.row, rows)}. {_REMEDY}"
            f"{case.quoted(rows, '  ')}\n  Its variables: {listed(case.valued, variables)}.",
            indices(i for i in rows if i != OBJECTIVE),
            indices(variables),
        )
        for text, rows, variables in case.graph.kinks(case.x, _REACH * case.sizes)
    ]


def _from_slopes(case: Case) -> list[Finding]:
    """Across a smooth point, a tenth of the step changes a slope by a tenth as much."""

    def slopes(x: np.ndarray) -> sp.csr_array:
        gradient = sp.csr_array(case.problem.gradient(x)[None])
        return sp.csr_array(sp.vstack([case.jacobian_at(x), gradient]))

    def change(share: float) -> tuple[sp.csr_array, sp.csr_array]:
        there = case.nearby(share)
        ends = slopes(there), slopes(case.inside(2 * case.x - there))
        return abs(ends[0] - ends[1]), abs(ends[0]) + abs(ends[1])

    # Finite differences smear a kink over their own step.
    exact = case.problem.given >= ({"gradient", "jacobian"} if case.rows else {"gradient"})
    reach = _REACH if exact else 10 * _REACH
    (near, size), (far, _) = change(reach), change(10 * reach)
    jumps = sp.csr_array((near > far * 0.5).multiply(near > size * _JUMP))
    jumps.eliminate_zeros()
    found = []
    for i in np.flatnonzero(np.diff(jumps.indptr)).tolist():
        row, variables = i if i < case.problem.m else OBJECTIVE, indices(jumps[[i]].indices)
        text = f"Kink: the slope of {case.row(row)} jumps at {listed(case.valued, variables)}."
        found.append(Finding("kink", f"{text} {_REMEDY}", (i,) * (row == i), variables))
    return found


def kinks(case: Case) -> list[Finding]:
    if case.graph:
        with suppress(Unreadable):
            return merged(_from_expressions(case), "kinks")
    try:
        return merged(_from_slopes(case), "kinks")
    except UNDEFINED as error:
        case.undecided.append(f"whether the point is on a kink; nearby, the model raises {error!r}")
        return []


def _worst(sizes: np.ndarray) -> list[int]:
    misfit = abs(np.log(np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)))
    return [
        int(i) for i in np.argsort(-misfit, kind="stable")[:_WORST] if misfit[i] > np.log(_MISFIT)
    ]


def scaling(case: Case) -> list[Finding]:
    """By the sizes of the variables and of the rows' terms, as the solver is given them."""
    rows, variables = _worst(case.row_sizes), _worst(case.sizes * case.free)
    lines = [f"  {case.row(i)} has terms of about {case.row_sizes[i]:.0e}" for i in rows]
    lines += [f"  {case.variable(j)} has a size of about {case.sizes[j]:.0e}" for j in variables]
    text = "\n".join(["Worst scaled; choose units that bring them nearer to 1:", *lines])
    return [Finding("scaling", text, indices(rows), indices(variables))] * bool(lines)
