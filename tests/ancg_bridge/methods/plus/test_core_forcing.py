"""CG's stopping rules on large matrix-free problems, and the noise of single precision."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose

import ancg_bridge as ancg

N = 400
LINE = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsr()


def robust_fit(stiffness, **bounds):
    """Far from the data the loss is nearly flat, so the first Newton step is absurdly long."""
    data, bend = 3 * np.sin(np.arange(N) / 50), stiffness * LINE @ LINE

    def root(x):
        return np.sqrt(0.01 + (x - data) ** 2)

    return ancg.Problem(
        lambda x: root(x).sum() + x @ (bend @ x) / 2,
        np.full(N, 5.0),
        lambda x: (x - data) / root(x) + bend @ x,
        lambda x, v: 0.01 / root(x) ** 3 * v + bend @ v,
        **bounds,
    )


def test_a_poor_model_is_not_solved_to_the_end():
    result = ancg.solve(robust_fit(100.0), gtol=1e-6)
    assert result.success
    assert max(np.diff([row.nhvp for row in result.history[:6]])) < N


@pytest.mark.parametrize("upper", [np.inf, 2.0])
def test_the_solution_is_scipys(upper):
    problem = robust_fit(1.0, upper=upper)
    theirs = scipy.optimize.minimize(
        problem.objective, problem.x0, jac=problem.gradient, bounds=[(None, upper)] * N,
        options={"ftol": 0, "gtol": 1e-8},
    )  # fmt: skip
    assert_allclose(ancg.solve(problem).x, theirs.x, atol=1e-5)


def test_a_quadratic_is_not_cut_into_many_short_solves():
    load = LINE @ np.cos(np.arange(N) / 100)
    problem = ancg.Problem(
        lambda x: x @ (LINE @ x) / 2 - load @ x,
        np.zeros(N),
        lambda x: LINE @ x - load,
        lambda x, v: LINE @ v,
    )
    result = ancg.solve(problem, gtol=1e-9)
    assert result.success and result.nhvp < 2 * N


def test_a_known_rounding_unit_spares_the_line_search():
    def count(epsilon, seed):
        a = np.random.default_rng(seed).standard_normal((200, 20)).astype(np.float32)

        def exponentials(x):
            return np.exp(a @ x.astype(np.float32))

        problem = ancg.Problem(
            lambda x: exponentials(x).mean(),
            np.zeros(20),
            lambda x: exponentials(x) @ a / 200,
            lambda x, v: (exponentials(x) * (a @ v)) @ a / 200,
        )
        problem.epsilon = epsilon
        result = ancg.solve(problem)
        assert result.success
        return result.nfev

    single, double = (sum(count(2.0**-bits, seed) for seed in range(4)) for bits in (23, 52))
    assert single < 0.7 * double
