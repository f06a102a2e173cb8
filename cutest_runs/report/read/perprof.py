"""Read a table of perprof-py: one solver's, with its settings between two lines of dashes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from .delimited import Row, lines_of
from .sheet import Sheet

_SETTINGS = re.compile(r"\s*---[ \t]*\n+((?:[ \t]*(?:\w+[ \t]*:|#|- ).*\n+)+)---")
# Without settings, a file is known by its flags: c for converged and d for diverged.
_BARE = re.compile(r"\s*(?:#Name[ \t]+([^\n]+)\s+)?(?=\S+[ \t]+[cd][ \t]+[\d.])")
_COLUMNS = {"problem": ("col_name", 1), "status": ("col_exit", 2), "time": ("col_time", 3)}


class Perprof(NamedTuple):
    """A time below `least` counts as that, and one of `limit` or more is a failure."""

    sheet: Sheet
    solver: str | None
    success: frozenset[str]
    least: float
    limit: float


def read_perprof(text: str) -> Perprof | None:
    """None if the text is in another format."""
    if top := _SETTINGS.match(text):
        entries = re.findall(r"(\w+)[ \t]*:(.*(?:\n+[ \t]*- .*)*)", top[1])
        settings = {key: re.sub(r" #.*", "", value).strip(" \t\r\n'\"") for key, value in entries}
    elif top := _BARE.match(text):
        settings = {"algname": (top[1] or "").strip()}
    else:
        return None

    def number(key: str, default: float) -> float:
        try:
            return float(settings.get(key, default))
        except ValueError:
            raise ValueError(f"its setting {key} is not a number: {settings[key]!r}") from None

    places = [int(number(*setting)) - 1 for setting in _COLUMNS.values()]
    skipped = len(text[: top.end()].splitlines())

    def rows() -> Iterator[Row]:
        for line, content in enumerate(lines_of(text), 1):
            if line > skipped and (cells := content.split()) and not cells[0].startswith("#"):
                if len(cells) <= max(places):
                    raise ValueError(f"line {line} needs a problem, an exit flag and a time")
                yield Row(line, [cells[k] for k in places])

    flags = re.findall(r"[^\s,\[\]'\"]+", settings.get("success", "c").lower())
    return Perprof(
        Sheet(list(_COLUMNS), rows()),
        settings.get("algname"),
        frozenset(flags) - {"-"},
        number("mintime", 0),
        number("maxtime", math.inf),
    )
