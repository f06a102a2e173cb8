"""Read the instructions of an SX function into arrays.

Asking CasADi for them one by one costs as much as differentiating them, so they are taken from
the function's serialised text. Its layout is not documented. A sample is therefore compared with
what the documented calls say, and on any difference the function is not read.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ancg_bridge.jit.compiling import in_place, on_spans
from ancg_bridge.linalg.matrices import Vector

from ..graphs import as_serialised
from .operations import DERIVATIVES, FIRST_VARIABLE, FIXED, NEEDS_SLOTS, Op

Slots = NDArray[np.int32]

_UNKNOWN, _INPUT, _OUTPUT, _CONSTANT = -1, -2, -3, -4
# An instruction is four 32-bit integers, with two letters to a byte.
_LETTERS = 32
_SAMPLE = 4
# Slots are 32-bit, and a plan needs room after the tape's own.
_MOST_INSTRUCTIONS = 100_000_000


def _codes() -> Slots:
    ours = {getattr(ca, f"OP_{op.name}"): int(op) for op in Op}
    ours |= {ca.OP_INPUT: _INPUT, ca.OP_OUTPUT: _OUTPUT, ca.OP_CONST: _CONSTANT}
    return np.array([ours.get(code, _UNKNOWN) for code in range(max(ours) + 2)], dtype=np.int32)


_CODES = _codes()


class Listing(NamedTuple):
    """operations: rows of (Op, slot of a, slot of b, first slot of its computed derivatives).

    start: the contents of the slots before the first operation's. outputs: the slots of f and g.
    """

    operations: Slots
    start: Vector
    outputs: Slots
    slots: int


def _instruction(function: ca.Function, k: int) -> list[int]:
    """Instruction k by the documented calls, as it is stored. The tail may be missing."""
    code, inputs = function.instruction_id(k), function.instruction_input(k)
    first, *rest = function.instruction_output(k)
    if code == ca.OP_CONST:
        inputs = np.array([function.instruction_constant(k)]).view(np.int32).tolist()
    return [code, first, *inputs, *rest]


def _instructions(function: ca.Function) -> Slots | None:
    count, text = function.n_instructions(), function.serialize()
    last = np.array(_instruction(function, count - 1), dtype=np.int32).tobytes()
    end = text.rfind(as_serialised(last))
    begin = end - _LETTERS * (count - 1)
    if begin < 0:
        return None
    pairs = np.frombuffer(text[begin : end + _LETTERS].encode(), dtype="<u2") - 0x6161
    del text
    pairs |= pairs >> 4
    stored = pairs.astype(np.uint8).view(np.int32).reshape(count, 4)
    for k in range(0, count, -(-count // _SAMPLE)):
        expected = _instruction(function, k)
        if stored[k, : len(expected)].tolist() != expected:
            return None
    return stored


@on_spans
@in_place
def _renumber(
    stored: Slots,
    n: int,
    constant: int,
    first: int,
    holds: Slots,
    operations: Slots,
    outputs: Slots,
) -> int:
    """Give each result its own slot, where CasADi reuses them. Returns the number of slots."""
    k, derivatives = 0, first + operations.shape[0]
    for i in range(stored.shape[0]):
        code, target, a, b = stored[i, 0], stored[i, 1], stored[i, 2], stored[i, 3]
        if code == _OUTPUT:
            outputs[target + b] = holds[a]
        elif code == _INPUT:
            holds[target] = FIRST_VARIABLE + a * n + b
        elif code == _CONSTANT:
            holds[target] = constant
            constant += 1
        else:
            operations[k, 0], operations[k, 1], operations[k, 2] = code, holds[a], holds[b]
            operations[k, 3] = derivatives
            derivatives += DERIVATIVES * NEEDS_SLOTS[code]
            holds[target] = first + k
            k += 1
    return derivatives


def read(function: ca.Function) -> Listing | None:
    """An SX function from dense (x, p) to dense (f, g). None if it has an unknown operation."""
    if function.n_instructions() > _MOST_INSTRUCTIONS or function.find_functions():
        return None
    stored = _instructions(function)
    if stored is None:
        return None
    stored[:, 0] = codes = _CODES.take(stored[:, 0], mode="clip")
    if np.count_nonzero(codes == _UNKNOWN):
        return None
    constants = stored.view(np.float64)[codes == _CONSTANT, 1]
    start = np.concatenate([FIXED, np.full(function.nnz_in(), np.nan), constants])
    operations = np.empty((np.count_nonzero(codes >= 0), 4), dtype=np.int32)
    outputs = np.empty(function.nnz_out(), dtype=np.int32)
    slots = _renumber(
        stored, function.nnz_in(0), start.size - constants.size, start.size,
        np.empty(function.sz_w(), dtype=np.int32), operations, outputs,
    )  # fmt: skip
    return Listing(operations, start, outputs, slots)
