"""Read a whole experiment from a TOML file."""

from __future__ import annotations

import codecs
import operator
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import Any

from ancg_bridge.validation import unknown

from .. import labels
from ..problems import cases
from ..settings import Settings, whole_number
from ..solvers.registry import Solver, parse
from . import selection

KEYS = ["suites", "problems", "solvers", "out", "jobs", "scheduler", *selection.KEYS]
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
    text = ""
    try:
        text = _text(path)
        return _keywords(tomllib.loads(text), path.resolve().parent)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise ValueError(f"{path}: its values are nested too deeply") from None
    except _BadEntry as error:
        raise ValueError(f"{path}, line {_line_of(error.keys, text)}: {error}") from None
    except ValueError as error:
        end = f"the end, line {len(text.splitlines())}"
        raise ValueError(f"{path}: {str(error).replace('end of document', end)}") from None


class _BadEntry(ValueError):
    """An error in the value that `keys` lead to."""

    def __init__(self, error: Exception, keys: tuple[str, ...]) -> None:
        super().__init__(str(error))
        self.keys = keys


@contextmanager
def _entry(*keys: str) -> Iterator[None]:
    try:
        yield
    except _BadEntry as error:
        raise _BadEntry(error, keys + error.keys) from None
    except ValueError as error:
        raise _BadEntry(error, keys) from None


def _line_of(keys: tuple[str, ...], text: str) -> int:
    """tomllib keeps no positions. So this seeks the line that names the entry and brings it in."""
    lines = text.split("\n")
    naming = [number for number, line in enumerate(lines, 1) if keys[-1] in line] or [1]
    for number in reversed(naming):
        try:
            reduce(operator.getitem, keys, tomllib.loads("\n".join(lines[: number - 1])))
        except tomllib.TOMLDecodeError:
            continue  # within a value of several lines
        except KeyError:
            return number
    return naming[0]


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
        with _entry(given):
            if (key := given.lower().replace("-", "_")) not in KEYS:
                raise unknown("key", given, KEYS)
            if key in keywords:
                raise ValueError(f"{key} is given twice")
            keywords[key] = _value(key, value, folder)
    if not keywords:
        raise ValueError("it describes no experiment: give at least `suites` or `problems`")
    return keywords


def _value(key: str, value: Any, folder: Path) -> Any:
    """Checked here, although `run` checks again, because only here is the line known."""
    if key in ("out", "scheduler"):
        if not isinstance(value, str):
            raise ValueError(f"{key} must be text, not {value!r}")
        return folder / Path(value).expanduser() if key == "out" else value
    if key == "suites":
        suites = [folder / name if _is_path(name, folder) else name for name in _names(value, key)]
        for name in suites:
            if isinstance(name, str) and name.lower() not in cases.SUITES:
                raise unknown("suite", name, cases.SUITES)
        return suites
    if key == "problems":
        return [folder / name if cases.is_file(name) else name for name in _names(value, key)]
    if key == "solvers":
        return _solvers(value, folder)
    if key == "jobs":
        return whole_number(key, value, 1)
    (selection.Filter if key in selection.KEYS else Settings)(**{key: value})
    return value


def _is_path(name: str, folder: Path) -> bool:
    return name.lower() not in cases.SUITES and (cases.is_file(name) or (folder / name).is_dir())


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
        with _entry(label):
            solvers.append(_solver(label, table, folder))
    return solvers


def _solver(label: str, table: Any, folder: Path) -> Solver:
    if not isinstance(table, dict):
        raise ValueError(f"solvers.{label} must be a table. Settings go above the first table.")
    for key in table.keys() - {"method", "options"}:
        error = unknown(f"key of solvers.{label}", key, ["method", "options"])
        raise _BadEntry(ValueError(f"{error} Settings go above the first table."), (key,))
    method, options = table.get("method", label), table.get("options", {})
    if not (isinstance(method, str) and isinstance(options, dict)):
        raise ValueError(f"solvers.{label} needs `method` as text and `options` as a table")
    return Solver(method, options, label, folder)
