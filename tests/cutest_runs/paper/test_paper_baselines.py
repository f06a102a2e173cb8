"""HNCG and ACRN, and the two solvers of the cubic subproblem."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

from ancg_bridge import Problem, solve
from ancg_bridge.methods.paper.cubic_descent import descent_solver
from ancg_bridge.methods.paper.cubic_lanczos import lanczos_solver
from ancg_bridge.oracle import Curvature, Oracle

BASELINES = {
    "hncg": {"method": "hncg"},
    "acrn": {"method": "acrn", "max_inner": 3000},
    "lanczos": {"method": "acrn", "subsolver": "lanczos"},
}
each_baseline = pytest.mark.parametrize("baseline", BASELINES.values(), ids=BASELINES)


def scalar(f, slope, curvature, x0):
    return Problem(f, [x0], slope, hessian=lambda x: np.diag(curvature(x)))


def counted(h):
    problem = Problem(np.sum, np.zeros(len(h)), hessian=lambda _: h)
    return Curvature(Oracle(problem, 0, math.inf), problem.hessian(problem.x0))


@each_baseline
def test_rosenbrock_is_solved_downhill_with_no_point_evaluated_twice(baseline):
    seen = []

    def objective(x):
        seen.append(x.tobytes())
        return rosen(x)

    result = solve(Problem(objective, [-1.2, 1], rosen_der, hessian=rosen_hess), **baseline)
    assert result.success and result.x == pytest.approx(1, abs=1e-4)
    assert (np.diff([row.fun for row in result.history]) <= 0).all()
    assert result.nfev == len(seen) == len(set(seen))
    assert result.nhev == result.nit <= result.nsub


@each_baseline
def test_products_give_the_steps_of_the_matrix_and_are_counted(baseline):
    calls = []

    def hvp(x, v):
        calls.append(1)
        return rosen_hess_prod(x, v)

    x0, options = [0.5, -1, 1.5], baseline | {"max_iter": 2}
    free = solve(Problem(rosen, x0, rosen_der, hvp), **options)
    assembled = solve(Problem(rosen, x0, rosen_der, hessian=rosen_hess), **options)
    assert free.x == pytest.approx(assembled.x, rel=1e-8)
    assert free.nhvp == len(calls)


@each_baseline
def test_a_step_out_of_the_domain_is_shortened(baseline):
    problem = scalar(lambda x: x - np.log(x), lambda x: 1 - 1 / x, lambda x: x**-2, 10)
    assert solve(problem, **baseline).x == pytest.approx(1, abs=1e-4)


@each_baseline
def test_negative_curvature_is_followed(baseline):
    result = solve(scalar(np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x), 0.01), **baseline)
    assert result.fun == pytest.approx(-1)


@each_baseline
@pytest.mark.parametrize(
    ("problem", "gtol"),
    [
        (scalar(lambda x: x * x, lambda x: -2 * x, lambda x: 2 + 0 * x, 1), 1e-5),
        (scalar(lambda x: np.exp(x) - 3 * x, lambda x: np.exp(x) - 3 + 1e-20, np.exp, 0), 0),
        (scalar(lambda x: -x * x, lambda x: -2 * x, lambda x: -2 + 0 * x, 1), 1e-5),
        (scalar(lambda x: x, lambda x: 1 + 0 * x, lambda x: 0 * x, 1), 1e-5),
    ],
    ids=["wrong gradient", "gtol 0", "concave", "linear"],
)
def test_a_hopeless_solve_ends_without_success(baseline, problem, gtol):
    result = solve(problem, gtol=gtol, max_iter=300, **baseline)
    assert result.status in ("no_progress", "unbounded", "max_iter")
    assert result.fun <= problem.objective(problem.x0)


def test_hncg_damps_by_the_target_and_not_by_the_gradient():
    problem = scalar(lambda x: x * x / 2, lambda x: x, lambda x: 1 + 0 * x, 5)
    damping = math.sqrt(10 * 1e-3)
    expected = 5 - 5 / (1 + 2 * damping)
    assert solve(problem, "hncg", gtol=1e-3, max_iter=1).x == pytest.approx(expected)


def test_hncg_solves_again_with_a_larger_gamma_when_the_step_is_too_short():
    steep = scalar(lambda x: x + 1e6 * x**4, lambda x: 1 + 4e6 * x**3, lambda x: 12e6 * x * x, 0)
    result = solve(steep, "hncg", max_iter=1)
    assert result.nsub > 1 and result.fun < 0
    assert result.history[1].gamma == 10 * 2 ** (result.nsub - 1)


@pytest.mark.parametrize("subsolver", ["gradient", "lanczos"])
def test_acrn_takes_the_cubic_step_and_halves_its_weight(subsolver):
    # The model -6 s + s^2 / 2 + 10 s^3 / 6 is least at s = 1.
    problem = scalar(lambda x: x * x / 2 - 6 * x, lambda x: x - 6, lambda x: 1 + 0 * x, 0)
    result = solve(problem, "acrn", max_iter=1, subsolver=subsolver, accuracy=1e-9)
    assert result.x == pytest.approx(1) and result.history[1].gamma == 5


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([0.1, 1.0, 1e3]))
def test_lanczos_finds_the_global_minimiser_and_descent_a_stationary_point(seed, n, weight):
    """s is the global minimiser exactly when (H + shift I) s = -g and H + shift I >= 0."""
    random = np.random.default_rng(seed)
    h, g = random.standard_normal((n, n)), random.standard_normal(n)
    h = h + h.T
    exact = lanczos_solver(counted(h), g, 1e-9, n)(weight)
    descended = descent_solver(counted(h), g, 1e-9, 10**6, random)(weight)
    for s in (exact, descended):
        shifted = h + weight / 2 * np.linalg.norm(s) * np.eye(n)
        assert shifted @ s == pytest.approx(-g, abs=1e-7)
    assert np.linalg.eigvalsh(h)[0] + weight / 2 * np.linalg.norm(exact) >= -1e-9
    # From a random start, descent may end at the model's one other local minimiser.
    model = [
        g @ s + s @ h @ s / 2 + weight * np.linalg.norm(s) ** 3 / 6 for s in (exact, descended)
    ]
    assert model[0] <= model[1] + 1e-9 * abs(model[1])


def test_lanczos_reuses_its_products_for_a_larger_weight():
    hessian = counted(np.diag(np.linspace(1, 50, 200)))
    minimiser = lanczos_solver(hessian, np.ones(200), 1e-4, 200)
    minimiser(1.0)
    made = hessian.oracle.nhvp
    minimiser(2.0)
    assert hessian.oracle.nhvp == made < 60


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("hncg", "growth", 1),
        ("hncg", "target", 0),
        ("acrn", "subsolver", "newton"),
        ("acrn", "max_inner", 2.5),
        ("acrn", "seed", -1),
    ],
)
def test_a_bad_option_is_named(method, option, value):
    with pytest.raises(ValueError, match=option):
        solve(Problem(rosen, [0, 0]), method, **{option: value})
