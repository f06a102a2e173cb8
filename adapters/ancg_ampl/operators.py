"""The operators of an .nl file, by their codes in AMPL's opcode.hd, as recorded operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce

import casadi as ca

from ancg_casadi.recording import Recording

# It takes the nodes of its operands, and returns that of its result.
Operator = Callable[..., int]
# The number of operands of an operator that gives that number in the file.
COUNTED = -1

_UNARY = {
    **{13: "FLOOR", 14: "CEIL", 15: "FABS", 16: "NEG", 34: "NOT", 37: "TANH", 38: "TAN"},
    **{39: "SQRT", 40: "SINH", 41: "SIN", 43: "LOG", 44: "EXP", 45: "COSH", 46: "COS"},
    **{47: "ATANH", 49: "ATAN", 50: "ASINH", 51: "ASIN", 52: "ACOSH", 53: "ACOS", 77: "SQ"},
}
_BINARY = {
    **{0: "ADD", 1: "SUB", 2: "MUL", 3: "DIV", 4: "FMOD", 5: "POW", 20: "OR", 21: "AND"},
    **{22: "LT", 23: "LE", 24: "EQ", 30: "NE", 48: "ATAN2", 76: "POW", 78: "POW"},
}
_FOLDED = {11: "FMIN", 12: "FMAX", 70: "AND", 71: "OR"}
_UNSUPPORTED = {
    **{55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof"},
    **{64: "a piecewise-linear term", 65: "if-then-else on text", 74: "alldiff"},
}


def unsupported(code: int) -> ValueError:
    name = f" ({_UNSUPPORTED[code]})" if code in _UNSUPPORTED else ""
    return ValueError(f"the operator o{code}{name} is not supported")


def operators(recording: Recording) -> dict[int, tuple[Operator, int]]:
    """Each with its number of operands."""
    unary, binary = recording.unary, recording.binary

    def of(record: Operator, name: str) -> Operator:
        return partial(record, getattr(ca, f"OP_{name}"))

    def folded(name: str) -> Operator:
        return lambda *operands: reduce(of(binary, name), operands)

    def if_else(condition: int, then: int, otherwise: int) -> int:
        taken = binary(ca.OP_IF_ELSE_ZERO, condition, then)
        other = binary(ca.OP_IF_ELSE_ZERO, unary(ca.OP_NOT, condition), otherwise)
        return binary(ca.OP_ADD, taken, other)

    return {
        **{code: (of(unary, name), 1) for code, name in _UNARY.items()},
        **{code: (of(binary, name), 2) for code, name in _BINARY.items()},
        **{code: (folded(name), COUNTED) for code, name in _FOLDED.items()},
        6: (lambda a, b: binary(ca.OP_FMAX, binary(ca.OP_SUB, a, b), 0.0), 2),
        28: (lambda a, b: binary(ca.OP_LE, b, a), 2),
        29: (lambda a, b: binary(ca.OP_LT, b, a), 2),
        35: (if_else, 3),
        42: (lambda a: binary(ca.OP_MUL, unary(ca.OP_LOG, a), 1 / math.log(10)), 1),
        54: (lambda *terms: recording.weighted_sum(list(terms), [1.0] * len(terms)), COUNTED),
        72: (if_else, 3),
        73: (lambda a, b: binary(ca.OP_EQ, unary(ca.OP_NOT, a), unary(ca.OP_NOT, b)), 2),
    }
