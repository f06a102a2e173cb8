"""Run a few routines, each of which releases the GIL, at the same time."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

# The threads that the solve in progress may use for one factor or one evaluation.
allowed = ContextVar("threads", default=1)


def cores() -> int:
    """Those that this process may use."""
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


@cache
def _pool(process: int) -> Any:
    """A forked process has none of its parent's threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(max(cores(), 2), "ancg")


def ranges_of(chosen: Any) -> Any:
    """The runs of true entries, as rows of (first, one past the last)."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)


def in_parallel(routines: Sequence[Callable[[], float]]) -> list[float]:
    """Their results. Even after Ctrl-C, none is still at work when this ends."""
    if len(routines) < 2:
        return [routine() for routine in routines]
    from concurrent.futures import wait

    started = []
    try:
        for routine in routines[1:]:
            started.append(_pool(os.getpid()).submit(routine))
        return [routines[0](), *(future.result() for future in started)]
    finally:
        wait(started)
