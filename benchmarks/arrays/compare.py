"""Time `ancg_jax` or `ancg_torch` and their peers to one tolerance, in double precision.

A model is solved when its gradient's 2-norm is 1e-6 of that at the start, which is checked here.
Compilation is left out for all: each solver first makes a short run that is not timed, and
`ancg compile` should have run.
"""

import argparse
from functools import partial
from time import perf_counter

import numpy as np
import peers
from models import MODELS

TOLERANCE = 1e-6
SOLVERS = {
    "ancg-plus": peers.ancg_plus,
    "trust-krylov": partial(peers.scipy_method, method="trust-krylov"),
    "L-BFGS-B": partial(peers.scipy_method, method="L-BFGS-B"),
}
OWN_PEER = {
    "jax": {"Optimistix LBFGS": peers.optimistix_lbfgs},
    "torch": {"torch.optim.LBFGS": peers.torch_lbfgs},
}


class JaxCase:
    def __init__(self, build):
        import jax

        import ancg_jax

        jax.config.update("jax_enable_x64", True)
        self.fun, self.x0 = build(jax.numpy, np.random.default_rng(0))
        self.problem = partial(ancg_jax.problem, self.fun, self.x0)
        closed = jax.make_jaxpr(self.fun)(self.x0)
        both = jax.value_and_grad(lambda x, data: jax.core.eval_jaxpr(closed.jaxpr, data, x)[0])
        self._both = partial(jax.jit(both), data=closed.consts)

    def value_and_gradient(self, x):
        f, g = self._both(x)
        return float(f), np.asarray(g)


class TorchCase:
    def __init__(self, build):
        import torch

        import ancg_torch

        self._torch = torch
        self.fun, self.x0 = build(torch, np.random.default_rng(0))
        self.problem = partial(ancg_torch.problem, self.fun, torch.tensor(self.x0))

    def value_and_gradient(self, x):
        (f := self.fun(x := self._torch.from_numpy(x).requires_grad_())).backward()
        return f.item(), x.grad.numpy()


def measure(case, solver, seconds):
    """The seconds, or None if it is not solved, and the objective."""
    first = np.linalg.norm(case.value_and_gradient(case.x0)[1])
    solve, times = solver(case), []
    solve(0.3 * first, 2.0)
    while sum(times) < 1 and len(times) < 3:
        case.clock = perf_counter()
        x = solve(TOLERANCE * first, seconds)
        times.append(perf_counter() - case.clock)
    f, g = case.value_and_gradient(np.array(x))
    solved = np.linalg.norm(g) <= TOLERANCE * first and min(times) <= seconds
    return min(times) if solved else None, f


def summarise(times):
    """times: by solver, with NaN for a model that is not solved."""
    ours = times["ancg-plus"]
    others = [t for name, t in times.items() if not name.startswith("ancg")]
    print("\n| solver | solved | our time over its, where both solve |\n|---|--:|--:|")
    for name, theirs in (
        times | {"the fastest peer on each model": np.fmin.reduce(others)}
    ).items():
        ratio = np.exp(np.nanmean(np.log(ours / theirs)))
        print(f"| {name} | {np.isfinite(theirs).sum()} | {ratio:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", choices=OWN_PEER)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seconds", type=float, default=6.0)
    arguments = parser.parse_args()
    solvers = SOLVERS | OWN_PEER[arguments.library]
    times = {name: [] for name in solvers}
    print("| model | variables |", " | ".join(solvers), "|\n|---|" + "--:|" * (len(solvers) + 1))
    for name in arguments.models:
        case = {"jax": JaxCase, "torch": TorchCase}[arguments.library](MODELS[name])
        found = [measure(case, solver, arguments.seconds) for solver in solvers.values()]
        lowest, cells = min(f for _, f in found), []
        for column, (seconds, f) in zip(times.values(), found, strict=True):
            column.append(seconds or np.nan)
            higher = " *" if f - lowest > 1e-3 * max(1, abs(lowest)) else ""
            cells.append(f"{seconds:.2f}{higher}" if seconds else "-")
        print(f"| `{name}` | {case.x0.size:,} |", " | ".join(cells), "|", flush=True)
    summarise({name: np.array(column) for name, column in times.items()})
    print("\n\\* Another solver found an objective that is lower by over 1e-3.")


if __name__ == "__main__":
    main()
