"""Read a SIF file: its parameters and its classification."""

from __future__ import annotations

import re
from pathlib import Path

from .s2mpj import Params

# SIF has fixed columns: the type is in 2-3, the name in 5-14 and the value in 25-36.
_PARAMETER = re.compile(r"^ ([IR])E (.{10}).{10}([^$\n]{1,12}).*\$-PARAMETER", re.MULTILINE)
_VALUE_WIDTH = 12
_CLASSIFICATION = re.compile(
    r"^[*#]\s*classification\W+(?:C-C?)?([A-Z]{3}\d-\w\w-\w+-\w+)", re.I | re.M
)


def is_path(name: object) -> bool:
    return str(name).lower().endswith(".sif")


def read(path: Path) -> str:
    """The text, whatever its line endings. Only comments can hold anything but ASCII."""
    content = path.read_bytes()
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = content.decode("utf-16", "replace").encode()
    if b"\0" in content:
        raise ValueError(f"{path} is not a SIF file: it is not plain text")
    text = content.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\n") + "\n"


def defaults(text: str) -> Params:
    found: dict[str, int | float] = {}
    for kind, key, value in _PARAMETER.findall(text):
        number = float(value.replace(" ", "").upper().replace("D", "E"))
        found[key.strip()] = int(number) if kind == "I" else number
    return found


def with_values(text: str, params: Params) -> str:
    """The file with other values on its parameter lines.

    The decoder's own `-param` drops all between the first and last line of a parameter, and so
    loses another that is defined there, as PY is in JNLBRNG1 and K in LISWET1.
    """

    def line(match: re.Match[str]) -> str:
        if (key := match[2].strip()) not in params:
            return match[0]
        return f"{match[0][:24]}{_number(params[key]):{_VALUE_WIDTH}}   $-PARAMETER"

    return _PARAMETER.sub(line, text)


def classification(text: str) -> str:
    """CUTEst's string, such as "OOR2-MN-4-2", from a SIF file or from S2MPJ's translation."""
    match = _CLASSIFICATION.search(re.sub(r"^ +#", "#", text, flags=re.M))
    return match[1].upper() if match else ""


def _number(value: int | float) -> str:
    """As many digits as the field holds."""
    forms = [repr(value)]
    if isinstance(value, float):
        forms = [f"{value:#.{digits}G}" for digits in range(_VALUE_WIDTH, 0, -1)]
    for form in forms:
        if len(form) <= _VALUE_WIDTH:
            return form
    raise ValueError(f"{value} does not fit in the {_VALUE_WIDTH} columns of a SIF number")
