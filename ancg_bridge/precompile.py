"""Fill the cache of compiled code, by solving a small problem along each route."""

from __future__ import annotations

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .driver import solve
from .jit import code_cache, compiling
from .linalg.matrices import Matrix, Vector
from .methods import METHODS
from .problem import Constraints, Problem


def _double_well(side: int, second: str, kind: str) -> Problem:
    """A nonconvex energy on a square mesh. `second` is "hessian" or "hvp"."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    mesh, n = sp.csr_array(sp.kronsum(line, line)), side * side

    def hessian(x: Vector, y: Any = (0.0,)) -> Any:
        return mesh + sp.diags_array(3 * x * x - 5 + 2 * y[0])

    def hvp(*vectors: Vector) -> Any:
        return hessian(*vectors[:-1]) @ vectors[-1]

    given: dict[str, Any] = {second: hessian if second == "hessian" else hvp}
    ball = Constraints(lambda x: [x @ x], -np.inf, n / 4, lambda x: [2 * x], **given)
    return Problem(
        lambda x: x @ (mesh @ x) / 2 + np.sum(x**4 / 4 - 2.5 * x * x),
        np.zeros(n) if side % 2 else np.cos(np.arange(n)),
        lambda x: mesh @ x + x**3 - 5 * x,
        lower=None if kind == "unconstrained" else -1.0,
        constraints=ball if kind == "constrained" else None,
        **given,
    )


def _tree(n: int) -> Problem:
    """A quadratic whose Hessian has a thin factor, but no narrow band."""
    child = np.arange(1, n)
    edges = sp.csr_array((np.ones(n - 1), (child, (child - 1) // 2)), shape=(n, n))
    a, b = 4 * sp.eye_array(n) - edges - edges.T, np.cos(np.arange(n))
    return Problem(
        lambda x: x @ (a @ x) / 2 - b @ x,
        np.zeros(n),
        lambda x: a @ x - b,
        hessian=lambda x: a,
        upper=0.1,
    )


def fill_cache() -> Path:
    """Returns the folder that holds the code."""
    compiling.interpret_nothing()
    kinds = ("unconstrained", "bounded", "constrained")
    for side, second, kind in product((2, 3, 12, 60), ("hessian", "hvp"), kinds):
        problem = _double_well(side, second, kind)
        for route in ("interior", "lagrangian") if problem.m and side < 60 else ("auto",):
            found = solve(problem, constrained=route, max_iter=100)
            solve(problem, constrained=route, max_iter=3, factorise=False, patience=0)
            solve(problem, constrained=route, max_iter=3, multipliers=found.multipliers)
        if kind == "unconstrained" and side == 2:
            for method in METHODS:
                solve(problem, method, max_iter=20)
            solve(problem, "acrn", max_iter=20, subsolver="lanczos")
    solve(_double_well(3, "hessian", "constrained"), x0=np.full(9, 1e6), max_iter=3)  # Other units.
    solve(_tree(3000), gtol=1e-6)
    first_order = _double_well(3, "hessian", "constrained")
    first_order.hessian_sparsity = Matrix.of(sp.eye_array(9)).pattern
    for curvature in ("differences", "quasi-newton"):
        solve(first_order, curvature=curvature, max_iter=3)
    Matrix.of(sp.eye_array(2)).toarray()
    for folder in code_cache.folders():
        if any(folder.glob("*.bin")):
            return folder
    raise OSError("no folder for compiled code can be written to; set NUMBA_CACHE_DIR to one")
