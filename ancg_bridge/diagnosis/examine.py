"""Choose the examinations that suit how a solve ended, and run them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..findings import Allowance, Diagnosis, Finding
from ..messages import EARLY
from .case import Case
from .conflict import conflict
from .degeneracy import dependent, undetermined
from .derivatives import wrong_derivatives
from .elastic import FAILS
from .not_finite import not_finite
from .runaway import runaway
from .stall import kinks, scaling

Examination = Callable[[Case], list[Finding]]
# Unless a limit is given, the search for a conflict gets these multiples of the solve's time: the
# first in all, and the second for a conflict that is too long to read. Each has a floor in seconds.
_TIMES, _SECONDS = (10.0, 1.0), (10.0, 0.25)
_CHANGED = (
    "anything, as the model no longer gives the values that it gave in the solve: its data or the "
    "result's x have changed, or it is noisy"
)


def _has_changed(case: Case) -> bool:
    now, then = case.problem.objective(case.x), case.result.fun
    if math.isfinite(then) and not math.isclose(now, then, rel_tol=1e-4, abs_tol=1e-9):
        return True
    return bool((abs(case.values - case.result.constraint_values) > 1e-4 * case.row_sizes).any())


def _stages(case: Case, allowance: Allowance) -> list[list[Examination]]:
    """The first stage that finds anything is the last."""
    result, max_time = case.result, allowance.max_time
    if result.success:
        doubts: list[Examination] = [kinks, scaling] if result.acceptable else []
        return [[wrong_derivatives], [dependent, undetermined, *doubts]]
    seconds, patience = (
        max(times * result.time, least) if max_time is None else max_time
        for times, least in zip(_TIMES, _SECONDS, strict=True)
    )
    stalled = result.status in ("no_progress", "infeasible") or result.nit >= EARLY
    search: list[Examination] = []
    if (stalled or max_time) and (case.violations(case.values) > FAILS).any():
        search = [partial(conflict, seconds=min(seconds, allowance.at_most), patience=patience)]
    rest: list[Examination] = [kinks, dependent, undetermined, scaling]
    if result.status == "infeasible":
        if not search:
            case.undecided.append(
                f"what conflicts; no violation exceeds {FAILS:g} of its row's size"
            )
        # The point of a conflict may be on the edge of the model's domain, or far out.
        return [[wrong_derivatives], search, [not_finite], rest]
    if result.status == "unbounded":
        return [[wrong_derivatives], [runaway], rest]
    return [[not_finite], [wrong_derivatives], search, [runaway, *rest]]


def examine(case: Case, allowance: Allowance) -> Diagnosis:
    """Only the search for a conflict has a time limit. The rest takes a few evaluations."""
    findings: list[Finding] = []
    with np.errstate(all="ignore"):
        try:
            if case.result.status == "not_finite" and (findings := not_finite(case)):
                return Diagnosis(tuple(findings), tuple(case.undecided))
            if _has_changed(case):
                return Diagnosis(undecided=(_CHANGED,))
            for stage in _stages(case, allowance):
                for examination in stage:
                    findings += examination(case)
                # A feasible point says what is not wrong, so the cause is still to be found.
                if any(finding.kind != "feasible" for finding in findings):
                    break
        # The user's functions may raise anything, and a log must not end in a traceback.
        except Exception as error:
            case.undecided.append(f"the rest, as an evaluation raised {error!r}")
    if case.result.status == "not_finite":
        reason = case.problem.last_failure or "all is finite at the returned point"
        case.undecided.append(f"what was not finite; {reason.rstrip('.')}")
    return Diagnosis(tuple(findings), tuple(dict.fromkeys(case.undecided)))
