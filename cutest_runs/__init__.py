"""Benchmark solvers on CUTEst and on your own models."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ancg_bridge import released

if TYPE_CHECKING:
    from .execution.campaign import run
    from .execution.experiment_file import read_experiment
    from .results.store import read_histories, read_metadata, read_results
    from .solvers.registry import Solver

__all__ = ["Solver", "read_experiment", "read_histories", "read_metadata", "read_results", "run"]

_HOMES = {
    "run": "execution.campaign",
    "read_experiment": "execution.experiment_file",
    "Solver": "solvers.registry",
    **dict.fromkeys(("read_histories", "read_metadata", "read_results"), "results.store"),
}
_MOVED = {
    "campaign": "execution.campaign",
    "cases": "problems.cases",
    "cluster": "execution.cluster",
    "experiment_file": "execution.experiment_file",
    "isolation": "execution.isolation",
    "local": "execution.local",
    "machine": "execution.machine",
    "measure": "execution.measure",
    "models": "problems.models",
    **released.moved_into("report.read", "cells delimited foreign sources", "report."),
    **released.moved_into("report.compare", "comparison measures options", "report."),
    **released.moved_into("report.render", "figures latex page tables terminal", "report."),
    "spreadsheet": "results.spreadsheet",
    "store": "results.store",
    "verdict": "solvers.verdict",
    "worker": "execution.worker",
}
released.keep_importable(__name__, _MOVED)


def __getattr__(name: str) -> Any:
    """Import on first use, so that `ancg --help` does not wait for NumPy."""
    if name not in _HOMES:
        return released.submodule(__name__, name)
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
