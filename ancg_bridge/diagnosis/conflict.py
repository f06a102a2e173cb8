"""Find a small set of constraints and bounds that cannot hold together.

The rows that are most violated, or least free to move, are tried first, and then more, up to the
whole model. The multipliers of a set that conflicts narrow it down (a sensitivity filter), and a
deletion filter makes it irreducible. Each set that is kept has been solved by itself.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..findings import Finding, Relaxation
from ..linalg.matrices import Vector
from .case import SHOWN, Case, clock, counted, entry, indices
from .degeneracy import dependent_sets
from .elastic import FAILS, Elastic, Members, Trial

# The first set has this many rows, and each later one this many times more.
_FIRST, _GROWTH = 4, 6
# A multiplier below this share of the largest is taken for zero.
_NEGLIGIBLE = 1e-5
# A conflict with more members than this is too long to read, so it gets little time.
_READABLE = 30


def _counts(total: int) -> Iterator[int]:
    count = _FIRST
    while 2 * count <= total:
        yield count
        count *= _GROWTH


def _relief(case: Case, rows: np.ndarray) -> Vector:
    """To first order, the share of its size by which each violated row can move towards its limit.

    Each variable moves by its own size, or until a bound stops it, also one written as a row.
    """
    down, up = case.x - case.problem.lower, case.problem.upper - case.x
    single = np.flatnonzero(np.diff(case.incidence.indptr) == 1)
    entries = case.jacobian[single].tocoo()
    i, j = single[entries.row], entries.col
    ends = [(side[i] - case.values[i]) / entries.data for side in (case.row_lower, case.row_upper)]
    np.fmin.at(down, j, -np.minimum(*ends))
    np.fmin.at(up, j, np.maximum(*ends))
    entries = case.jacobian[rows].tocoo()
    rises = (entries.data > 0) == (case.values < case.row_lower)[rows[entries.row]]
    moves = np.clip(np.where(rises, up[entries.col], down[entries.col]), 0, case.sizes[entries.col])
    gains = np.bincount(entries.row, np.nan_to_num(abs(entries.data) * moves), rows.size)
    return gains / case.row_sizes[rows] + FAILS


class _Search:
    def __init__(self, case: Case, seconds: float) -> None:
        self.case, self.elastic, self.deadline = case, Elastic(case), clock() + seconds
        self._patient_until = np.inf
        # Where a set that had seemed to conflict was found to hold.
        self.elsewhere: list[Vector] = []
        # For each member that cannot be dropped, a point at which the others hold.
        self.witnesses: dict[tuple[str, int], Vector] = {}

    def be_patient_for(self, seconds: float) -> None:
        """After that, sets that are too long to read are tested no more."""
        self._patient_until = clock() + seconds

    def _deadline(self, members: Members) -> float:
        long = members.size > _READABLE
        return min(self.deadline, self._patient_until if long else np.inf)

    def test(self, members: Members, x: Vector) -> Trial:
        deadline = self._deadline(members)
        trial = self.elastic.test(members, x, deadline)
        for start in self.elsewhere if trial.holds is False else ():
            if (other := self.elastic.test(members, start, deadline)).holds:
                return other
        return trial

    def _with_limits(self, rows: np.ndarray) -> Members:
        """With the bounds of their variables, also those that are written as rows."""
        incidence = self.case.incidence
        single = np.flatnonzero(np.diff(incidence.indptr) == 1)
        on_them = np.isin(incidence.indices[incidence.indptr[single]], self.case.variables(rows))
        return self.elastic.with_bounds(np.concatenate([rows, single[on_them]]))

    def first(self) -> Trial:
        """Some conflict, or else the verdict on the whole model."""
        case = self.case
        violations = np.nan_to_num(case.violations(case.values))
        violated = np.flatnonzero(violations > FAILS)
        keys = violations[violated], violations[violated] / _relief(case, violated)
        orders = [violated[np.argsort(-key, kind="stable")] for key in keys]
        for count in _counts(case.problem.m):
            rows = np.concatenate([order[:count] for order in orders])
            if (trial := self.test(self._with_limits(rows), case.x)).holds is False:
                return trial
            if count >= violated.size or count > _READABLE:
                break
        # Equalities that contradict each other need not be the most violated.
        sets = [rows for rows in dependent_sets(case) if np.isin(rows, violated).any()]
        for rows in [rows for rows in sets if rows.size <= _READABLE][:_FIRST]:
            if (trial := self.test(self._with_limits(rows), case.x)).holds is False:
                return trial
        limited = np.isfinite(case.row_lower) | np.isfinite(case.row_upper)
        whole = self.elastic.with_bounds(np.flatnonzero(limited))
        trial = self.test(whole, case.x)
        if trial.holds is None:  # Even the multipliers of a test that failed may show a conflict.
            trial = self.narrowed(trial)
        return self.test(whole, case.start) if trial.holds is None else trial

    def narrowed(self, trial: Trial, boldly: bool = True) -> Trial:
        """The members with the largest multipliers, if they conflict by themselves.

        boldly: try far fewer than have a multiplier, which is idle if little has changed.
        """
        order = np.argsort(-trial.weights, kind="stable")
        used = int((trial.weights > _NEGLIGIBLE * trial.weights.max(initial=0.0)).sum())
        for count in (*(_counts(used) if boldly and used > SHOWN else ()), used):
            if 0 < count < trial.members.size:
                fewer = self.test(trial.members.pick(order[:count]), trial.x)
                if fewer.holds is False:
                    return self.narrowed(fewer, 2 * count < used)
        return trial

    def filtered(self, trial: Trial) -> Trial:
        """Drop members for as long as the rest conflict, the lightest first and many at once."""
        self.witnesses, tried, block = {}, set(), trial.members.size // 2
        while clock() < self._deadline(trial.members):
            keys = _keys(trial.members)
            left = [k for k in np.argsort(trial.weights, kind="stable") if keys[k] not in tried]
            if not left:
                break
            block = max(1, min(block, len(left) // 2)) if trial.members.size > SHOWN else 1
            kept = np.delete(np.arange(trial.members.size), left[:block])
            rest = self.test(trial.members.pick(kept), trial.x)
            if rest.holds is False:
                trial, block = self.narrowed(rest, False), 2 * block
            elif block > 1:
                block //= 4
            else:
                tried.add(keys[left[0]])
                if rest.holds:
                    self.witnesses[keys[left[0]]] = rest.x
        return trial

    def try_elsewhere(self, members: Members) -> None:
        """A second start guards against a point where the rows are merely flat."""
        start = self.case.nearby(0.1, len(self.elsewhere), self.case.start)
        if (other := self.test(members, start)).holds:
            self.elsewhere.append(other.x)

    def relaxations(self, trial: Trial) -> Iterator[Relaxation]:
        """The member that is shown first gets its own even in a long conflict."""
        case, members, keys = self.case, trial.members, _keys(trial.members)
        order = _order(case, trial)
        if keys[order[0]] not in self.witnesses and members.size > _READABLE:
            rest = self.test(members.without(order[0]), trial.x)
            self.witnesses |= {keys[order[0]]: rest.x} if rest.holds else {}
        for k in order:
            if (x := self.witnesses.get(keys[k])) is None:
                continue
            of, i = keys[k]
            least = self.elastic.nearest(members, k, x, self._deadline(members))
            x = x if least is None else least
            if self.elastic.hold(members, x):
                self.elsewhere.append(x)
                continue
            if of == "bound":
                sides = case.problem.lower[i], case.problem.upper[i], x[i]
                lower, upper, needed = (float(case.users_x(i, value)) for value in sides)
            else:
                sides = case.row_lower[i], case.row_upper[i], self.elastic.value(i, x)
                lower, upper, needed = (float(v * entry(case.wording.row_unit, i)) for v in sides)
            lower, upper = sorted((lower, upper))
            side, limit = ("lower", lower) if needed < lower else ("upper", upper)
            yield Relaxation(of, i, side, limit, needed, least is not None)


def _keys(members: Members) -> list[tuple[str, int]]:
    rows = [("constraint", i) for i in members.rows.tolist()]
    return rows + [("bound", j) for j in members.bounds.tolist()]


def _order(case: Case, trial: Trial) -> list[int]:
    """The links of a long chain are equalities, so the limits on it are shown first."""
    members = trial.members
    if members.size <= SHOWN:
        return list(range(members.size))
    link = np.append((case.row_lower == case.row_upper)[members.rows], 0 * members.bounds)
    return np.lexsort((-trial.weights, link)).tolist()


def _advice(case: Case, change: Relaxation) -> str:
    i, amount = change.number, abs(change.needed - change.limit)
    equality = change.of == "constraint" and case.row_lower[i] == case.row_upper[i]
    noun = "bound" if change.of == "bound" else "limit"
    limit = "right-hand side" if equality else f"{change.side} {noun}"
    # A solve gives seven digits of the larger number, and more would only show its rounding.
    needed = change.needed if abs(change.needed) > 1e-6 * amount else 0.0
    digits = 6 + max(0, int(np.log10(max(abs(needed), amount) / (amount or 1.0) or 1.0)) - 2)
    return (
        f": {'reduce' if change.side == 'lower' else 'raise'} its {limit} by {amount:.4g}, from "
        f"{change.limit:.{digits}g} to {needed:.{digits}g}"
        f"{'' if change.least else ' (less may do)'}"
    )


def _text(case: Case, trial: Trial, changes: tuple[Relaxation, ...], irreducible: bool) -> str:
    members, keys = trial.members, _keys(trial.members)
    sets = [(len(members.rows), "constraint"), (len(members.bounds), "bound")]
    subject = " and ".join(counted(*pair) for pair in sets if pair[0])
    head = f"{subject} cannot hold{' together' * (members.size > 1)} near this point."
    if members.size > 1:
        head += " None can be dropped." * irreducible
        head += " Any one of these changes ends this conflict:" * bool(changes)
    advice = {(change.of, change.number): _advice(case, change) for change in changes}
    lines = [head]
    for of, i in (keys[k] for k in _order(case, trial)[:SHOWN]):
        name = case.row(i) if of == "constraint" else f"the bound on {case.variable(i)}"
        lines.append(f"  {name}{advice.get((of, i), '')}{case.quoted([i] * (of == 'constraint'))}")
    if members.size > SHOWN:
        lines.append(f"  and {members.size - SHOWN} more, in .constraints and .bounds")
    return "\n".join(lines)


def _finding(case: Case, search: _Search, trial: Trial) -> tuple[Finding, list[str]]:
    """And what is left open about it."""
    members, changes = trial.members, tuple(search.relaxations(trial))
    untested = sum(key not in search.witnesses for key in _keys(members))
    question = (
        f"whether {untested} of the conflict's {members.size} members can be dropped, and how far "
        "each must move; diagnose(max_time=...) allows more time"
    )
    text, rows, bounds = _text(case, trial, changes, not untested), *map(indices, members)
    return Finding("conflict", text, rows, bounds, changes, not untested), [question][:untested]


def conflict(case: Case, seconds: float, patience: float) -> list[Finding]:
    """seconds: the time limit. patience: that for work on a conflict that is too long to read.

    If what it finds can hold elsewhere, it searches once more, from there too.
    """
    search, local = _Search(case, seconds), None
    for _ in range(2):
        trial = search.first()
        search.be_patient_for(patience)
        if not trial.holds:
            trial = search.narrowed(trial)
        if trial.holds is not False:
            break
        known, trial = len(search.elsewhere), search.filtered(trial)
        search.be_patient_for(patience)
        finding, questions = _finding(case, search, trial)
        search.try_elsewhere(trial.members)
        if len(search.elsewhere) == known:
            case.undecided += questions
            return [finding]
        local = local or finding
        search.be_patient_for(patience)
    if trial.holds:
        point = tuple(float(case.users_x(j, value)) for j, value in enumerate(trial.x))
        violation = (case.violations(case.values_at(trial.x)) * case.row_sizes).max()
        text = (
            "The constraints do not conflict: a search without the objective found a point whose "
            f"violation is {violation:.1g}. Start from it; it is the `point` of this finding."
        )
        return [Finding("feasible", text, point=point)]
    if local:
        case.undecided.append("whether the whole model has a feasible point")
        return [local._replace(text=f"{local.text}\n  They can hold elsewhere: try another start.")]
    why = "the test did not converge" if clock() < search.deadline else "time ran out"
    case.undecided.append(f"whether the constraints conflict; {why}")
    return []
