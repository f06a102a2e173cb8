"""Find the variables that run away as the objective falls."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..findings import Finding
from ..oracle import DIVERGED
from .case import UNDEFINED, Case, indices, listed
from .structure import components

# A set of variables drives f if taking it back to the start undoes this share of the fall.
_SHARE = 1e-3
# The most variables that are taken back one at a time, and the most gaps that are tried.
_SINGLY, _GAPS = 50, 3
# In fewer iterations than this, growth may be only the way to a large solution.
_LONG = 100


def runaway(case: Case) -> list[Finding]:
    """A barrier lets idle variables drift too, so each is checked by taking it back."""
    problem, x = case.problem, case.x
    sizes = np.maximum(abs(case.start), 1.0 if problem.typical_x is None else problem.typical_x)
    growth = np.nan_to_num(abs(x - case.start) / sizes)
    certain = case.result.status == "unbounded"
    if not certain and (growth.max() < DIVERGED or case.result.nit < _LONG):
        return []
    least = min(DIVERGED, growth.max() ** (1 / 3))
    towards = np.where(x > case.start, problem.upper, problem.lower)
    grown = np.flatnonzero((growth > least) & np.isinf(towards))
    lowest = problem.objective(x)
    fall = problem.objective(case.start) - lowest

    def matters(columns: np.ndarray, with_rows: bool) -> bool:
        back = x.copy()
        back[columns] = case.start[columns]
        with suppress(*UNDEFINED):
            if not problem.objective(back) - lowest <= _SHARE * fall / max(grown.size, 1):
                return True
            harm = case.violations(case.values_at(back)) - case.violations(case.values)
            return with_rows and not harm.max(initial=0.0) <= _SHARE**2
        return True

    if not grown.size or fall <= 0:
        return _pole(case) if certain else []
    groups = [grown[columns] for _, columns in components(case.incidence[:, grown]) if columns.size]
    if len(groups) <= _SINGLY:
        grown = np.concatenate([g for g in groups if matters(g, False)] or groups)
    grown = grown[np.argsort(-growth[grown], kind="stable")]
    # Those that only drift tend to lag far behind, so they are tried together at the widest gaps.
    for cut in np.sort(np.argsort(np.diff(np.log(growth[grown])))[:_GAPS]) + 1:
        if not matters(grown[cut:], True):
            grown = grown[:cut]
            break
    if grown.size <= _SINGLY:
        grown = np.array([j for j in grown if matters(np.array([j]), True)] or grown)
    further = x.copy()
    further[grown] += x[grown] - case.start[grown]
    if not (certain or problem.objective(further) < lowest):
        return []
    text = (
        f"{'Unbounded' if certain else 'Perhaps unbounded'}: the objective keeps improving as "
        f"these run away, and no bound stops them: {listed(case.valued, grown.tolist())}."
    )
    return [Finding("unbounded", text, bounds=indices(grown))]


def _pole(case: Case) -> list[Finding]:
    """f falls without end at a finite point, as log(x) and -1/x do at 0."""
    steepness = np.nan_to_num(abs(case.gradient) * case.sizes, nan=np.inf, posinf=np.inf)
    steep = np.flatnonzero((steepness >= _SHARE * steepness.max()) & (steepness > 0)).tolist()
    if not steep:
        return []
    text = (
        "Unbounded: no variable runs away, but the objective has a pole or grows very fast. It is "
        f"steepest in {listed(case.valued, steep)}."
    )
    return [Finding("unbounded", text, bounds=indices(steep))]
