"""Decide what each column of a wide table is: a solver's cost, one of its metrics, or neither."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import islice

from ancg_bridge.validation import unknown

from ..compare.comparison import COST_COLUMNS
from . import cells
from .sheet import Sheet
from .titles import ROLES, SECONDS, name_and_unit

# For each solver, the position of its column for each role.
Layout = dict[str, dict[str, int]]

_OF_A_SOLVE = {*COST_COLUMNS, "nhev", "fun", "violation", "solved", "status"}
# Sizes, reference values, measures that a report does not use, and what is worked out from others.
_NO_SOLVER = re.compile(
    r"(num|no|n)?(nnz\w*|nz[jh]?|nonzeros?|density|(in)?eq(ualities|s)?|bounds|free|fixed|params?)"
    r"|\w*nnz|(jac|hess)\w*nonzeros|id|index|idx|no|nr|number|year|date|unnamed\d*"
    r"|f(0|opt|star|best|min|ref)|(best|opt|optimal|ref|known)(known)?(f|obj\w*|val\w*|time)?|optimum"
    r"|g(rad)?norm|residual|error|gap|tol(erance)?|mem(ory)?|ratio|speedup|mean|average|total|min|max"
    r"|remarks?|notes?|comments?|description|message|class(ification)?|type|kind|suite|source"
)
_SEPARATOR = re.compile(r"[\s_.:/(\[-]+")
_STARRED = re.compile(r"^f(\^?\*|\(x\^?\*?0?\))$", re.I)
_SAMPLE_CELLS = 1000


def layout(
    sheet: Sheet, taken: Collection[int], role: str, named: Sequence[str], notes: list[str]
) -> Layout:
    """taken: columns that describe the problem. role: what a column under a bare name holds.

    named: the solvers' columns, if the user has listed them.
    """
    titles = {k: title for k, title in enumerate(sheet.header) if title and k not in taken}
    if named:
        for name in named:
            if name not in sheet.header:
                raise unknown("column", name, sheet.header)
        return {name: {role: sheet.header.index(name)} for name in named}

    plain = {k: title for k, title in titles.items() if not _names_no_solver(title)}
    split = {k: pair for k, title in plain.items() if (pair := _solver_and_role(title))}
    bare = {k: title for k, title in plain.items() if k not in split and not _is_text(sheet, k)}
    owners = {solver for solver, _ in split.values()}
    # One such title among bare names is more likely a solver's, as in "low-cost".
    if len(split) == 1 and bare and not owners & set(bare.values()):
        bare, split = dict(sorted((bare | {k: plain[k] for k in split}).items())), {}
    if any(what in COST_COLUMNS for _, what in split.values()):
        bare = {k: title for k, title in bare.items() if title in owners}
    # Beside "ipopt", "ipopt_mem" is one of its measures.
    bare = {k: t for k, t in bare.items() if not _measures(t, {*bare.values(), *owners})}

    found: Layout = {}
    for k, (solver, what) in sorted((split | {k: (t, role) for k, t in bare.items()}).items()):
        if found.setdefault(solver, {}).setdefault(what, k) != k:
            del titles[k]
            notes.append(f"Skipped {sheet.header[k]!r}, a second {what} of {solver}.")
    found = {solver: at for solver, at in found.items() if at.keys() & set(COST_COLUMNS)}
    used = {k for at in found.values() for k in at.values()}
    if skipped := [repr(title) for k, title in titles.items() if k not in used]:
        notes.append(
            f"Skipped as text, sizes or other measures: {', '.join(skipped)}. "
            "To name the solvers' columns yourself, give --columns."
        )
    notes.append(f"Read as solvers: {', '.join(found)}.")
    return found


def _names_no_solver(title: str) -> bool:
    name = name_and_unit(_STARRED.sub("fstar", title))[0]
    # Single letters are also the names that people give to solvers A to Z.
    return not name or (name in ROLES and len(name) > 1) or bool(_NO_SOLVER.fullmatch(name))


def _measures(title: str, solvers: Collection[str]) -> bool:
    return any(
        title[: gap.start()] in solvers
        and _NO_SOLVER.fullmatch(name_and_unit(title[gap.end() :])[0])
        for gap in _SEPARATOR.finditer(title)
    )


def _solver_and_role(title: str) -> tuple[str, str] | None:
    """As in "ipopt_time", "IPOPT CPU time (ms)", "iter.ipopt", "ipoptTime" and "ipopt (s)"."""
    unit = name_and_unit(title)[1]
    timed = unit in SECONDS and bool(unit)
    stem = title[: title.lower().rindex(unit)].rstrip(" _/([") if timed else title
    gaps = list(_SEPARATOR.finditer(stem)) or list(re.finditer(r"(?<=[a-z])(?=[A-Z])", stem))
    # The longest name of a metric wins: "ipopt_cpu_time" is not the time of "ipopt_cpu".
    endings = [(stem[: gap.start()], stem[gap.end() :]) for gap in gaps]
    beginnings = [(stem[gap.end() :].rstrip(")]"), stem[: gap.start()]) for gap in gaps[::-1]]
    for solver, metric in endings + beginnings:
        if solver and (role := ROLES.get(name_and_unit(metric)[0])) in _OF_A_SOLVE:
            return solver, str(role)
    return (stem, "time") if timed and stem else None


def _is_text(sheet: Sheet, k: int) -> bool:
    """Mostly words. A few words among numbers are mistakes, which get their line named."""
    sample = list(islice(filter(None, sheet.cells(k)), _SAMPLE_CELLS))
    words = [cell for cell in sample if cells.is_word(cell)]
    figures = sum(cell[0].isdigit() for cell in sample) - sum(cell[0].isdigit() for cell in words)
    return len(words) > figures
