"""Solvers as a user might write them, sound and otherwise. The tests copy this file."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

HERE = Path(__file__).parent


def quasi_newton(problem, gtol, norm=2):
    with (HERE / "calls").open("a") as log:
        print(problem.name, file=log)
    options = {"gtol": gtol, "norm": norm}
    return minimize(problem.objective, problem.x0, jac=problem.gradient, options=options)


def gate(problem, gtol):
    """While the file `closed` exists, start a child and block on BEALE, holding the GIL."""
    if problem.name == "BEALE" and (HERE / "closed").exists():
        child = subprocess.Popen(["sleep", "600"])
        (HERE / "draft").write_text(f"{os.getpid()} {child.pid}")
        (HERE / "draft").rename(HERE / "blocked")
        ctypes.PyDLL(None).sleep(600)
    return quasi_newton(problem, gtol)


def hang(problem):
    ctypes.PyDLL(None).sleep(600)


def segfault(problem):
    ctypes.string_at(0)


def hog(problem):
    kept = []
    while len(kept) < 100:
        kept.append(np.ones(2**22))
        time.sleep(0.002)


def leave(problem):
    sys.exit(3)


def fail(problem):
    raise RuntimeError("=1+1 went wrong")


def boast(problem):
    problem.x0[:] = 7.0
    return {"x": problem.x0, "success": True, "fun": 0.0}


def wrong_shape(problem):
    return np.zeros(problem.n + 1)


def threads(problem):
    from threadpoolctl import threadpool_info

    counts = {pool["num_threads"] for pool in threadpool_info()}
    return {"x": problem.x0, "message": f"threads {sorted(counts)}"}
