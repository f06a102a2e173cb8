"""What every method promises, and the gamma rules of the paper's two."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge import solve

PAPER = ["ancg", "ancg-holder"]
seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def random_quartic(quartic, seed, n=6, **keywords):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(n, n))
    return quartic(3 * (a + a.T), rng.normal(size=n), rng.normal(size=n), **keywords)


def test_rosenbrock(rosenbrock, method):
    result = solve(rosenbrock(), method)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("assembled", [True, False])
def test_counters_are_exact_and_no_call_is_repeated(quartic, recorded, method, assembled):
    problem = random_quartic(quartic, 0, assembled=assembled)
    calls = recorded(problem)
    result = solve(problem, method)

    assert result.success
    counts = [calls[name].total() for name in ("objective", "gradient", "hessian")]
    assert [result.nfev, result.njev, result.nhev] == counts
    assert calls["hvp"].total() == (0 if assembled else result.nhvp)
    for name in ("objective", "gradient", "hessian"):
        assert max(calls[name].values(), default=1) == 1, name
    assert result.fun == problem.objective(result.x)
    assert result.gnorm == pytest.approx(np.linalg.norm(problem.gradient(result.x)))
    assert [row.nit for row in result.history] == list(range(result.nit + 1))


@seeded
@given(seed=st.integers(0, 2**32), name=st.sampled_from([*PAPER, "ancg-plus"]))
def test_descent_is_monotone(quartic, seed, name):
    result = solve(random_quartic(quartic, seed), name, gtol=1e-4)
    assert result.success
    assert all(after.fun <= before.fun for before, after in pairwise(result.history))


@seeded
@given(seed=st.integers(0, 2**32), name=st.sampled_from(PAPER))
def test_compiled_and_matrix_free_steps_agree(quartic, seed, name):
    paths = [[], []]
    for path, assembled in zip(paths, (True, False), strict=True):
        problem = random_quartic(quartic, seed, assembled=assembled)
        solve(problem, name, gtol=1e-4, callback=lambda step, path=path: path.append(step.x))
    np.testing.assert_allclose(*paths, atol=1e-7)


def test_the_first_step_of_each_algorithm_by_hand(separable):
    """On x^2 / 2 from 4, the step is -4 / (1 + 2 epsilon)."""
    problem = separable(lambda x: x**2 / 2, lambda x: x, lambda x: 1, [4.0])
    for name, options, epsilon in [
        ("ancg", {}, (10 * 4) ** 0.5),
        ("ancg-holder", {"nu": 0.5}, (10 * 4**0.5) ** (1 / 1.5)),
    ]:
        result = solve(problem, name, max_iter=1, **options)
        assert result.x[0] == pytest.approx(4 - 4 / (1 + 2 * epsilon), rel=1e-14)


def test_algorithm_2_doubles_gamma_exactly_when_the_paper_says(separable):
    waves = (lambda x: np.cos(40 * x), lambda x: -40 * np.sin(40 * x))
    problems = [separable(*waves, lambda x: -1600 * np.cos(40 * x), [x0]) for x0 in (0.01, 0.5, 1)]
    # An overstated Hessian makes Newton steps gain too little.
    problems.append(separable(*waves, lambda x: 1e8, [0.05]))
    c_sol, seen = 0.01 * 0.99 * 0.5 / 400, set()
    for problem in problems:
        gamma = 1.0
        for before, after in pairwise(solve(problem, "ancg", gamma0=1, max_iter=40).history):
            if after.kind == "curvature":
                poor = after.step_size < 0.5 / gamma
            else:
                poor = before.fun - after.fun < c_sol * before.gnorm**1.5 / gamma**0.5
            doubles = poor and after.gnorm > before.gnorm / 2
            gamma *= 2 if doubles else 1
            seen.add((after.kind, doubles))
            assert after.gamma == gamma
    assert seen >= {("curvature", True), ("newton", True), ("newton", False)}


def test_algorithm_1_finds_the_holder_constant_of_a_cubic(separable):
    """For 100 x^3 / 3 + x^2 the gradient's remainder is 100 d^2, whatever the step d."""
    problem = separable(
        lambda x: 100 * x**3 / 3 + x**2, lambda x: 100 * x**2 + 2 * x, lambda x: 200 * x + 2, [1.0]
    )
    result = solve(problem, "ancg-holder", gtol=1e-3)
    assert result.success
    assert [row.gamma for row in result.history[1:]] == pytest.approx([100] * result.nit)


@pytest.mark.parametrize("name", [*PAPER, "ancg-plus"])
def test_matrix_free_memory_stays_under_40_vectors(separable, name):
    def build(n):
        weights = np.linspace(1, 30, n)
        return separable(
            lambda x: weights * np.cos(x),
            lambda x: -weights * np.sin(x),
            lambda x: -weights * np.cos(x),
            np.linspace(0, 2, n),
            assembled=False,
        )

    solve(build(10), name)
    problem = build(20_000)
    tracemalloc.start()
    try:
        result = solve(problem, name, max_iter=40)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.nhvp > 40
    assert peak < 40 * problem.x0.nbytes
