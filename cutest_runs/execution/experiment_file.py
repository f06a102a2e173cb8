"""Read a whole experiment from a TOML file."""

from __future__ import annotations

import codecs
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

import ancg_cutest
from ancg_bridge.validation import unknown

from .. import labels
from ..problems import models
from ..problems.cases import PAPER_SUITES
from ..settings import Settings
from ..solvers.registry import Solver, parse

KEYS = ["suites", "problems", "solvers", "out", "jobs", "scheduler"]
KEYS += [field.name for field in fields(Settings)]
_MAX_BYTES = 1_000_000
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_experiment(path: str | Path) -> dict[str, Any]:
    """The keywords for `run` that a TOML file gives. Its paths are relative to the file."""
    path = Path(path)
    try:
        return _keywords(tomllib.loads(_text(path)), path.resolve().parent)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"an experiment file may have at most {_MAX_BYTES:,} bytes")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not valid UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise ValueError("it looks like UTF-16 with no byte-order mark. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _keywords(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for given, value in table.items():
        if (key := given.lower().replace("-", "_")) not in KEYS:
            raise unknown("key", given, KEYS)
        if key in keywords:
            raise ValueError(f"{key} is given twice")
        if key in ("out", "scheduler") and not isinstance(value, str):
            raise ValueError(f"{key} must be text, not {value!r}")
        keywords[key] = value
    if not keywords:
        raise ValueError("it describes no experiment: give at least `suites` or `problems`")
    if "suites" in keywords:
        known = {*ancg_cutest.SUITES, *PAPER_SUITES}
        keywords["suites"] = [
            name if name.lower() in known or not (folder / name).is_dir() else folder / name
            for name in _names(keywords["suites"], "suites")
        ]
    if "problems" in keywords:
        keywords["problems"] = [
            folder / name if name.endswith(models.SUFFIXES) else name
            for name in _names(keywords["problems"], "problems")
        ]
    if "solvers" in keywords:
        keywords["solvers"] = _solvers(keywords["solvers"], folder)
    if "out" in keywords:
        keywords["out"] = folder / Path(keywords["out"]).expanduser()
    return keywords


def _names(value: Any, key: str) -> list[str]:
    names = labels.listed(value)
    if isinstance(value, dict) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{key} must be a list of names in quotes, not {value!r}")
    return [name.strip() for name in names]


def _solvers(value: Any, folder: Path) -> list[Solver]:
    """A list of names, or a table for each label with `method` and `options`."""
    if not isinstance(value, dict):
        return [parse(name, folder) for name in _names(value, "solvers")]
    solvers = []
    for label, table in value.items():
        if not isinstance(table, dict):
            raise ValueError(f"solvers.{label} must be a table. Settings go above the first table.")
        for key in table.keys() - {"method", "options"}:
            error = unknown(f"key of solvers.{label}", key, ["method", "options"])
            raise ValueError(f"{error} Settings go above the first table.")
        method, options = table.get("method", label), table.get("options", {})
        if not (isinstance(method, str) and isinstance(options, dict)):
            raise ValueError(f"solvers.{label} needs `method` as text and `options` as a table")
        solvers.append(Solver(method, options, label, folder))
    return solvers
