"""Make sure that a label stands for one problem in all of a folder's rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

from ..problems.cases import Case
from ..results import store


def check(folder: Path, cases: Sequence[Case], redo: Collection[str]) -> list[str]:
    """Raise if a user's problem and a library's share a label. `store.join` compares two digests.

    Returns the repaired problems whose stored rows may be from before the repair.
    """
    if not (folder / store.METADATA).exists():
        return []
    digests = store.read_metadata(folder)["models"]
    stored = {row["problem"] for row in store.read_records(folder) if row["solver"] not in redo}
    changed = [c for c in cases if c.label in stored and (c.label in digests) != bool(c.digest)]
    for case in changed:
        # The first release kept no digests of a library's problems.
        if not (case.from_library and case.digest):
            raise store.StoreError(
                f"{folder} holds results for another problem with the label {case.label!r}. "
                "Choose another folder (--out), or rename the file."
            )
    return [case.label for case in changed if case.repaired]
