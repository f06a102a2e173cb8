"""Share tasks among the workers of a Dask cluster. Each of them supervises a process of ours."""

from __future__ import annotations

import platform
import sys
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ..results.store import Record
from .isolation import Task, Worker
from .machine import describe

# A process that waits this long for its next task is ended: the runner itself may have been killed.
_IDLE_SECONDS = 5.0
_CONNECT_SECONDS = 15


class Cluster:
    """`scheduler` is an address, a Dask cluster or a Dask client."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise ValueError(
                'a scheduler needs Dask. In a clone of ancg-bridge: pip install ".[dask]"'
            ) from None
        self._borrowed = isinstance(scheduler, distributed.Client)
        try:
            self._client = (
                scheduler
                if self._borrowed
                else distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise ValueError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        self._run = uuid.uuid4().hex
        self._futures: dict[Any, Task] = {}
        self._hosts: dict[str, str] = {}

    def machines(self) -> dict[str, Record]:
        from distributed.comm import get_address_host

        if not self._client.nthreads():
            print("Waiting for the cluster's first worker.", file=sys.stderr)
            self._client.wait_for_workers(1)
        try:
            answers = self._client.run(_identify)
        except ImportError as error:
            raise ValueError(f"Dask's workers need ancg-bridge installed: {error}") from None
        self._hosts |= {name: get_address_host(worker) for worker, (name, _) in answers.items()}
        return dict(answers.values())

    def run(self, tasks: Sequence[Task]) -> Iterator[list[Record]]:
        """A problem's records arrive together: if its machine is lost, all of them run again."""
        import cloudpickle
        from distributed import KilledWorker, as_completed

        for position, task in enumerate(tasks):
            future = self._client.submit(
                _solve,
                cloudpickle.dumps(task),
                self._run,
                key=f"ancg-{self._run}-{position}",
                priority=-position,
                workers=[self._hosts[task.machine]] if task.machine else None,
            )
            self._futures[future] = task
        for future in as_completed(list(self._futures), loop=self._client.loop):
            task = self._futures.pop(future)
            try:
                yield future.result()
            except KilledWorker as error:
                lost = {"status": "crashed", "message": str(error), "machine": ""}
                yield [task.record(solver, lost) for solver in task.solvers]
            except Exception as error:
                raise ValueError(
                    f"the cluster failed on {task.case.label}: {error!r}. Stored results are "
                    "intact, and the same command resumes."
                ) from error

    def close(self) -> None:
        # With the scheduler gone there is nobody to tell, and idle processes end by themselves.
        with suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.run(_finish, self._run, on_error="ignore")
        if not self._borrowed:
            self._client.close()


# What follows runs in Dask's workers.

_lock = threading.Lock()
_idle: dict[Worker, tuple[str, threading.Timer]] = {}


def _identify() -> tuple[str, Record]:
    return platform.node(), describe()


def _solve(pickled: bytes, run: str) -> list[Record]:
    import pickle

    from distributed import get_worker

    host = get_worker()
    key = host.get_current_task()

    def cancelled() -> bool:
        return getattr(host.state.tasks.get(key), "state", "cancelled") == "cancelled"

    task, worker = pickle.loads(pickled), _take(run) or Worker()
    records = list(worker.run(task, cancelled))
    timer = threading.Timer(_IDLE_SECONDS, _retire, [worker])
    timer.daemon = True
    with _lock:
        _idle[worker] = run, timer
        timer.start()
    return records


def _take(run: str) -> Worker | None:
    """Only the same run reuses a process, which may hold an older version of a user's module."""
    with _lock:
        for worker, (owner, timer) in _idle.items():
            if owner == run:
                timer.cancel()
                del _idle[worker]
                return worker
    return None


def _retire(worker: Worker) -> None:
    with _lock:
        if _idle.pop(worker, None):
            worker.close()


def _finish(run: str) -> None:
    while worker := _take(run):
        worker.close()
