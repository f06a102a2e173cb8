"""Gather results folders and CSV files into one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...results import store
from ..text import from_system
from .foreign import Hints, read_table

# The settings of a run that change what counts as solved, or what was solved.
_DECISIVE = ("gtol", "time_limit", "rescale", "perturb", "seed", "backend")


class Results(NamedTuple):
    table: pd.DataFrame
    histories: dict[tuple[str, str], Any]
    metadata: dict[str, Any]


def gather(paths: Sequence[Path], hints: Hints) -> Results:
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("the same results are named twice")
    parts = [_read(path, hints) for path in paths]
    if len(parts) == 1:
        return parts[0]
    if len({"cost" in part.table for part in parts}) > 1:
        path = next(p for p, part in zip(paths, parts, strict=True) if "cost" in part.table)
        raise ValueError(f"{path} does not say what it measures. Say so, as in --metric time")

    tables = _same_spelling([part.table for part in parts])
    both = pd.concat([table[["problem", "solver"]] for table in tables])
    clashing = set(both["solver"][both.duplicated()])
    stems = [path.resolve().stem for path in paths]
    tags = stems if len(set(stems)) == len(stems) else list(map(str, paths))
    tags = list(map(from_system, tags))
    histories = {}
    for part, table, tag in zip(parts, tables, tags, strict=True):
        table["solver"] = [f"{s} ({tag})" if s in clashing else s for s in table["solver"]]
        old, new = (zip(t["problem"], t["solver"], strict=True) for t in (part.table, table))
        for before, after in zip(old, new, strict=True):
            if before in part.histories:
                histories[after] = part.histories[before]
    merged = pd.concat(tables, ignore_index=True)
    if "n" in merged and (differs := merged.groupby("problem")["n"].nunique() > 1).any():
        raise ValueError(
            f"the sources give {differs.idxmax()!r} different sizes n. Rename it in one of them"
        )
    sessions = [session for part in parts for session in part.metadata.get("sessions", ())]
    notes = [note for part in parts for note in part.metadata.get("notes", ())]
    runs = {
        t: p.metadata["settings"]
        for t, p in zip(tags, parts, strict=True)
        if "settings" in p.metadata
    }
    settings, warnings = _shared_settings(runs)
    metadata = {"sources": tags, "sessions": sessions, "settings": settings}
    return Results(merged, histories, metadata | {"notes": notes + warnings})


def _shared_settings(runs: dict[str, dict[str, Any]]) -> tuple[dict[str, Any], list[str]]:
    """The decisive settings on which the runs agree, and a warning for each of the others."""
    shared, warnings = {}, []
    for key in _DECISIVE:
        values = {tag: settings.get(key) for tag, settings in runs.items()}
        if len(distinct := set(values.values())) > 1:
            each = ", ".join(f"{tag} {'none' if v is None else v}" for tag, v in values.items())
            what = "tolerance (gtol)" if key == "gtol" else key
            warnings.append(
                f"Warning: these runs used a different {what}, so their results are not like for "
                f"like: {each}."
            )
        elif distinct - {None}:
            shared[key] = distinct.pop()
    return shared, warnings


def _read(path: Path, hints: Hints) -> Results:
    if not path.exists():
        raise ValueError(f"there is no file or folder {path}")
    if not path.is_dir():
        notes: list[str] = []
        table = read_table(path, hints, notes)
        return Results(table, {}, {"sources": [from_system(path.name)], "notes": notes})
    if (path / store.TABLE).exists() and not (path / store.METADATA).exists():
        return _read(path / store.TABLE, hints)
    return Results(store.read_results(path), store.read_histories(path), store.read_metadata(path))


def _same_spelling(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Match problems across sources whatever their case, unless one source tells them apart."""
    spelling: dict[str, str] = {}
    distinct = set()
    for table in tables:
        names = table["problem"].unique()
        distinct |= {key for key, count in Counter(map(str.lower, names)).items() if count > 1}
        spelling = {name.lower(): name for name in names} | spelling
    return [
        table.assign(
            problem=[p if p.lower() in distinct else spelling[p.lower()] for p in table["problem"]]
        )
        for table in tables
    ]
