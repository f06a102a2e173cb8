"""Read the instructions of an SX function into arrays.

Asking CasADi for them one by one costs as much as differentiating them. So they are copied from the
function's memory, or failing that from its serialised text. Neither layout is documented. A sample
is therefore compared with what the documented calls say, and on any difference it is not used.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ancg_bridge.jit.compiling import in_place, inner, on_spans
from ancg_bridge.linalg.matrices import Vector

from ..graphs import as_serialised
from .operations import DERIVATIVES, FIRST_VARIABLE, FIXED, NEEDS_SLOTS, Op

Slots = NDArray[np.int32]

_UNKNOWN, _INPUT, _OUTPUT, _CONSTANT = -1, -2, -3, -4
# An instruction is four 32-bit integers. The text has two letters to a byte.
_BYTES = 16
# More than a function's own object takes.
_OBJECT_BYTES = 4096
_SAMPLE = 5
# Slots are 32-bit, and a plan needs room after the tape's own.
_MOST_INSTRUCTIONS = 100_000_000
# The degree of whatever is not constant, linear or quadratic.
BEYOND = 3


def _codes() -> Slots:
    ours = {getattr(ca, f"OP_{op.name}"): int(op) for op in Op}
    ours |= {ca.OP_INPUT: _INPUT, ca.OP_OUTPUT: _OUTPUT, ca.OP_CONST: _CONSTANT}
    return np.array([ours.get(code, _UNKNOWN) for code in range(max(ours) + 2)], dtype=np.int32)


_CODES = _codes()


class Listing(NamedTuple):
    """operations: rows of (Op, slot of a, slot of b, first slot of its computed derivatives).

    start: the contents of the slots before the first operation's. outputs: the slots of f and g.
    degrees: theirs as polynomials in x, or `BEYOND`.
    """

    operations: Slots
    start: Vector
    outputs: Slots
    slots: int
    degrees: Any


def _instruction(function: ca.Function, k: int) -> list[int]:
    """Instruction k by the documented calls, as it is stored. The tail may be missing."""
    code, inputs = function.instruction_id(k), function.instruction_input(k)
    first, *rest = function.instruction_output(k)
    if code == ca.OP_CONST:
        inputs = np.array([function.instruction_constant(k)]).view(np.int32).tolist()
    return [code, first, *inputs, *rest]


def _from_memory(function: ca.Function, count: int) -> Iterator[Slots]:
    """The C++ object, whose address is the hash, holds the ends of a vector of instructions.

    Linux lets a process read its memory as a file, where a wrong address is only an error.
    """
    with suppress(OSError, ValueError), open("/proc/self/mem", "rb", buffering=0) as memory:
        memory.seek(hash(function))
        words = np.frombuffer(memory.read(_OBJECT_BYTES), dtype=np.int64)
        for start in words[:-1][words[1:] - words[:-1] == _BYTES * count].tolist():
            stored: Any = np.empty((count, 4), dtype=np.int32)
            memory.seek(start)
            if memory.readinto(stored) == stored.nbytes:
                yield stored


def _from_text(function: ca.Function, count: int) -> Iterator[Slots]:
    text, letters = function.serialize(), 2 * _BYTES
    last = np.array(_instruction(function, count - 1), dtype=np.int32).tobytes()
    end = text.rfind(as_serialised(last))
    if (begin := end - letters * (count - 1)) >= 0:
        pairs = np.frombuffer(text[begin : end + letters].encode(), dtype="<u2") - 0x6161
        del text
        pairs |= pairs >> 4
        yield pairs.astype(np.uint8).view(np.int32).reshape(count, 4)


def _instructions(function: ca.Function) -> Slots | None:
    count = function.n_instructions()
    sample = {k: _instruction(function, k) for k in range(count - 1, -1, -count // _SAMPLE)}
    for stored in chain(_from_memory(function, count), _from_text(function, count)):
        if all(stored[k, : len(known)].tolist() == known for k, known in sample.items()):
            return stored
    return None


@inner
def _degree(code: int, a: int, b: int) -> int:
    """Of a result, from those of its operands."""
    if code == Op.MUL or code == Op.SQ:
        return min(a + b, BEYOND)
    if code == Op.ADD or code == Op.SUB or code == Op.NEG or code == Op.TWICE:
        return max(a, b)
    return a if b == 0 and (code == Op.DIV or a == 0) else BEYOND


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
    degrees: Any,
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
            degrees[first + k] = _degree(code, degrees[holds[a]], degrees[holds[b]])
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
    degrees = np.zeros(start.size + len(operations), dtype=np.int8)
    degrees[FIRST_VARIABLE : FIRST_VARIABLE + function.nnz_in(0)] = 1
    slots = _renumber(
        stored, function.nnz_in(0), start.size - constants.size, start.size,
        np.empty(function.sz_w(), dtype=np.int32), operations, outputs, degrees,
    )  # fmt: skip
    return Listing(operations, start, outputs, slots, degrees[outputs])
