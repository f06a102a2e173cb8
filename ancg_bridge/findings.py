"""What a diagnosis holds, and how a result puts off working it out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Kind = Literal[
    "conflict",
    "feasible",
    "not_finite",
    "unbounded",
    "dependent",
    "undetermined",
    "kink",
    "derivative",
    "scaling",
]


class Relaxation(NamedTuple):
    """A change of one limit that lets the members of a conflict hold together.

    of, number: "constraint" or "bound", and the index of that row or variable.
    side: "lower" or "upper".
    limit, needed: its old and its new value.
    least: whether no smaller change nearby would do.
    """

    of: str
    number: int
    side: str
    limit: float
    needed: float
    least: bool


class Finding(NamedTuple):
    """One fault: its kind, its explanation, and the indices of its rows and of its variables.

    relaxations, irreducible: for a conflict; the second is set once no member can be dropped.
    point: for the kind "feasible", a point at which all constraints hold.
    """

    kind: Kind
    text: str
    constraints: tuple[int, ...] = ()
    bounds: tuple[int, ...] = ()
    relaxations: tuple[Relaxation, ...] = ()
    irreducible: bool = False
    point: tuple[float, ...] = ()


def _union(groups: Iterable[tuple[int, ...]]) -> list[int]:
    return sorted({index for group in groups for index in group})


@dataclass(frozen=True)
class Diagnosis:
    """What is wrong with a model at the point where its solve ended. `str()` explains it.

    findings: each fault, the likeliest cause first.
    undecided: what could not be found out.
    """

    findings: tuple[Finding, ...] = ()
    undecided: tuple[str, ...] = ()

    @property
    def _at_fault(self) -> list[Finding]:
        return [f for f in self.findings if f.kind != "scaling"] or list(self.findings)

    @property
    def constraints(self) -> list[int]:
        """The rows at fault. Badly scaled ones count only if nothing else was found."""
        return _union(finding.constraints for finding in self._at_fault)

    @property
    def bounds(self) -> list[int]:
        """The variables at fault, or in a conflict those whose bounds are."""
        return _union(finding.bounds for finding in self._at_fault)

    def __str__(self) -> str:
        parts = [finding.text for finding in self.findings] or ["No fault was found."]
        parts += [f"Not decided: {question}." for question in self.undecided]
        return "Diagnosis:\n  " + "\n".join(parts).replace("\n", "\n  ")


class Allowance(NamedTuple):
    """In seconds. max_time: what the user gives the search for a conflict. at_most: a cap on it."""

    max_time: float | None = None
    at_most: float = math.inf


Examiner = Callable[[Any, Allowance], Diagnosis]
_NO_MODEL = Diagnosis(
    undecided=("anything, as this copy has no model: ask for the diagnosis before pickling",)
)


class Pending:
    """A diagnosis that is worked out at most once. A pickle keeps the answer, but not the model."""

    __slots__ = ("examine", "found")

    def __init__(self, examine: Examiner | None, found: Diagnosis | None = None) -> None:
        self.examine, self.found = examine, found

    def get(self, result: Any, allowance: Allowance) -> Diagnosis:
        if self.examine is not None and (self.found is None or allowance.max_time is not None):
            self.found = self.examine(result, allowance)
        return self.found or _NO_MODEL

    def __reduce__(self) -> tuple[Any, ...]:
        return Pending, (None, self.found)

    def __deepcopy__(self, memo: Any) -> Pending:
        return Pending(self.examine, self.found)


class HasPending:
    """The slot keeps it out of `vars` and `dataclasses.asdict`."""

    __slots__ = ("_pending",)
    _pending: Pending

    def __getstate__(self) -> Any:
        """The oldest pickle protocols refuse slots unless this is spelt out."""
        return object.__getstate__(self)
