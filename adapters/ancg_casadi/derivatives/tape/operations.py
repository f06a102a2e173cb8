"""The operations that a tape knows, and where the derivatives of each are found.

Every number of an evaluation has a slot in one array. In order, the slots hold four fixed
numbers, x, p, the model's constants, each operation's result, the partial derivatives that have to
be computed, and the workspace of a `Plan`.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

ZERO, ONE, MINUS_ONE, TWO = range(4)
FIXED = (0.0, 1.0, -1.0, 2.0)
FIRST_VARIABLE = len(FIXED)


class Op(IntEnum):
    """Each is named as in CasADi, without OP_."""

    ADD, SUB, MUL, NEG, TWICE = range(5)
    DIV, SQ, SQRT, INV, POW, CONSTPOW, EXP, EXPM1, LOG, LOG1P, ERF, HYPOT = range(5, 17)
    SIN, COS, TAN, ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH, ASINH, ACOSH, ATANH = range(17, 30)
    FABS, FMIN, FMAX, FMOD, COPYSIGN, IF_ELSE_ZERO = range(30, 36)
    LT, LE, EQ, NE, NOT, AND, OR, FLOOR, CEIL, SIGN = range(36, 46)


# A derivative is in a fixed slot, or it is absent, an operand's value, or in a slot of its own.
ABSENT, FIRST_OPERAND, SECOND_OPERAND, COMPUTED = -1, -2, -3, -4
# By the operands a and b, the derivatives of an operation are in the order a, b, aa, ab, bb.
DERIVATIVES = 5


def _sources() -> np.ndarray:
    table = np.full((len(Op), DERIVATIVES), ABSENT, dtype=np.int32)
    table[Op.DIV : Op.FABS, [0, 2]] = COMPUTED
    table[[Op.POW, Op.HYPOT, Op.ATAN2]] = COMPUTED
    table[Op.ADD, :2] = ONE, ONE
    table[Op.SUB, :2] = ONE, MINUS_ONE
    table[Op.MUL] = SECOND_OPERAND, FIRST_OPERAND, ABSENT, ONE, ABSENT
    table[Op.DIV] = COMPUTED, COMPUTED, ABSENT, COMPUTED, COMPUTED
    table[Op.NEG, 0] = MINUS_ONE
    table[Op.TWICE, 0] = table[Op.SQ, 2] = TWO
    table[[Op.FABS, Op.COPYSIGN], 0] = COMPUTED
    table[[Op.FMIN, Op.FMAX, Op.FMOD], :2] = COMPUTED
    table[Op.IF_ELSE_ZERO, 1] = COMPUTED
    return table


SOURCES = _sources()
NEEDS_SLOTS = (SOURCES == COMPUTED).any(axis=1)
