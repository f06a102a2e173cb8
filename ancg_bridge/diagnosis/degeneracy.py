"""Equalities that say nothing new, and variables that nothing determines."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..findings import Finding
from ..linalg.matrices import Hessian
from . import rank, structure
from .case import UNDEFINED, Case, counted, indices, listed, merged

# Without an assembled Hessian, up to this many variables can afford one from products.
_FEW = 200
# A limit is reached within this share of its size, and a force is none below this share of f's.
_REACHED, _NO_FORCE = 1e-7, 1e-7


def _scaled(case: Case, jacobian: Any, rows: Any, columns: Any) -> Any:
    left, right = sp.diags_array(1 / case.row_sizes[rows]), sp.diags_array(case.sizes[columns])
    return sp.csr_array(left @ jacobian[rows][:, columns] @ right)


def _dependence(case: Case, rows: Any, local: bool) -> Finding:
    columns = case.variables(rows)
    fixed, names = columns[~case.free[columns]], listed(case.row, rows.tolist())
    unknowns = columns.size - fixed.size
    if rows.size > unknowns:
        amounts = f"{counted(rows.size, 'equation')} in {counted(unknowns, 'free variable')}"
        text = f"Surplus equalities, by structure ({amounts}): {names}."
    elif rows.size == 1:
        text = f"Degenerate equality: the gradient of {names} is zero here."
    else:
        text = f"Dependent equalities, by rank: {names}."
    text += (
        " That holds only at this point, where the multipliers are not unique or do not exist."
        if local
        else " Remove one." * (rows.size > 1)
    )
    if fixed.size:
        text += f" Fixed by their bounds: {listed(case.variable, fixed.tolist())}."
    return Finding("dependent", text + case.quoted(rows.tolist(), "  "), indices(rows))


def dependent_sets(case: Case) -> list[Any]:
    """The rows of each set of equalities that rank finds dependent, the smallest first."""
    equalities, free = np.flatnonzero(case.row_lower == case.row_upper), np.flatnonzero(case.free)
    if not (equalities.size and free.size):
        return []
    jacobian = _scaled(case, case.jacobian, equalities, free)
    if not np.isfinite(jacobian.data).all():
        return []
    return [equalities[group] for group in rank.dependent_rows(jacobian)]


def _stays_dependent(case: Case, equalities: Any, groups: list[Any]) -> list[bool]:
    """Whether each group is dependent nearby too. Where that cannot be seen, it is taken to be."""
    rows = np.unique(np.concatenate(groups))
    with suppress(*UNDEFINED):
        moved = case.jacobian_at(case.nearby(0.01))
        moved = _scaled(case, moved, equalities[rows], np.flatnonzero(case.free))
        if np.isfinite(moved.data).all():
            still = np.concatenate([rows[:0], *(rows[g] for g in rank.dependent_rows(moved))])
            return [bool(np.isin(group, still).any()) for group in groups]
    return [True] * len(groups)


def dependent(case: Case) -> list[Finding]:
    """Rank gives smaller sets than structure, unless what it sees is peculiar to the point."""
    equalities, free = np.flatnonzero(case.row_lower == case.row_upper), np.flatnonzero(case.free)
    if not equalities.size:
        return []
    if not np.isfinite(case.jacobian[equalities][:, free].data).all():
        case.undecided.append("the equalities' rank; their Jacobian is not finite")
    groups = [np.searchsorted(equalities, rows) for rows in dependent_sets(case)]
    sets = list(
        zip(groups, _stays_dependent(case, equalities, groups) if groups else [], strict=True)
    )
    explained = np.zeros(equalities.size, dtype=bool)
    for group, generic in sets:
        explained[group] |= generic
    pattern = case.incidence[equalities][:, free]
    surplus = structure.overdetermined(pattern)[0]
    for rows, _ in structure.components(pattern[surplus]) if surplus.size else ():
        if rows.size and not explained[block := surplus[rows]].any():
            sets = [(block, True), *(s for s in sets if not np.isin(s[0], block).all())]
    found = [_dependence(case, equalities[rows], not generic) for rows, generic in sets]
    return merged(found, "sets of dependent equalities")


def _by_structure(case: Case) -> list[tuple[Any, str]]:
    """Too few equations, in a part of the model that has no link to the objective."""
    free = np.flatnonzero(case.free)
    row_labels, labels = structure.labels(pattern := case.incidence[:, free])
    linked = np.unique(labels[case.in_objective[free]])
    rows = np.flatnonzero(~np.isin(row_labels, linked) & (case.row_lower == case.row_upper))
    loose = np.flatnonzero(~np.isin(labels, linked))
    block = pattern[rows][:, loose]
    columns, rows = structure.overdetermined(block.T)
    return [
        (
            free[loose[columns[own]]],
            f"{counted(own.size, 'variable')} in {counted(equations.size, 'equation')}, and "
            f"{'none' if own.size > 1 else 'not'} in the objective",
        )
        for equations, own in structure.components(block[rows][:, columns])
    ]


def _hessian(case: Case, y: Any) -> Any:
    """That of the Lagrangian, or None if it would cost too much."""
    problem, x = case.problem, case.x
    second: Any = case.rows or problem
    at = (x, y) if case.rows else (x,)
    if second.hessian is not None and isinstance(hessian := second.hessian(*at), Hessian):
        dense_part = np.diff(hessian.rows.pattern.indptr).astype(float) ** 2
        return hessian.tocsr() if dense_part.sum() <= 100 * _FEW**2 else None
    if x.size > _FEW:
        return None
    if second.hvp is not None:
        return sp.csr_array(np.array([second.hvp(*at, v) for v in np.eye(x.size)]))
    here, columns = case.gradient + y @ case.jacobian, []
    for j, step in enumerate(1e-6 * case.sizes):
        z = x.copy()
        z[j] += step if x[j] + step <= problem.upper[j] else -step
        columns.append((problem.gradient(z) + y @ case.jacobian_at(z) - here) / (z[j] - x[j]))
    return sp.csr_array(np.array(columns))


def _is_held(value: Any, lower: Any, upper: Any, size: Any, force: Any) -> Any:
    """A barrier leaves both the slack and the multiplier above zero, so the smaller one yields."""
    slack = np.minimum(value - lower, upper - value) / size
    return (lower == upper) | (slack <= np.maximum(force, _REACHED))


def _moves_freely(case: Case, j: int, size_f: float) -> bool:
    """Tells a variable that does not matter from a flat minimum, such as that of x^4."""
    for step in (0.1, -0.1):
        x = case.x.copy()
        x[j] += step * case.sizes[j]
        with suppress(*UNDEFINED):
            x = case.inside(x)
            harm = case.violations(case.values_at(x)) - case.violations(case.values)
            rise = case.problem.objective(x) - case.problem.objective(case.x)
            if x[j] != case.x[j] and max(abs(rise) / size_f, harm.max(initial=0.0)) <= 1e-12:
                return True
    return False


def _by_rank(case: Case) -> list[Any]:
    """The null space of the KKT matrix of the active constraints."""
    problem, result, sizes = case.problem, case.result, case.sizes
    on_rows, on_bounds = (
        abs(result.multipliers) * case.row_sizes,
        abs(result.bound_multipliers) * sizes,
    )
    size_f = max(float((abs(case.gradient) * sizes).max()), 1e-6 * abs(result.fun)) or 1.0
    held = _is_held(case.x, problem.lower, problem.upper, sizes, on_bounds / size_f)
    active = _is_held(case.values, case.row_lower, case.row_upper, case.row_sizes, on_rows / size_f)
    rows, columns = np.flatnonzero(active), np.flatnonzero(~held)
    if not columns.size:
        return []
    hessian = _hessian(
        case, np.where(active & (on_rows > _NO_FORCE * size_f), result.multipliers, 0)
    )
    jacobian = _scaled(case, case.jacobian, rows, columns)
    if hessian is not None:
        right = sp.diags_array(sizes[columns])
        hessian = sp.csr_array(right @ hessian[columns][:, columns] @ right)
    if hessian is None or not np.isfinite(np.append(hessian.data, jacobian.data)).all():
        case.undecided.append("whether the solution is unique; that needs a finite, sparse Hessian")
        return []
    size_f = max(size_f, float(abs(hessian.data).max(initial=0.0)) * 1e-3)
    groups = [columns[group] for group in rank.flat_directions(hessian / size_f, jacobian)]
    singles = [group for group in groups if group.size == 1][:_FEW]
    fixed = {int(group[0]) for group in singles if not _moves_freely(case, group[0], size_f)}
    return [group for group in groups if group.size > 1 or group[0] not in fixed]


def undetermined(case: Case) -> list[Finding]:
    """Rank has a say only at a solution, where the multipliers are known."""
    found, named = [], np.zeros(case.x.size, dtype=bool)
    for columns, amounts in _by_structure(case):
        named[columns] = True
        text = f"Undetermined, by structure ({amounts}): {listed(case.variable, columns.tolist())}."
        found.append(Finding("undetermined", text, bounds=indices(columns)))
    for columns in _by_rank(case) if case.result.success else ():
        if not named[columns].all():
            text = (
                f"Undetermined, by rank: {listed(case.variable, columns.tolist())} can move"
                f"{' together' * (columns.size > 1)} with no change in the objective or the active "
                "constraints, to second order."
            )
            found.append(Finding("undetermined", text, bounds=indices(columns)))
    return merged(found, "sets of undetermined variables")
