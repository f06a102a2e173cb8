"""One HTML file that holds its own data, style and script, and so works offline."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from ...results.spreadsheet import replace_text
from ..compare.comparison import Comparison
from . import tables
from .figures import COLOURS, DASHES

_CELLS_PER_BATCH = 50_000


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
            curve = {key: np.asarray(history[key], float) for key in ("time", "fun", "gnorm")}
            curves.setdefault(row[problem], {})[column[solver]] = curve
    data = {
        "problems": comparison.problems,
        "solvers": comparison.solvers,
        "sizes": comparison.sizes,
        "solved": comparison.solved.astype(np.int8),
        "worse": comparison.worse.astype(np.int8),
        "status": comparison.status,
        "objective": comparison.objective,
        "violation": comparison.violation if (comparison.violation > 0).any() else None,
        "statuses": tables.statuses(comparison)._asdict(),
        "options": asdict(comparison.options),
        "histories": curves,
        "colours": COLOURS,
        "dashes": DASHES,
        "metrics": [
            {
                **costs.metric._asdict(),
                "main": costs is comparison.main,
                "solvers": [column[name] for name in costs.solvers],
                "costs": costs.measured,
                "notes": costs.notes,
                "summary": tables.summary(comparison, costs)._asdict(),
                "pairs": tables.head_to_head(comparison, costs)._asdict(),
            }
            for costs in comparison.costs.values()
        ],
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "assets"), autoescape=True
    )
    # The data go in afterwards: a template would hold several copies of them.
    text = environment.get_template("page.html").render(
        data=data,
        notes=comparison.notes,
        flagged=int(comparison.worse.any(axis=1).sum()),
        higher=tables.HIGHER,
        facts=_facts(metadata),
    )
    before, opening, after = text.rpartition('type="application/json">')
    replace_text(folder / "report.html", "".join([before, opening, *_json(data), after]))
    return folder / "report.html"


def _json(value: Any) -> Iterator[str]:
    """JSON in pieces, all ASCII and safe inside a script element. NaN and inf become null."""
    if isinstance(value, dict):
        for k, (key, item) in enumerate(value.items()):
            yield f'{"," if k else "{"}"{key}":'
            yield from _json(item)
        yield "}" if value else "{}"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for k, item in enumerate(value):
            yield "," if k else "["
            yield from _json(item)
        yield "]"
    elif isinstance(value, np.ndarray) and value.size:
        for k, part in enumerate(np.array_split(value, value.size // _CELLS_PER_BATCH + 1)):
            listed = part.astype(object)
            if part.dtype == float:
                listed[~np.isfinite(part)] = None
            yield ("," if k else "[") + _dumps(listed.tolist())[1:-1]
        yield "]"
    else:
        yield _dumps(value.tolist() if isinstance(value, np.ndarray) else value)


def _dumps(value: Any) -> str:
    return str(htmlsafe_json_dumps(value, separators=(",", ":"), allow_nan=False))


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
