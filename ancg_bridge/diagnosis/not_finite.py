"""Find where a model, or a derivative of it, is NaN or inf."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..findings import Finding
from ..linalg.matrices import Hessian, Vector
from .case import UNDEFINED, Case, indices, listed, merged
from .graph import OBJECTIVE, Unreadable

# Without expressions, up to this many variables are moved by these multiples of their size.
_FEW, _MOVES = 200, (1.0, -1.0, 1e2, -1e2)
# The most rows whose expressions are read.
_READ = 50

# By row: the part that is not finite, and the variables that it is known to concern.
_Faults = dict[int, tuple[str, Any]]


def _word(values: Any) -> str:
    return "NaN" if np.isnan(values).any() else "infinite"


def _all_values(case: Case, x: Vector) -> Vector:
    """The rows and then the objective, which is therefore at the index `OBJECTIVE`."""
    return np.append(case.values_at(x), case.problem.objective(x))


def _in_values(case: Case) -> _Faults:
    values = _all_values(case, case.x)
    rows = [i if i < case.problem.m else OBJECTIVE for i in np.flatnonzero(~np.isfinite(values))]
    return {int(i): (f"is {_word(values[i])}", ()) for i in rows}


def _in_first_derivatives(case: Case) -> _Faults:
    found: _Faults = {}
    if (bad := np.flatnonzero(~np.isfinite(case.gradient))).size:
        found[OBJECTIVE] = f"has a derivative that is {_word(case.gradient[bad])}", bad
    entries = case.jacobian.tocoo()
    wrong = ~np.isfinite(entries.data)
    rows, columns, data = entries.row[wrong], entries.col[wrong], entries.data[wrong]
    for i, first, count in zip(*np.unique(rows, True, False, True), strict=True):
        at = slice(first, first + count)
        found[int(i)] = f"has a derivative that is {_word(data[at])}", columns[at]
    return found


def _in_second_derivatives(case: Case) -> _Faults:
    """Zero times inf is NaN, so multipliers cannot tell the rows apart. Their variables do."""
    second: Any = case.rows or case.problem
    at = (case.x, np.ones(case.problem.m)) if case.rows else (case.x,)
    if second.hessian is not None and isinstance(hessian := second.hessian(*at), Hessian):
        product = hessian.dot(case.sizes)
    elif second.hvp is not None:
        product = second.hvp(*at, case.sizes)
    else:
        return {}
    bad = ~np.isfinite(product) & case.free
    rows = np.flatnonzero(case.incidence @ bad).tolist() + [OBJECTIVE] * bool(bad.any())
    return dict.fromkeys(rows, ("has a second derivative that is not finite", np.flatnonzero(bad)))


def _remedies(case: Case, rows: list[int]) -> dict[int, list[int]]:
    """For each row, the variables that can make it finite by themselves."""
    found: dict[int, list[int]] = {i: [] for i in rows}
    for j in range(case.x.size if case.x.size <= _FEW else 0):
        for move in _MOVES:
            x = case.x.copy()
            x[j] += move * case.sizes[j]
            with suppress(*UNDEFINED):
                values = _all_values(case, case.inside(x))
                for i in rows:
                    found[i] += [j] * bool(np.isfinite(values[i]))
    return found


def _finding(case: Case, rows: list[int], variables: Any, what: str, cause: str = "") -> Finding:
    variables = indices(variables)
    text = f"{case.row(rows[0])} {what}{cause and ': '}{cause}."
    text = f"Not finite: {text}{case.quoted(rows[:1], '  ')}"
    if rows[1:]:
        text += f"\n  Likewise: {listed(case.row, rows[1:], 3)}."
    if variables:
        text += f"\n  Its variables: {listed(case.valued, variables)}."
    return Finding("not_finite", text, indices(i for i in rows if i != OBJECTIVE), variables)


def _by_operation(case: Case, faults: _Faults) -> Iterator[Finding]:
    """Rows that fail in the same way share a finding. Those explained are taken out of `faults`."""
    assert case.graph is not None
    groups: dict[tuple[str, str], tuple[list[int], list[int]]] = {}
    for i in list(faults)[:_READ]:
        if operation := case.graph.first_not_finite(i, case.x):
            rows, variables = groups.setdefault((faults.pop(i)[0], operation.text), ([], []))
            rows.append(i)
            variables += operation.variables
    for (what, cause), (rows, variables) in groups.items():
        yield _finding(case, rows, variables, what, cause)


def _by_row(case: Case, faults: _Faults) -> Iterator[Finding]:
    unknown = [i for i, (_, variables) in faults.items() if not len(variables)]
    remedies = _remedies(case, unknown) if unknown and not case.graph else {}
    for what in dict.fromkeys(what for what, _ in faults.values()):
        rows = [i for i in faults if faults[i][0] == what]
        variables = [j for i in rows for j in remedies.get(i) or faults[i][1]]
        yield _finding(case, rows, variables, what)


def not_finite(case: Case) -> list[Finding]:
    if (bad := np.flatnonzero(~np.isfinite(case.x))).size:
        text = f"Not finite: the start of {listed(case.variable, bad.tolist())}."
        return [Finding("not_finite", text, bounds=indices(bad))]
    stages: list[Callable[[Case], _Faults]] = [_in_values, _in_first_derivatives]
    faults = next(filter(None, (stage(case) for stage in stages)), {})
    certain = bool(faults)
    faults = faults or _in_second_derivatives(case)
    found: list[Finding] = []
    why = "the model is given as functions, not as expressions"
    if case.graph and faults:
        why = "it is not in the expressions, so look at the derivatives that you supply"
        try:
            found += _by_operation(case, faults)
        except Unreadable as reason:
            why = str(reason)
    if faults and certain:
        if not found:
            case.undecided.append(f"which operation is not finite; {why}")
        found += _by_row(case, faults)
    elif faults and not found:
        variables = next(iter(faults.values()))[1]
        text = f"Not finite: the second derivatives by {listed(case.valued, variables.tolist())}."
        found.append(Finding("not_finite", text, bounds=indices(variables)))
        case.undecided.append(f"which row and operation that comes from; {why}")
    return merged(found, "not finite")
