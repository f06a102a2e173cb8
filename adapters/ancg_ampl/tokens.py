"""The header and the tokens of an AMPL .nl file, in its text or its binary form."""

from __future__ import annotations

import codecs
import struct
from collections import deque

_HEADER_LINES = 10


class Text:
    def __init__(self, body: bytes) -> None:
        self._words: deque[str] = deque()
        for raw in body.decode("latin-1").split("\n"):
            line = raw.partition("#")[0].strip()
            self._words.extend([line[0], *line[1:].split()] if line[:1].isalpha() else line.split())

    def __bool__(self) -> bool:
        return bool(self._words)

    def key(self) -> str:
        return self._words.popleft()

    name = key

    def integer(self, code: str = "i") -> int:
        return int(self._words.popleft())

    def real(self) -> float:
        return float(self._words.popleft())


class Binary:
    def __init__(self, body: bytes, byte_order: str) -> None:
        self._body, self._order, self._place = body, byte_order, 0

    def __bool__(self) -> bool:
        return self._place < len(self._body)

    def key(self) -> str:
        return chr(self.integer("B"))

    def name(self) -> str:
        return "".join(self.key() for _ in range(self.integer()))

    def integer(self, code: str = "i") -> int:
        return int(self._next(code))

    def real(self) -> float:
        return self._next("d")

    def _next(self, code: str) -> float:
        try:
            (value,) = struct.unpack_from(self._order + code, self._body, self._place)
        except struct.error:
            raise IndexError("no more tokens") from None
        self._place += struct.calcsize(self._order + code)
        return value


Tokens = Text | Binary


def split(content: bytes) -> tuple[list[list[int]], Tokens]:
    """The numbers on header lines 2 to 10, and what follows. Reading past it is an IndexError."""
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
    for number, line in enumerate(words, 2):
        if not all(map(bytes.isdigit, line)):
            raise ValueError(f"line {number} of its header must hold only whole numbers")
    header = [list(map(int, line)) for line in words]
    if not binary:
        return header, Text(body)
    big_endian = header[4][2:3] == [2]
    return header, Binary(body, ">" if big_endian else "<")
