"""The operations that are not smooth at a point."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector

from .listing import Listing

# Each has a kink or a jump where its operand is 0, where its two are equal, or at each integer.
_AT_ZERO = {ca.OP_FABS: "fabs", ca.OP_SIGN: "sign", ca.OP_SQRT: "sqrt"}
_AT_TIE = {
    ca.OP_FMIN: "fmin",
    ca.OP_FMAX: "fmax",
    ca.OP_LT: "the comparison (as in if_else)",
    ca.OP_LE: "the comparison (as in if_else)",
}
_AT_INTEGERS = {ca.OP_FLOOR: "floor", ca.OP_CEIL: "ceil"}
NOT_SMOOTH = _AT_ZERO | _AT_TIE | _AT_INTEGERS


def kinks(listing: Listing, reach: Vector) -> Iterator[tuple[int, str]]:
    """Each node whose switch a move of `reach` would throw, to first order, and what it is."""
    live = listing.below(listing.outputs.values())
    for names in (_AT_ZERO, _AT_TIE, _AT_INTEGERS):
        nodes = [k for k in sorted(live) if listing.codes[k] in names and listing.varies[k]]
        if not nodes:
            continue
        operands = [listing.operand_expressions(nodes, a) for a in range(1 + (names is _AT_TIE))]
        switch = operands[0] - operands[1] if names is _AT_TIE else operands[0]
        values = np.array([listing.evaluate(operand).full().ravel() for operand in operands])
        gap = values[0] - (values[1] if names is _AT_TIE else 0.0)
        if names is _AT_INTEGERS:
            gap -= np.round(gap)
        for at in np.flatnonzero(abs(gap) <= abs(listing.slopes(switch)) @ reach):
            shown = " and ".join(f"{value:.6g}" for value in values[:, at])
            yield nodes[at], f"{names[listing.codes[nodes[at]]]} of {shown}"
