"""Share tasks among worker processes on this machine."""

from __future__ import annotations

import platform
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from queue import SimpleQueue

from ..results.store import Record
from .isolation import Cancelled, Task, Worker
from .machine import describe


class Local:
    """Up to `jobs` workers, each watched by a thread."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []

    def machines(self) -> dict[str, Record]:
        return {platform.node(): describe()}

    def run(self, tasks: Sequence[Task]) -> Iterator[list[Record]]:
        waiting = deque(tasks)
        arrivals: SimpleQueue[Record | BaseException | None] = SimpleQueue()

        def work() -> None:
            try:
                with closing(Worker()) as worker, suppress(Cancelled):
                    while (task := _next(waiting)) is not None:
                        for record in worker.run(task, self._stop.is_set):
                            arrivals.put(record)
            except BaseException as error:
                arrivals.put(error)
            arrivals.put(None)

        for _ in range(min(self._jobs, len(tasks))):
            self._threads.append(threading.Thread(target=work, daemon=True))
            self._threads[-1].start()
        for _ in self._threads:
            while (arrival := arrivals.get()) is not None:
                if isinstance(arrival, BaseException):
                    raise arrival
                yield [arrival]

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()


def _next(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
