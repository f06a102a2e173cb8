"""Keep those problems that are of a kind, a size or a CUTEst classification."""

from __future__ import annotations

import argparse
import fnmatch
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from .. import labels
from ..settings import KINDS, Settings, whole_number

if TYPE_CHECKING:
    from ..problems.cases import Case


@dataclass(frozen=True)
class Filter:
    """`kind` and `classification` may each be several, of which a problem must match one."""

    kind: Any = None
    min_n: int | None = None
    max_n: int | None = None
    classification: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", [str(kind).lower() for kind in labels.listed(self.kind)])
        object.__setattr__(
            self, "classification", list(map(str, labels.listed(self.classification)))
        )
        for kind in set(self.kind) - set(KINDS):
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
        for name in ("min_n", "max_n"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 0)

    def apply(self, cases: Sequence[Case], settings: Settings) -> list[Case]:
        """A problem whose size or kind only loading tells is loaded, in a worker.

        One that fails to load is kept, so that the failure gets its row.
        """
        if patterns := self.classification:
            cases = [c for c in cases if any(_matches(c.classification, p) for p in patterns)]
        if not (self.kind or self.min_n is not None or self.max_n is not None):
            return list(cases)
        from .isolation import Worker

        with closing(Worker()) as worker:
            described = [
                replace(case, **worker.describe(case, settings)) if self._lacks(case) else case
                for case in cases
            ]
        return [case for case in described if self._lacks(case) or self._admits(case)]

    def _lacks(self, case: Case) -> bool:
        sized = self.min_n is not None or self.max_n is not None
        return (sized and case.n is None) or (bool(self.kind) and case.kind is None)

    def _admits(self, case: Case) -> bool:
        n = case.n or 0
        return (
            (not self.kind or case.kind in self.kind)
            and (self.min_n is None or n >= self.min_n)
            and (self.max_n is None or n <= self.max_n)
        )


KEYS = [field.name for field in fields(Filter)]


def _matches(classification: str, pattern: str) -> bool:
    """CUTEst's own `select` writes a dot for any character. Trailing parts may be left out."""
    pattern = pattern.upper().replace(".", "?").removeprefix("C-C")
    return bool(classification) and any(
        fnmatch.fnmatchcase(classification, form) for form in (pattern, f"{pattern}-*")
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("filters").add_argument
    add("--kind", metavar="A,B", help=", ".join(KINDS))
    add("--min-n", type=int, metavar="N", help="at least this many variables")
    add("--max-n", type=int, metavar="N", help="at most this many variables")
    add("--classification", metavar="PATTERN", help="CUTEst's string, such as 'OOR2-MN-*'")
