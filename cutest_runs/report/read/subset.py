"""Choose the solvers and problems to report."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ancg_bridge.validation import unknown

from ...labels import listed
from ..compare.objectives import numbers
from ..text import from_system
from .delimited import read_text


def of_solvers(table: pd.DataFrame, solvers: str) -> pd.DataFrame:
    """In the order given."""
    known = list(table["solver"].unique())
    order = {name: i for i, name in enumerate(listed(from_system(solvers)))}
    for name in order:
        if name not in known:
            raise unknown("solver", name, known)
    table = table[table["solver"].isin(order)]
    return table.sort_values("solver", key=lambda names: names.map(order), kind="stable")


def matching(table: pd.DataFrame, patterns: str) -> pd.Series:
    """The rows of the named problems or suites. A name without a size stands for all its sizes."""
    columns = [table[name].fillna("") for name in ("problem", "suite") if name in table]
    known = [name for column in columns for name in column.unique() if name]
    by_key: dict[str, list[str]] = {}
    for name in known:
        for key in {name.lower(), name.lower().partition("[")[0]}:
            by_key.setdefault(key, []).append(name)
    chosen = set()
    for pattern in _patterns(patterns):
        keys: Sequence[str] = [pattern.lower()]
        if "*" in pattern or "?" in pattern:
            form = re.escape(pattern.lower()).replace(r"\*", ".*").replace(r"\?", ".")
            keys = list(filter(re.compile(form).fullmatch, by_key))
        if not (names := [name for key in keys for name in by_key.get(key, ())]):
            raise unknown("problem", pattern, known)
        chosen.update(names)
    return pd.concat([column.isin(chosen) for column in columns], axis=1).any(axis=1)


def _patterns(text: str) -> list[str]:
    if not text.startswith("@"):
        return listed(from_system(text))
    try:
        lines = read_text(Path(text[1:]), None).splitlines()
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read the list of problems {text[1:]}: {error}") from None
    return [name for line in lines for name in listed(line.partition("#")[0].strip()) if name]


def of_size(table: pd.DataFrame, size: str, least: int | None, most: int | None) -> pd.DataFrame:
    """size: "n" or "m". One solver's row may give it for the others."""
    if least is None and most is None:
        return table
    sizes = pd.Series(numbers(table, size), table.index).groupby(table["problem"]).transform("max")
    if sizes.isna().all():
        raise ValueError(f"the results do not give the problems' size {size}")
    return table[sizes.between(least or 0, sizes.max() if most is None else most)]


def common(table: pd.DataFrame) -> pd.DataFrame:
    entrants = table.groupby("problem")["solver"].transform("size")
    table = table[entrants == table["solver"].nunique()]
    if table.empty:
        raise ValueError("no problem was run by every solver")
    return table
