"""Numbers and names as every output shows them."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# More digits than this are harder to read than an exponent.
_WIDEST_FIXED = 7

Format = Callable[[float], str]


def number(value: float) -> str:
    """Three significant digits, without rounding a count. A dash if there is no value."""
    if not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def formatted(spec: str) -> Format:
    return lambda value: format(value, spec) if math.isfinite(value) else "-"


def one_format(values: Any) -> Format:
    """The format for a whole table, in which its least value keeps two significant digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if (sizes == np.round(sizes)).all() and sizes.max(initial=0) < 1e9:
        return formatted(".0f")
    decimals = max(1 - math.floor(math.log10(sizes.min())), 2 if sizes.min() < 10 else 0)
    digits = decimals + max(math.floor(math.log10(sizes.max())), 0) + 1
    return formatted(f".{decimals}f" if digits <= _WIDEST_FIXED else ".2e")


def from_system(text: str) -> str:
    """An argument or a file's name. In an ASCII locale, Python leaves its UTF-8 undecoded."""
    if re.search(r"[\udc80-\udcff]", text):
        text = os.fsencode(text).decode(errors="replace")
    return unicodedata.normalize("NFC", text)


def one_line(name: str) -> str:
    """A name that cannot break a line, or send commands to a terminal."""
    return _CONTROL.sub(" ", name)
