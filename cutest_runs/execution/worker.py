"""The process in which problems are loaded and solved. `isolation.Worker` starts and watches it."""

from __future__ import annotations

import faulthandler
import gc
import pickle
import resource
import sys
import warnings
from multiprocessing.connection import Connection
from time import perf_counter
from typing import Any

import numpy as np

from ..problems.cases import kind_of
from ..results.store import Record
from ..user_code import explain
from .measure import measure, prime


def serve(connection: Connection) -> None:
    """Answer each ("load", case) or ("solve", solver) with the fields that it adds to a record."""
    problem: Any = None

    def allow(activity: str, seconds: float) -> None:
        connection.send((activity, seconds))

    while True:
        request = connection.recv_bytes()
        try:
            action, subject, settings = pickle.loads(request)
            if action == "load":
                # Problems hold cycles. Freezing the survivors keeps later collections short.
                problem = None
                gc.collect()
                gc.freeze()
                started = perf_counter()
                problem = subject.problem(settings)
                answer = {"n": problem.n, "m": problem.m, "kind": kind_of(problem)}
                answer |= {"low_rank": prime(problem)}
                answer["load_time"] = perf_counter() - started
            else:
                answer = measure(problem, subject, settings, allow)
        except BaseException as error:
            answer = _failure(error)
        connection.send(answer)


def _failure(error: BaseException) -> Record:
    exhausted = isinstance(error, MemoryError) or "std::bad_alloc" in str(error)
    return {"status": "out_of_memory" if exhausted else "error", "message": explain(error)}


if __name__ == "__main__":
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # Overflow at trial points is routine, and printing about it would count as solving time.
    np.seterr(all="ignore")
    warnings.simplefilter("ignore")
    serve(Connection(int(sys.argv[1])))
