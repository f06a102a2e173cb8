"""Run solves in a process that may hang, crash or exhaust its memory without harm to the run."""

from __future__ import annotations

import os
import platform
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from time import monotonic
from typing import Any

import cloudpickle
import psutil

from ..problems.cases import Case
from ..results.store import Record
from ..settings import Settings
from ..solvers.registry import Solver

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
# By default glibc may return freed memory after each solve, by chance of the heap's layout. Getting
# it back then takes Uno's SQP method 20 times as long as a small problem does.
_KEEP_HEAP = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
# The guard leads the worker's process group and kills it when its input closes. That happens
# however the runner dies, and needs nothing of a worker that is stuck in compiled code.
_GUARD = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
_POLL_SECONDS = 0.05
_START_SECONDS = 60.0
_MESSAGE_LENGTH = 500


class Cancelled(Exception):
    """The run is over, and the solve in progress gets no row."""


@dataclass(frozen=True)
class Task:
    """The solves that one problem still needs. They stay together, and so on one machine."""

    case: Case
    solvers: tuple[Solver, ...]
    settings: Settings
    machine: str | None = None

    def record(self, solver: Solver, *parts: Record) -> Record:
        case = self.case
        record: Record = {"problem": case.label, "solver": solver.label, "suite": case.suite}
        record |= {"n": case.n, "m": case.m, "solved": False, "machine": platform.node()}
        for part in parts:
            record |= part
        record["message"] = " ".join(record.get("message", "").split())[:_MESSAGE_LENGTH]
        return record


class Worker:
    """A worker process, started when it is first needed and again after it has been lost."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, task: Task, cancelled: Callable[[], bool]) -> Iterator[Record]:
        """A record for each solver of the task, whatever becomes of the process."""
        loaded: Record = {}
        for solver in task.solvers:
            if not loaded or ("status" not in loaded and self._process is None):
                loaded = self._ask("load", task.case, task.settings, cancelled)
                loaded.pop("kind", None)
            if "status" in loaded:
                too_large = loaded["status"] == "out_of_memory"
                yield task.record(solver, loaded, {} if too_large else {"status": "load_error"})
            else:
                yield task.record(
                    solver, loaded, self._ask("solve", solver, task.settings, cancelled)
                )

    def describe(self, case: Case, settings: Settings) -> Record:
        """The problem's `n`, `m` and `kind`, or nothing if it does not load."""
        loaded = self._ask("load", case, settings, lambda: False)
        return {key: loaded[key] for key in ("n", "m", "kind") if key in loaded}

    def close(self) -> None:
        """End the process and all that it started."""
        if self._process is None:
            return
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self._guard.communicate()
        self._connection.close()
        self._output.close()
        self._process = None

    def _start(self) -> None:
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._guard = subprocess.Popen(
            _GUARD, stdin=subprocess.PIPE, stdout=self._output, stderr=self._output, process_group=0
        )
        self._connection, theirs = Pipe()
        # The worker must find the modules that the caller's functions come from.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                pass_fds=[theirs.fileno()],
                process_group=self._guard.pid,
                env=_KEEP_HEAP | os.environ | _ONE_THREAD | {"PYTHONPATH": path},
            )

    def _ask(
        self, action: str, subject: Any, settings: Settings, cancelled: Callable[[], bool]
    ) -> Record:
        request = cloudpickle.dumps((action, subject, settings))
        if action == "load" and self._spent(settings):
            self.close()
        allowed = settings.setup_limit
        if self._process is None:
            self._start()
            allowed += _START_SECONDS
        self._output.truncate(0)
        try:
            self._connection.send_bytes(request)
            answer = self._await(
                "loading" if action == "load" else "setting up", allowed, settings, cancelled
            )
        except (EOFError, OSError, psutil.NoSuchProcess):
            answer = {"status": "crashed", "message": self._cause_of_death(), "lost": True}
        except BaseException:
            self.close()
            raise
        if answer.pop("lost", False) or answer.get("status") == "out_of_memory":
            self.close()
        return answer

    def _spent(self, settings: Settings) -> bool:
        """It has died, or holds memory from earlier problems that the next would be blamed for."""
        if self._process is None:
            return False
        if self._process.poll() is not None:
            return True
        return _resident_mib(psutil.Process(self._process.pid)) > settings.memory_limit / 2

    def _await(
        self, activity: str, allowed: float, settings: Settings, cancelled: Callable[[], bool]
    ) -> Record:
        assert self._process is not None
        process = psutil.Process(self._process.pid)
        family, counted = [process], monotonic()
        deadline = checked = counted
        deadline += allowed
        while not cancelled():
            if self._connection.poll(_POLL_SECONDS):
                message = self._connection.recv()
                if isinstance(message, dict):
                    return message
                activity, allowed = message
                # A solver that watches the clock needs a moment to finish its iteration.
                deadline = monotonic() + allowed + max(1.0, 0.1 * allowed)
            elif self._process.poll() is not None:
                raise EOFError
            now = monotonic()
            if now > deadline and not self._connection.poll():
                limit = "time" if activity == "solving" else "set-up"
                text = f"killed while {activity}: still busy after the {limit} limit"
                return {"status": "max_time", "message": text, "lost": True}
            if now > counted + 1.0:
                family, counted = [process, *process.children(recursive=True)], now
            if now > checked + _POLL_SECONDS / 2:
                checked = now
                if sum(map(_resident_mib, family)) > settings.memory_limit:
                    text = f"killed while {activity}: used over {settings.memory_limit:g} MiB"
                    return {"status": "out_of_memory", "message": text, "lost": True}
        raise Cancelled

    def _cause_of_death(self) -> str:
        assert self._process is not None
        try:
            code = self._process.wait(timeout=5)
        except subprocess.TimeoutExpired:
            return "the worker closed its connection"
        names = {-number: number.name for number in signal.Signals}
        cause = f"was killed by {names[code]}" if code in names else f"exited with code {code}"
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - 20_000))
        output = self._output.read().decode(errors="replace")
        # faulthandler's report starts with the innermost call; other output ends with the cause.
        _, fault, report = output.rpartition("Fatal Python error")
        detail = fault + report if fault else output[-_MESSAGE_LENGTH + 100 :]
        return f"the worker {cause}. {detail}"


def _resident_mib(process: psutil.Process) -> float:
    try:
        return process.memory_info().rss / 2**20
    except psutil.Error:
        return 0.0
