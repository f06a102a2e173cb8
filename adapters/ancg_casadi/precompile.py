"""Fill the cache with the compiled code that only CasADi's models reach."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ancg_bridge import Solver
from ancg_bridge.linalg import threads

from .derivatives.tape import Tape, compile_loops
from .expressions import problem


def fill_cache() -> None:
    compile_loops()
    x = ca.SX.sym("x", 2)
    solver = Solver(problem(x, ca.sumsqr(x - 1), 0.5, g=ca.sumsqr(x), ubg=1))
    for _ in range(10):  # The direct route is for repeated solves.
        solver.solve()

    x = ca.SX.sym("x", 100_000)  # Threads share only a long tape.
    outer = threads.allowed.set(2)
    try:
        if tape := Tape.of(x, ca.SX(0, 1), ca.sumsqr(ca.sin(x)), ca.SX(0, 1)):
            tape.objective(np.zeros(x.numel()))
    finally:
        threads.allowed.reset(outer)
