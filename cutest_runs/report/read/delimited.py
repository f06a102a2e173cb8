"""Turn a text file, saved in whatever way, into rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

MAX_BYTES = 64 * 2**20
_MAX_LINE = 2**20
_SAMPLE_ROWS = 200
# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive. Save the sheet as CSV",
    (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed. Unpack it first",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
# Terminal colours, the fence around a Markdown code block, and the DOS end-of-file mark.
_PASTED = re.compile(r"\x1b\[[\d;]*m|^```\w*$|\x1a", re.M)
_RULE = re.compile(r"[-=_+|:\s\u2500-\u257f]+")
_STROKE = re.compile(r"[-=_\u2500-\u257f]{2}|:-|-:|\| ?- ?\|")
_EMPHASIS = re.compile(r"(\*\*|`)([^|*`]+)\1")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: Path, encoding: str | None) -> str:
    return _decode(_read(path), encoding)


def rows_of(text: str) -> tuple[Iterator[Row], str]:
    """The rows that hold anything, with their cells trimmed, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.I):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text[:200_000])
    return _split(lines_of(text), delimiter), delimiter


def lines_of(text: str) -> Iterator[str]:
    # StringIO would take four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")


def _read(path: Path) -> bytes:
    if path.stat().st_size <= MAX_BYTES:
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            if len(raw := file.read(MAX_BYTES + 1)) <= MAX_BYTES:
                return raw
    raise ValueError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")


def _decode(raw: bytes, encoding: str | None) -> str:
    for starts, advice in _NOT_TEXT.items():
        if raw.startswith(starts):
            raise ValueError(f"it is {advice}")
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    unmarked = "utf-8" if even + odd < 4 else "utf-16-le" if odd > even else "utf-16-be"
    encoding = marked or encoding or unmarked
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not {encoding} text (byte {raw[error.start]:#x}). Save the file as "
            "UTF-8, or name its encoding, as in --encoding cp1252"
        ) from None
    if "\0" in text:
        raise ValueError("it holds binary data, not text")
    text = _PASTED.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    return text if text.isascii() else _tidy(text)


def _tidy(text: str) -> str:
    """Make names that look the same equal."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE).replace("\xa0", " "))


def _delimiter(sample: str) -> str:
    """The sign that splits the most rows alike. A comma may be a decimal mark, so it loses ties."""

    def agreement(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(ValueError):
            rows = islice(_split(lines_of(sample), delimiter), _SAMPLE_ROWS)
            widths.update(len(row.cells) for row in rows)
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max("\t;|\u2502,", key=agreement)
    return " " if agreement(best) < 2 <= agreement(" ") else best


def _unframed(lines: Iterator[str], delimiter: str) -> Iterator[str]:
    """Blank out the rules of a table drawn in text, and take off its frame and Markdown marks."""
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_LINE:
            raise ValueError(f"line {number} has more than a million characters")
        bare = line.strip()
        if _RULE.fullmatch(bare) and _STROKE.search(bare):
            yield ""
        elif delimiter in "|\u2502" and bare[:1] == bare[-1:] == delimiter:
            yield _EMPHASIS.sub(r"\2", bare[1:-1]).replace("\\_", "_")
        else:
            yield bare.expandtabs(1) if delimiter == " " else line


def _split(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(_unframed(lines, delimiter), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be read; is a quote left open? ({error})") from None
