"""The solvers that are compared. Each runs until a gradient is within `gtol`, or time is up.

A peer is stopped at the first such gradient that it evaluates, even in a line search, and its own
tests are off. Each function here does the set-up, and returns the solve, which returns x.
"""

from contextlib import suppress
from time import perf_counter

import numpy as np
import scipy.optimize

import ancg_bridge

MEMORY = 10


class Done(Exception):
    pass


class Watch:
    def __init__(self, gtol, seconds):
        self.gtol, self.deadline, self.x = gtol, perf_counter() + seconds, None

    def check(self, x=None, gnorm=np.inf):
        self.x = self.x if x is None else x
        if gnorm <= self.gtol or perf_counter() > self.deadline:
            raise Done

    def run(self, solve):
        with suppress(Done):
            solve()
        return self.x


def ancg_plus(case):
    def solve(gtol, seconds):
        # A new problem each time, so that what a solve learns of the sparsity is timed too.
        problem = case.problem()
        case.clock = perf_counter()
        return ancg_bridge.solve(problem, gtol=gtol, max_time=seconds, max_iter=None).x

    return solve


def scipy_method(case, method):
    """trust-krylov gets our own products, which are linearised once for each point."""
    problem = case.problem(hessian="products")

    def solve(gtol, seconds):
        watch = Watch(gtol, seconds)

        def both(x):
            f, g = case.value_and_gradient(x)
            watch.check(x, np.linalg.norm(g))
            return f, g

        def gradient(x):
            watch.check(x, np.linalg.norm(g := problem.gradient(x)))
            return g

        def product(x, v):
            watch.check()
            return problem.hvp(x, v)

        given = {"fun": problem.objective, "jac": gradient, "hessp": product}
        options = {"gtol": 0, "maxiter": 10**8}
        if method == "L-BFGS-B":
            given = {"fun": both, "jac": True}
            options |= {"ftol": 0, "maxfun": 10**8, "maxcor": MEMORY}
        return watch.run(
            lambda: scipy.optimize.minimize(x0=case.x0, method=method, options=options, **given)
        )

    return solve


def torch_lbfgs(case):
    import torch

    def solve(gtol, seconds):
        watch, x = Watch(gtol, seconds), torch.tensor(case.x0, requires_grad=True)
        optimiser = torch.optim.LBFGS(
            [x], max_iter=10**8, tolerance_grad=0, tolerance_change=0, history_size=MEMORY,
            line_search_fn="strong_wolfe",
        )  # fmt: skip

        def closure():
            optimiser.zero_grad()
            (f := case.fun(x)).backward()
            watch.check(x.detach().numpy(), float(x.grad.norm()))
            return f

        return watch.run(lambda: optimiser.step(closure))

    return solve


def optimistix_lbfgs(case):
    """Its steps run inside XLA, in batches between which the clock is read."""
    import equinox
    import jax
    import jax.numpy as jnp
    import optimistix

    solver = optimistix.LBFGS(rtol=0.0, atol=0.0, history_length=MEMORY)
    closed = jax.make_jaxpr(case.fun)(case.x0)

    def fun(x, data):
        return jax.core.eval_jaxpr(closed.jaxpr, data, x)[0], None

    @equinox.filter_jit
    def begin(x, data):
        return solver.init(fun, x, data, {}, jax.ShapeDtypeStruct((), x.dtype), None, frozenset())

    @equinox.filter_jit
    def steps(x, state, data, gtol):
        arrays, static = equinox.partition(state, equinox.is_array)

        def unsolved(arrays):
            return arrays.first_step | ~(jnp.linalg.norm(arrays.f_info.grad) <= gtol)

        def step(carry):
            k, x, arrays = carry
            x, state, _ = solver.step(
                fun, x, data, {}, equinox.combine(arrays, static), frozenset()
            )
            return k + 1, x, equinox.filter(state, equinox.is_array)

        _, x, arrays = jax.lax.while_loop(
            lambda carry: (carry[0] < 25) & unsolved(carry[2]), step, (0, x, arrays)
        )
        return x, equinox.combine(arrays, static), unsolved(arrays)

    def solve(gtol, seconds):
        deadline, x = perf_counter() + seconds, jnp.asarray(case.x0)
        state = begin(x, closed.consts)
        while True:
            x, state, unsolved = steps(x, state, closed.consts, jnp.asarray(gtol))
            if not unsolved or perf_counter() > deadline:
                return np.asarray(x)

    return solve
