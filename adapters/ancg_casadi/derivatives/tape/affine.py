"""Find the results of a tape that are affine in a single variable."""

from __future__ import annotations

import numpy as np

from ancg_bridge.jit.compiling import in_place, on_spans

from .operations import FIRST_VARIABLE, Op
from .reading import Listing, Slots

_NO_VARIABLE, _NOT_SIMPLE = -1, -2


@on_spans
@in_place
def _trace(operations: Slots, first: int, variable: Slots) -> None:
    for k in range(operations.shape[0]):
        op, a, b = operations[k, 0], variable[operations[k, 1]], variable[operations[k, 2]]
        additive = op == Op.ADD or op == Op.SUB or op == Op.NEG or op == Op.TWICE
        scales = additive or op == Op.MUL
        if a == b:
            variable[first + k] = a if additive or a == _NO_VARIABLE else _NOT_SIMPLE
        elif b == _NO_VARIABLE and (scales or op == Op.DIV):
            variable[first + k] = a
        elif a == _NO_VARIABLE and scales:
            variable[first + k] = b
        else:
            variable[first + k] = _NOT_SIMPLE


def sole_variables(listing: Listing, n: int) -> Slots:
    """For each output, the one variable that it is affine in, or a negative number."""
    first = listing.start.size
    variable = np.full(first + len(listing.operations), _NO_VARIABLE, dtype=np.int32)
    variable[FIRST_VARIABLE : FIRST_VARIABLE + n] = np.arange(n)
    _trace(listing.operations, first, variable)
    return variable[listing.outputs]
