"""Solve the instances with every method, keeping finished solves so that a run resumes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from time import process_time
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

import ancg_bridge

from ..results import store
from ..results.spreadsheet import write_csv
from .families import Instance

GTOL = 1e-4
# In the order of the paper's columns. The methods' defaults are the paper's settings.
METHODS: dict[str, dict[str, Any]] = {
    "hncg": {"method": "hncg"},
    "ancg": {"method": "ancg"},
    "acrn": {"method": "acrn"},
    "acrn-lanczos": {"method": "acrn", "subsolver": "lanczos"},
}
FILE = "solves.csv"
_KEY = ["family", "n", "p", "seed"]
_COLUMNS = [*_KEY, "m", "method", "status", "seconds", "subproblems", "hvp", "nit", "fun", "gnorm"]


def read_solves(folder: Path) -> pd.DataFrame:
    path = folder / FILE
    if not path.exists():
        return pd.DataFrame(columns=_COLUMNS)
    try:
        table = pd.read_csv(path)
    except ValueError:
        table = pd.DataFrame()
    if list(table.columns) != _COLUMNS or table.isna().any(axis=None):
        raise ValueError(f"{path} is damaged, or is not from `ancg paper`. Choose another folder.")
    return table


def solve_all(instances: Sequence[Instance], folder: Path) -> Iterator[Instance]:
    """Bring the stored solves up to date, and yield each instance once it is done."""
    rows = read_solves(folder).to_numpy(object).tolist()
    done = {(*row[: len(_KEY)], row[_COLUMNS.index("method")]) for row in rows}
    warm = set()
    for _, group in groupby(instances, lambda i: (i.name, i.n, i.seed)):
        data = None
        for instance in group:
            key = (instance.name, instance.n, instance.p, instance.seed)
            if missing := [method for method in METHODS if (*key, method) not in done]:
                with threadpool_limits(1):
                    if instance.name not in warm:
                        _warm_up(instance.name)
                        warm.add(instance.name)
                    data = data or instance.draw()
                    rows += [[*key, *_solve(instance, data, method)] for method in missing]
                with store.writing(folder):
                    write_csv(pd.DataFrame(rows, columns=_COLUMNS), folder / FILE)
            yield instance


def _warm_up(family: str) -> None:
    """Keep compilation out of the times."""
    tiny = Instance(family, 10, 3.0, 0)
    for method in METHODS:
        _solve(tiny, tiny.draw(), method)


def _solve(instance: Instance, data: Any, method: str) -> list[Any]:
    # A new problem each time, so that no method inherits another's last evaluation.
    problem = instance.problem(data)
    started = process_time()
    result = ancg_bridge.solve(problem, gtol=GTOL, **METHODS[method])
    seconds = process_time() - started
    if result.status == "interrupted":
        raise KeyboardInterrupt
    counts = [result.nsub, result.nhvp, result.nit]
    return [instance.terms, method, result.status, seconds, *counts, result.fun, result.gnorm]
