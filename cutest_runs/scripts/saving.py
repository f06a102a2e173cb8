"""`ancg python --save`: store the models that a script solves."""

from __future__ import annotations

import hashlib
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from ancg_casadi.solving.watching import Solve


class Saver:
    """A watcher. It saves up to `limit` solves of each model, and no solve twice."""

    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self._limit = folder, limit
        # Each model's serialised form, or None if it has none, and how often it was saved.
        self._models: WeakKeyDictionary[Any, tuple[str | None, int]] = WeakKeyDictionary()
        self._saved: set[bytes] = set()
        self._left_out: Counter[str] = Counter()

    def __call__(self, solve: Solve) -> None:
        from ancg_casadi import saved

        program = solve.program
        if program not in self._models:
            try:
                self._models[program] = (saved.serialise(program.model.symbols), 0)
            except RuntimeError:
                self._models[program] = (None, 0)
        text, count = self._models[program]
        if text is None:
            reason = "CasADi cannot store their model, as when it calls Python"
        elif not solve.solution.x.size:
            reason = "their model has no variables"
        elif count >= self._limit:
            reason = f"--save-limit is {self._limit} for each model"
        else:
            numbers = b"".join(solve.data[key].tobytes() for key in saved.VECTORS)
            if (digest := hashlib.sha256(text.encode() + numbers).digest()) in self._saved:
                return
            try:
                saved.save(self._folder, program.name, text, solve.data)
            except OSError as error:
                reason = f"writing failed: {error.strerror}"
            else:
                self._saved.add(digest)
                self._models[program] = (text, count + 1)
                return
        self._left_out[reason] += 1

    def summary(self) -> str:
        lines = [f"Solves saved in {self._folder}: {len(self._saved)}."]
        lines += [f"Not saved: {count}, because {why}." for why, count in self._left_out.items()]
        return "\n".join(lines)
