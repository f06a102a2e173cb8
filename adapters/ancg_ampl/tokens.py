"""The header and the tokens of an AMPL .nl file, in its text or its binary form.

Reading past the end of the tokens raises StopIteration.
"""

from __future__ import annotations

import codecs
import re
import struct
from collections.abc import Callable
from itertools import accumulate, islice
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np

_HEADER_LINES = 10
# How many numbers each of the header's lines 2 to 10 has at least.
_FEWEST = (3, 2, 2, 2, 2, 2, 2, 2, 3)
# The letters that start a line, each of which a number may follow with no space.
_KEYS = b"CFGJLOSVdfhklnosvx"
# With this as its second option, the first line ends with a tolerance.
_HAS_VBTOL = 3
_BIG_ENDIAN = 2

Pairs = tuple[list[int], list[float]]


class Header(NamedTuple):
    """options, vbtol: the client's own, which it expects back in the .sol file.

    byte_order: as `struct` writes it, or empty for a text file.
    """

    variables: int
    constraints: int
    objectives: int
    integers: int
    jacobian_entries: int
    gradient_entries: int
    options: list[int]
    vbtol: float | None
    byte_order: str


class Text:
    """The readers are built-in iterators, so that a token costs no Python call."""

    def __init__(self, body: bytes) -> None:
        body = b"\n" + (re.sub(rb"#[^\n]*", b"", body) if b"#" in body else body)
        if b"\n " in body or b"\n\t" in body:
            body = re.sub(rb"\n[ \t]+", b"\n", body)
        for key in _KEYS:
            body = body.replace(b"\n%c" % key, b"\n%c " % key)
        self._body, self._all = body, body.split()
        self._words = words = iter(self._all)
        self.key = self.name = words.__next__
        self.integer = self.short = map(int, words).__next__
        self.real = map(float, words).__next__

    def __bool__(self) -> bool:
        return length_hint(self._words) > 0

    def pairs(self, count: int, real: bool = True) -> Pairs:
        """`count` indices, and the value that follows each."""
        if not 0 <= 2 * count <= length_hint(self._words):
            raise StopIteration
        begin = len(self._all) - length_hint(self._words)
        words = list(islice(self._words, 2 * count))
        try:
            return list(map(int, words[::2])), list(map(float, words[1::2]))
        except ValueError:  # Read them again one by one, to stop at the bad word.
            self._words.__setstate__(begin)  # type: ignore[attr-defined]
            for _ in range(count):
                self.integer(), self.real()
            raise

    def place(self) -> str:
        """Where the last token was."""
        read = len(self._all) - length_hint(self._words)
        totals = accumulate(len(line.split()) for line in self._body.split(b"\n"))
        return f"line {_HEADER_LINES + sum(total < read for total in totals)}"


class Binary:
    def __init__(self, body: bytes, byte_order: str, offset: int) -> None:
        self._body, self._order, self._place, self._offset = body, byte_order, 0, offset
        self.key, self.short, self.integer, self.real = map(self._reader, "chid")

    def __bool__(self) -> bool:
        return self._place < len(self._body)

    def _reader(self, code: str) -> Callable[[], Any]:
        layout, body = struct.Struct(self._order + code), self._body
        unpack, size = layout.unpack_from, layout.size

        def read() -> Any:
            try:
                (value,) = unpack(body, self._place)
            except struct.error:
                raise StopIteration from None
            self._place += size
            return value

        return read

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._body) - self._place:
            raise StopIteration
        self._place += size
        return self._body[self._place - size : self._place]

    def name(self) -> bytes:
        return self._take(self.integer())

    def pairs(self, count: int, real: bool = True) -> Pairs:
        layout = np.dtype(f"{self._order}i4,{self._order}{'f8' if real else 'i4'}")
        found = np.frombuffer(self._take(count * layout.itemsize), layout)
        return found["f0"].tolist(), found["f1"].tolist()

    def place(self) -> str:
        return f"byte {self._offset + self._place}"


Tokens = Text | Binary


def _options(line: bytes) -> tuple[list[int], float | None]:
    words = line[1:].partition(b"#")[0].split() or [b"0"]
    try:
        options = [int(words[1 + i]) for i in range(int(words[0]))]
        return options, float(words[1 + len(options)]) if options[1:2] == [_HAS_VBTOL] else None
    except (IndexError, ValueError):
        raise ValueError("line 1 of its header must count its options and list them") from None


def split(content: bytes) -> tuple[Header, Tokens]:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    binary = content.startswith(b"b")
    if not binary:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    *lines, body = content.split(b"\n", _HEADER_LINES)
    if len(lines) < _HEADER_LINES or not content.startswith((b"g", b"b")):
        raise ValueError("it does not start with the ten header lines of an AMPL .nl file")
    words = [line.partition(b"#")[0].split() for line in lines[1:]]
    for number, (line, fewest) in enumerate(zip(words, _FEWEST, strict=True), 2):
        if len(line) < fewest or not all(map(bytes.isdigit, line)):
            raise ValueError(
                f"line {number} of its header must hold {fewest} or more whole numbers"
            )
    rows = [list(map(int, line)) for line in words]
    (n, m, objectives), (in_rows, in_objectives) = rows[0][:3], rows[6][:2]
    if n + m + objectives > len(body):
        raise ValueError(f"it is cut short: it cannot hold {n} variables and {m} constraints")
    order = (">" if rows[4][2:3] == [_BIG_ENDIAN] else "<") if binary else ""
    header = Header(
        n, m, objectives, sum(rows[5]), in_rows, in_objectives, *_options(lines[0]), order
    )
    return header, Binary(body, order, len(content) - len(body)) if binary else Text(body)
