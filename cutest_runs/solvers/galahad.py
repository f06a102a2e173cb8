"""GALAHAD's TRU and ARC, from the `galahad-optrove` package."""

from __future__ import annotations

import importlib
import math
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import unknown

from ..settings import Settings
from .curvature import Entries, assembled, probes
from .watch import Outcome, Run, Watch

_STATUS = {0: "converged", -7: "unbounded", -18: "max_iter", -19: "max_time", -78: "not_finite"}


@cache
def _package(name: str) -> Any:
    """Import with the OpenMP settings that GALAHAD's linear solver demands.

    OMP_PROC_BIND pins the process to its first core, the same one for every worker. That is undone.
    """
    os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE")
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    try:
        package = importlib.import_module(f"galahad.{name}")
    finally:
        # Each solve checks that it is still set. TRUE would make other libraries pin us on loading.
        os.environ["OMP_PROC_BIND"] = "FALSE"
        if cores:
            os.sched_setaffinity(0, cores)
    return package


def _controls(name: str, settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    controls: dict[str, Any] = {
        "error": 0,
        "out": 0,
        # Otherwise it writes ALIVE.d, and stops when another process's solve deletes that file.
        "alive_unit": 0,
        "maxit": 2**31 - 2,
        # The Euclidean norm and inexact steps solve the most CUTEst problems, in half the time.
        "norm": -1,
    }
    if not settings.own_tolerances:
        controls |= {"stop_g_absolute": settings.gtol, "stop_g_relative": 0.0}
    # By default a residual below 5e-8 in the dual norm counts as zero, and so does the step.
    krylov = {"rminvr_zero": 1e-200, "stop_relative": 0.01}
    inner = "gltr_options" if name == "galahad-tru" else "glrt_options"
    return controls | options | {inner: krylov | options.get(inner, {})}


def prepare(name: str, problem: Problem, settings: Settings, options: dict[str, Any]) -> Run:
    package = _package(name.removeprefix("galahad-"))
    known = package.initialize()
    package.terminate()
    if wrong := options.keys() - known.keys():
        raise unknown(f"{name} option", min(wrong), known)
    controls = _controls(name, settings, options)
    n = problem.n
    entries = Entries([assembled(problem, x) for x in probes(problem)])
    size = entries.rows.size
    ones = np.ones(max(n, size))

    def run(watch: Watch) -> Outcome:
        raised: list[BaseException] = []

        def shielded(function: Callable[[Vector], Any], instead: Any) -> Callable[[Vector], Any]:
            """GALAHAD carries on after an exception, with stale values. An f of -inf stops it."""

            def call(x: Vector) -> Any:
                if not raised:
                    try:
                        return function(x)
                    except BaseException as error:
                        raised.append(error)
                return instead

            return call

        def finite(values: Vector) -> Vector:
            """GALAHAD does not check derivatives, and a NaN traps its Krylov solver for ever."""
            if not (values @ values < math.inf or np.isfinite(values).all()):
                watch.halt("not_finite")
            return values

        def hessian(x: Vector) -> Vector:
            watch.nhev += 1
            matrix = assembled(problem, x)
            return watch.aside(lambda: finite(entries.values(matrix)))

        functions = (watch.objective, lambda x: finite(watch.gradient(x)), hessian)
        callbacks = list(map(shielded, functions, (-math.inf, ones[:n], ones[:size])))
        x = problem.x0.copy()
        package.initialize()
        try:
            package.load(n, "coordinate", size, entries.rows, entries.columns, None, controls)
            with watch:
                package.solve(n, size, x, *callbacks)
            inform = package.information()
        finally:
            package.terminate()
        counts = watch.counts("nhev") | {"nit": inform["iter"]}
        if watch.status:
            return Outcome(watch.x, watch.status, "", counts)
        if raised:
            raise raised[0]
        status = _STATUS.get(inform["status"], "no_progress")
        return Outcome(x, status, f"GALAHAD status {inform['status']}", counts)

    return run
