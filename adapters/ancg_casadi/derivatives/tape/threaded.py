"""The passes over a long tape, shared among threads. The numbers are exactly those of one thread.

Each thread takes a stretch of the operations, or of a plan's steps. Whatever reads or adds to a
slot of another thread is left until all have finished, and so is whatever depends on that.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ancg_bridge.jit.compiling import in_place, inner_exactly, on_spans
from ancg_bridge.jit.pointers import Bound, by_pointer
from ancg_bridge.linalg.threads import allowed, in_parallel, ranges_of

from . import sweeps
from .sweeps import HAS, NOTHING, PARTIALS, VALUES, Job, Sweep, Table

# Fewer operations than this do not repay the waking of a thread.
_WORTH_SHARING = 200_000
_LOCATE, _MOVE, _DIFFERENTIATE, _SILENCE, _ACCUMULATE, _GATHER = range(6)
_UNWRITTEN = -1
_NO_RANGES = np.empty((0, 2), dtype=np.int64)


@on_spans
@in_place
def _assign(table: Table, first: int, threads: int, writer: Any, owner: Any) -> None:
    """Row k reads the slots in its columns 1 and 2, and its `owner` is a thread or else `threads`.

    It writes to slot first + k, or without a `first` to the slot in column 0.
    """
    for k in range(owner.size):
        mine, target = k * threads // owner.size, first + k if first else np.int64(table[k, 0])
        for slot in (np.int64(table[k, 1]), np.int64(table[k, 2]), target):
            if writer[slot] != _UNWRITTEN and writer[slot] != mine:
                mine = threads
        owner[k] = writer[target] = mine


class Shares:
    """The ranges of each thread in a table, and lastly those that are left. They are found once."""

    def __init__(self) -> None:
        self._found: dict[tuple[int, int], tuple[Table, list[Any]]] = {}

    def of(self, table: Table, first: int, slots: int, threads: int) -> list[Any]:
        key = id(table) if not first else 0, threads
        if key not in self._found:
            owner = np.empty(len(table), dtype=np.int16)
            _assign(table, first, threads, np.full(slots, _UNWRITTEN, dtype=np.int16), owner)
            self._found[key] = table, [ranges_of(owner == k) for k in range(threads + 1)]
        return self._found[key][1]


@by_pointer
@inner_exactly
def _pass(which: int, sweep: Sweep, job: Job, ranges: Any) -> bool:
    if which == _LOCATE:
        return sweeps.locate(sweep, job)
    if which == _DIFFERENTIATE:
        sweeps.differentiate(sweep.operations, sweep.first, sweep.w, sweep.with_partials)
    elif which == _SILENCE:
        sweeps.silence(sweep)
    elif which == _GATHER:
        sweeps.gather(sweep, job)
    for r in range(ranges.shape[0]):
        if which == _MOVE:
            sweeps.move(sweep.operations, sweep.first, sweep.w, ranges[r, 0], ranges[r, 1])
        else:
            sweeps.accumulate(job.steps, sweep.w, sweep.used.size > 0, ranges[r, 0], ranges[r, 1])
    return True


def _evaluation(shares: Shares, sweep: Sweep, job: Job, threads: int) -> Callable[[], None]:
    """As `sweeps.evaluate`."""

    def shared(which: int, table: Table, first: int) -> list[Bound]:
        found = shares.of(table, first, sweep.w.size, threads)
        return [_pass(which, sweep, job, ranges) for ranges in found]

    locate, silence, gather = (
        _pass(k, sweep, job, _NO_RANGES) for k in (_LOCATE, _SILENCE, _GATHER)
    )
    moves, steps = shared(_MOVE, sweep.operations, sweep.first), shared(_ACCUMULATE, job.steps, 0)
    partials = [
        _pass(_DIFFERENTIATE, sweep._replace(with_partials=part), job, _NO_RANGES)
        for part in np.array_split(sweep.with_partials, threads)
    ] + [silence]

    def together_and_then_the_last(routines: list[Bound]) -> None:
        in_parallel([routine.run for routine in routines[:-1]])
        routines[-1].run()

    def evaluate() -> None:
        if not locate.run():
            return
        # Ctrl-C may come between two passes.
        had, sweep.known[HAS] = sweep.known[HAS], NOTHING
        if had < VALUES:
            together_and_then_the_last(moves)
        if had < PARTIALS <= job.needs:
            together_and_then_the_last(partials)
        sweep.known[HAS] = max(had, job.needs)
        if job.steps.size:
            sweep.w[job.begin : job.end] = 0.0
            together_and_then_the_last(steps)
        gather.run()

    return evaluate


def runner(shares: Shares, sweep: Sweep, job: Job, alone: Callable[[], Any]) -> Callable[[], Any]:
    """A function that does the job with the threads that the solve in progress may use."""
    if len(sweep.operations) < _WORTH_SHARING:
        return alone

    @cache
    def among(threads: int) -> Callable[[], Any]:
        return alone if threads == 1 else _evaluation(shares, sweep, job, threads)

    return lambda: among(allowed.get())()
