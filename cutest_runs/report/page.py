"""One HTML file that holds its own data, style and script, and so works offline."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from ..results.spreadsheet import replace_text
from . import tables
from .comparison import Comparison
from .figures import COLOURS, DASHES


def write_page(
    comparison: Comparison,
    folder: Path,
    histories: Mapping[tuple[str, str], Mapping[str, Any]],
    metadata: Mapping[str, Any],
) -> Path:
    column = {name: j for j, name in enumerate(comparison.solvers)}
    row = {name: i for i, name in enumerate(comparison.problems)}
    curves: dict[int, dict[int, Any]] = {}
    for (problem, solver), history in histories.items():
        if problem in row and solver in column:
            curve = {key: _listed(history[key]) for key in ("time", "fun", "gnorm")}
            curves.setdefault(row[problem], {})[column[solver]] = curve
    data = {
        "problems": comparison.problems,
        "solvers": comparison.solvers,
        "sizes": _listed(comparison.sizes),
        "solved": comparison.solved.astype(int).tolist(),
        "worse": comparison.worse.astype(int).tolist(),
        "status": comparison.status.tolist(),
        "objective": _listed(comparison.objective),
        "histories": curves,
        "colours": COLOURS,
        "dashes": DASHES,
        "metrics": [
            {
                **costs.metric._asdict(),
                "main": costs is comparison.main,
                "solvers": [column[name] for name in costs.solvers],
                "costs": _listed(costs.measured),
                "notes": costs.notes,
                "summary": tables.summary(comparison, costs)._asdict(),
                "pairs": tables.head_to_head(costs)._asdict(),
            }
            for costs in comparison.costs.values()
        ],
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "assets"), autoescape=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    text = environment.get_template("page.html").render(
        data=data,
        notes=comparison.notes,
        flagged=int(comparison.worse.any(axis=1).sum()),
        higher=tables.HIGHER,
        facts=_facts(metadata),
    )
    replace_text(folder / "report.html", text)
    return folder / "report.html"


def _listed(values: Any) -> list[Any]:
    """Nested lists with None for NaN and inf, which JSON lacks."""
    array = np.asarray(values, dtype=float)
    listed = array.astype(object)
    listed[~(np.abs(array) < math.inf)] = None
    return listed.tolist()


def _facts(metadata: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What a reader needs to repeat the run."""

    def pairs(mapping: Mapping[str, Any]) -> str:
        return ", ".join(f"{key} {value}" for key, value in mapping.items())

    facts = [("source", str(source)) for source in metadata.get("sources", ())]
    if settings := metadata.get("settings"):
        facts.append(("settings", pairs(settings)))
    for session in metadata.get("sessions", ()):
        for machine in session["machines"].values():
            facts.append(("machine", "{cpu}, {cores} cores, {system}".format_map(machine)))
            facts.append(("versions", pairs(machine["versions"])))
    return list(dict.fromkeys(facts))
