"""Write an AMPL .sol file. As in AMPL's solver library, it is binary if the .nl file was."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from ancg_bridge.linalg.matrices import Vector

from .nl import REAL_SUFFIX, VARIABLES
from .tokens import Header


class Answer(NamedTuple):
    """code: AMPL's solve_result_num. suffixes: of the variables, with NaN for no entry.

    A dual is the rate at which the optimal objective rises with the constraint's bound.
    """

    message: str
    code: int
    x: Vector
    duals: Vector
    suffixes: dict[str, Vector]


def encode(answer: Answer, header: Header) -> bytes:
    # An empty line would end the message, and a line "Options" start what follows it.
    lines = [line for line in answer.message.splitlines() if line.strip() not in ("", "Options")]
    # Pyomo's readers need options, so a file that has none gets the usual ones.
    options = header.options or [1, 1, 0]
    count = len(options) + (0 if header.vbtol is None else 2)
    sizes = [header.constraints, answer.duals.size, header.variables, answer.x.size]
    form = _binary if header.byte_order else _text
    return form(answer, header, "\n".join(lines), [count, *options, *sizes])


def _text(answer: Answer, header: Header, message: str, counts: list[int]) -> bytes:
    vbtol = [] if header.vbtol is None else [header.vbtol]
    numbers = [*counts, *vbtol, *answer.duals.tolist(), *answer.x.tolist()]
    lines = [message, "", "Options", *map(repr, numbers), f"objno 0 {answer.code}"]
    for name, values in answer.suffixes.items():
        indices = np.flatnonzero(~np.isnan(values))
        lines += [f"suffix {VARIABLES | REAL_SUFFIX} {indices.size} {len(name) + 1} 0 0", name]
        lines += map("{} {!r}".format, indices.tolist(), values[indices].tolist())
    return "\n".join([*lines, ""]).encode()


def _binary(answer: Answer, header: Header, message: str, counts: list[int]) -> bytes:
    """Records as Fortran writes them, with the length before and after each."""
    order = header.byte_order

    def integers(*values: int) -> bytes:
        return struct.pack(f"{order}{len(values)}i", *values)

    vbtol = b"" if header.vbtol is None else struct.pack(f"{order}d", header.vbtol)
    records = [b"binary", message.encode(), b"", b"Options" + integers(*counts) + vbtol]
    records += [values.astype(f"{order}f8").tobytes() for values in (answer.duals, answer.x)]
    records.append(integers(0, answer.code))
    for name, values in answer.suffixes.items():
        indices = np.flatnonzero(~np.isnan(values))
        entries = np.empty(indices.size, f"{order}i4,{order}f8")
        entries["f0"], entries["f1"] = indices, values[indices]
        heading = integers(VARIABLES | REAL_SUFFIX, indices.size, len(name) + 1, 0)
        records.append(b"\nSuffix\n" + heading + name.encode() + b"\0" + entries.tobytes())
    return b"".join(integers(len(record)) + record + integers(len(record)) for record in records)
