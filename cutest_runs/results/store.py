"""A results folder: `run.json` describes the experiment and `records.jsonl` holds its solves."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .spreadsheet import replace_text, write_csv

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
METADATA, RECORDS, TABLE = "run.json", "records.jsonl", "results.csv"
COLUMNS = {
    "problem": "str",
    "n": "Int64",
    "solver": "str",
    "solved": "bool",
    "status": "str",
    "time": "float64",
    "fun": "float64",
    "gnorm": "float64",
    "nit": "Int64",
    "nfev": "Int64",
    "njev": "Int64",
    "nhev": "Int64",
    "nhvp": "Int64",
    "m": "Int64",
    "suite": "str",
    "violation": "float64",
    "complementarity": "float64",
    "cpu_time": "float64",
    "repeats": "Int64",
    "load_time": "float64",
    "setup_time": "float64",
    "warmup_time": "float64",
    "machine": "str",
    "session": "Int64",
    "message": "str",
    "objective_slack": "float64",
    "objective_gap": "float64",
    "claimed": "boolean",
    "false_success": "boolean",
    "low_rank": "boolean",
}

Record = dict[str, Any]


class StoreError(ValueError):
    """A results folder cannot be read, or cannot take this run."""


def read_metadata(folder: str | Path) -> dict[str, Any]:
    """The format version, settings, solvers and sessions (versions and machines) of a folder."""
    path = Path(folder) / METADATA
    try:
        metadata = json.loads(path.read_bytes())
        version = int(metadata["format"])
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(f"{folder} is not a results folder: it has no {METADATA}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{path} is damaged, or was not written by ancg ({error!r})") from None
    if version > FORMAT:
        raise StoreError(
            f"{folder} is in results format {version}, and this version of ancg-bridge reads up "
            f"to format {FORMAT}. Upgrade ancg-bridge."
        )
    if missing := {"settings", "solvers", "models", "sessions"} - metadata.keys():
        raise StoreError(f"{path} is damaged: it lacks {', '.join(sorted(missing))}")
    return metadata


def read_records(folder: str | Path) -> list[Record]:
    read_metadata(folder)
    path = Path(folder) / RECORDS
    # What follows the last line break is a record that a crash cut short.
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    records = {}
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
            records[record["problem"], record["solver"]] = record
        except (ValueError, KeyError, TypeError):
            raise StoreError(
                f"line {number} of {path} is damaged. Delete that line, and its solve runs again."
            ) from None
    return list(records.values())


def read_results(folder: str | Path) -> pd.DataFrame:
    """One row per solve, by problem and then in the order in which solvers were added."""
    import pandas as pd

    order = {label: i for i, label in enumerate(read_metadata(folder)["solvers"])}
    records = sorted(read_records(folder), key=lambda r: (r["problem"], order.get(r["solver"], 0)))
    columns = {
        name: pd.Series([r.get(name, "" if dtype == "str" else None) for r in records], dtype=dtype)
        for name, dtype in COLUMNS.items()
    }
    return pd.DataFrame(columns)


def read_histories(folder: str | Path) -> dict[tuple[str, str], dict[str, list[float]]]:
    """For each (problem, solver) that has one, equal-length lists `time`, `fun` and `gnorm`."""
    return {
        (record["problem"], record["solver"]): {
            name: [math.nan if value is None else value for value in values]
            for name, values in record["history"].items()
        }
        for record in read_records(folder)
        if record.get("history")
    }


def _line(record: Record) -> str:
    return json.dumps(_finite(record), separators=(",", ":"), allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a full disk, or any other failure to write, into advice."""
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"cannot write to {folder}: {error.strerror or error}. Stored results are intact; "
            "once the folder can be written, the same command resumes."
        ) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of `folder`. The system lets go of the lock when a runner dies."""
    from filelock import FileLock, Timeout

    if folder.exists() and not folder.is_dir():
        raise StoreError(f"{folder} is a file; results need a folder")
    lock = FileLock(folder / ".lock", timeout=0)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise StoreError(
                f"another runner is writing to {folder}. Wait for it, or choose another folder."
            ) from None
    try:
        yield
    finally:
        lock.release()


def join(folder: Path, experiment: dict[str, Any], redo: Collection[str]) -> dict[str, Any]:
    """Check that `experiment` may add to the folder, and return the metadata for both together."""
    experiment = json.loads(json.dumps(experiment, default=_describe))
    if not (folder / METADATA).exists():
        for name in (RECORDS, TABLE):
            if (folder / name).exists():
                raise StoreError(f"{folder} has a {name} but no {METADATA}. Choose another folder.")
        return {"format": FORMAT, **experiment, "sessions": []}
    stored = read_metadata(folder)
    stored["settings"].setdefault("rescale", None)
    for section, what in (("settings", "setting"), ("solvers", "solver"), ("models", "model")):
        for key, value in experiment[section].items():
            before = stored[section].get(key, value)
            if _line(before) != _line(value) and not (section == "solvers" and key in redo):
                other = " or another label" if section == "solvers" else ""
                raise StoreError(
                    f"{folder} holds results with different settings: {what} {key!r} was "
                    f"{before} and is now {value}. Choose another folder (--out){other}."
                )
            stored[section][key] = value
    return stored


def _describe(option: Any) -> Any:
    """An option that JSON cannot hold, in a form that is the same in every process."""
    if hasattr(option, "tolist"):
        return option.tolist()
    if hasattr(option, "__qualname__"):
        return f"{option.__module__}:{option.__qualname__}"
    text = repr(option)
    return type(option).__qualname__ if " at 0x" in text else text


def begin(folder: Path, metadata: dict[str, Any], keep: Sequence[Record]) -> None:
    """Start a session with exactly the records in `keep`, which drops any unfinished line."""
    with writing(folder):
        # Records go first: new options must never come to describe the rows that they replace.
        if (folder / RECORDS).exists():
            replace_text(folder / RECORDS, "".join(map(_line, keep)))
    write_metadata(folder, metadata)


def write_metadata(folder: Path, metadata: dict[str, Any]) -> None:
    with writing(folder):
        replace_text(folder / METADATA, json.dumps(_finite(metadata), indent=2) + "\n")


def append(folder: Path, records: Sequence[Record]) -> None:
    """Return only when the records are on the disk."""
    with writing(folder), (folder / RECORDS).open("ab") as file:
        file.write("".join(map(_line, records)).encode())
        file.flush()
        os.fsync(file.fileno())


def export(folder: Path) -> pd.DataFrame:
    """Bring results.csv up to date with the records."""
    table = read_results(folder)
    with writing(folder):
        write_csv(table, folder / TABLE)
    return table
