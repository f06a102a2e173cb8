"""Let several threads call one solver: each solve in progress has a `Program` to itself."""

from __future__ import annotations

import threading
from functools import cache
from itertools import cycle
from typing import Any

import casadi as ca

from ancg_bridge.linalg.threads import cores

from .program import Program

_SYMBOLS_ARE_THREAD_SAFE = "THREADSAFE_SYMBOLICS" in ca.CasadiMeta.compiler_flags()


class Seat:
    """Hold its `lock` while using its `program`, which but for the first is a twin."""

    def __init__(self, first: Program, is_first: bool) -> None:
        self.lock, self._first = threading.Lock(), first
        self._program = first if is_first else None

    def program(self) -> Program:
        if self._program is None:
            self._program = self._first.twin()
        self._program.settings = self._first.settings
        return self._program


class Seats:
    """One for each core. A twin is built only if all seats before it are taken.

    There are no twins if the model calls Python, or if CasADi cannot build expressions in threads.
    """

    def __init__(self, program: Program) -> None:
        parallel = _SYMBOLS_ARE_THREAD_SAFE and not program.model.symbols.callbacks
        self._seats = [Seat(program, not k) for k in range(cores() if parallel else 1)]
        self.first, self._queues = self._seats[0], cycle(self._seats)

    @property
    def are_several(self) -> bool:
        return len(self._seats) > 1

    def choose(self, last: Seat | None) -> Seat:
        """A free one, or else the next to queue at. The `last` has the calling thread's buffers."""
        for seat in (last, *self._seats):
            if seat is not None and not seat.lock.locked():
                return seat
        return next(self._queues)


@cache
def lasting_threads(process: int) -> Any:
    """To Python, each call from a thread of CasADi's `map` comes from a new thread.

    That would need new buffers, so these solve for it. A forked process has to make its own.
    """
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(cores(), "ancg-map")
