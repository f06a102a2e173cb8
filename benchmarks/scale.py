"""Time per iteration and memory of `ancg-plus` from n = 1e4 to 1e6. Takes under a minute.

The problems are written in NumPy. Memory is the peak that a solve allocates, its evaluations and
compiled code included, in vectors of length n. One gradient, which is linear work in plain NumPy
and SciPy, shows how much of the growth in time is the machine's.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import timeit
import tracemalloc

import numpy as np
import scipy.sparse as sp

from ancg_bridge import Hessian, Matrix, Problem, solve

SIZES = (10**4, 10**5, 10**6)


def chain(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def grid(n):
    side = round(n**0.5)
    return sp.kronsum(chain(side), chain(side))


def double_well(coupling, assembled):
    """x.Ax / 2 + sum (x_i^2 - 1)^2 / 4 - sum b_i x_i, which is not convex at the start."""
    a = Matrix.of(coupling)
    n, csr = a.pattern.shape[0], a.tocsr()
    b = np.random.default_rng(0).uniform(0.2, 1.0, n)
    rows = a.pattern.entry_rows()
    on_diagonal = np.flatnonzero(rows == a.pattern.indices)

    def hessian(x):
        data = a.data.copy()
        data[on_diagonal] += 3 * x * x - 1
        return Hessian(Matrix(a.pattern, data))

    return Problem(
        lambda x: float(x @ (csr @ x) / 2 + np.sum((x * x - 1) ** 2) / 4 - b @ x),
        np.full(n, 0.1),
        lambda x: csr @ x + x * (x * x - 1) - b,
        lambda x, v: csr @ v + (3 * x * x - 1) * v,
        hessian=hessian if assembled else None,
        trusted=True,
    )


def measure(problem):
    results = [solve(problem) for _ in range(1 + max(4, 10**6 // problem.n))][1:]
    best = min(results, key=lambda result: result.time)
    tracemalloc.start()
    solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert best.success, best.message
    gradient = min(timeit.repeat(lambda: problem.gradient(best.x), number=1, repeat=20))
    return best.nit, (best.time / best.nit, gradient, peak)


if __name__ == "__main__":
    print(
        "| problem | n | iterations | ms each | vectors "
        "| growth: iteration | one gradient | memory |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for title, coupling, assembled in (
        ("chain", chain, True),
        ("grid", grid, True),
        ("grid, matrix-free", grid, False),
    ):
        last = None
        for size in SIZES:
            problem = double_well(coupling(size), assembled)
            nit, costs = measure(problem)
            each, _, peak = costs
            growth = [f"{ratio:.1f}" for ratio in np.divide(costs, last)] if last else [""] * 3
            print(
                f"| {title} | {problem.n:,} | {nit} | {1e3 * each:.2f} "
                f"| {peak / (8 * problem.n):.0f} | {' | '.join(growth)} |",
                flush=True,
            )
            last = costs
