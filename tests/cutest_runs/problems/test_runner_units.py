"""Random units, and the judge of answers that stop by their solver's own test."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ancg_cutest
import cutest_runs
from ancg_bridge import Problem, check_derivatives
from cutest_runs import Solver
from cutest_runs.cli import main
from cutest_runs.execution.measure import measure
from cutest_runs.problems import models
from cutest_runs.problems.units import Units, rescaled
from cutest_runs.settings import Settings

HS71 = np.array([1, 4.742999637, 3.821149984, 1.379408293])


def solve(problem, method, rescale):
    chosen = Settings(repeat_time=0, rescale=rescale)
    return measure(problem, Solver(method, label="solver"), chosen, lambda *_: None)


def disc():
    import casadi as ca

    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - ca.DM([2, 1])), "g": ca.sumsqr(x), "ubg": 1, "x0": [1, 0]}
    return models.as_problem(nlp, "disc")


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["HS71", "HS38", "PENALTY1"]))
def test_a_rescaled_problem_is_the_same_problem(seed, name):
    problem = ancg_cutest.load(name, {"N": 1000} if name == "PENALTY1" else {})
    units = Units.random(problem, seed)
    other = rescaled(problem, units)
    assert 1e-6 <= units.f <= 1e6
    assert (abs(np.log10([*units.x, *units.c])) < 4.01).all()
    assert other.objective(other.x0) == pytest.approx(units.f * problem.objective(problem.x0))
    assert (units.point(other.lower) >= problem.lower).all()
    assert (units.point(other.upper) <= problem.upper).all()
    v = np.cos(np.arange(problem.n)) / units.x
    change = other.gradient(other.x0 + 1e-5 * v) - other.gradient(other.x0 - 1e-5 * v)
    for product in other.hessian(other.x0).dot(v), other.hvp(other.x0, v):
        error = np.linalg.norm((product - change / 2e-5) / units.x)
        assert error <= 1e-5 * np.linalg.norm(product / units.x)


def test_the_derivatives_of_rescaled_constraints():
    units = Units(7.0, np.array([2, 0.5, 3, 1.0]), np.array([5, 0.1]))
    assert check_derivatives(rescaled(ancg_cutest.load("HS71"), units)).ok


@pytest.mark.parametrize("load", [lambda: ancg_cutest.load("HS71"), disc])
def test_ipopts_symbolic_derivatives_are_rescaled_alike(load):
    problem = load()
    units = Units(7.0, np.arange(1.0, problem.n + 1), np.arange(3.0, problem.m + 3))
    other = rescaled(problem, units)
    assert other.source is not None
    symbolic = solve(other, "ipopt", None)["history"]["fun"]
    other.source = None
    assert solve(other, "ipopt", None)["history"]["fun"] == pytest.approx(symbolic, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "x", "solved", "false"),
    [
        ("ROSENBR", [1, 1], True, False),
        ("ROSENBR", [1, 1 + 1e-6], True, False),  # the gradient is 4e-4, and f is 1e-10
        ("ROSENBR", [1, 1.001], False, False),
        ("ROSENBR", [0.9, 0.81], False, True),
        ("ROSENBR", [np.nan, 1], False, True),
        ("HS71", HS71, True, False),
        ("HS71", HS71 + np.array([0, 1e-4, 0, 0]), False, False),
        ("HS71", [1, 5, 5, 1], False, True),  # the start, which is infeasible and lower
        ("HS21", [10, 0], False, True),  # feasible, and 1 above the minimum
    ],
)
def test_answers_are_judged_in_the_original_units(name, x, solved, false):
    problem = ancg_cutest.load(name)

    def claims(_):
        return {"x": x / Units.random(problem, 3).x, "success": True}

    claims.kinds = ["unconstrained", "constrained"]
    record = solve(problem, claims, 3)
    assert (record["solved"], record["false_success"]) == (solved, false)


def test_a_worse_local_minimum_is_no_false_success():
    wells = Problem(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 2, [2.0], lambda x: 4 * x**3 - 4 * x + 0.5
    )
    x = (max(np.roots([4, 0, -4, 0.5])) + 1e-4) / Units.random(wells, 0).x
    record = solve(wells, lambda _: {"x": x, "success": True}, 0)
    assert record["gnorm"] > 1e-4
    assert (record["solved"], record["false_success"]) == (True, False)


def test_a_wrong_point_is_a_false_success_only_if_claimed():
    problem = ancg_cutest.load("ROSENBR")
    for success in (True, False):
        record = solve(problem, lambda p, success=success: {"x": p.x0, "success": success}, None)
        assert (record["claimed"], record["false_success"]) == (success, success)


def test_a_large_matrix_free_problem_is_judged_without_its_hessian():
    products = []
    bowl = Problem(
        lambda x: x @ x, np.ones(3000), lambda x: 2 * x, lambda x, v: products.append(1) or 2 * v
    )
    assert solve(bowl, lambda p: {"x": p.x0, "success": True}, None)["false_success"]
    assert len(products) < 1000


def test_in_random_units_a_solver_keeps_its_own_tolerance():
    seen = set()
    solve(ancg_cutest.load("ROSENBR"), lambda p, gtol="own": seen.add(gtol) or p.x0, 1)
    assert seen == {"own"}


def test_random_units_do_not_mix_with_natural_ones(project, capsys):
    words = ["run", "--problems", "HS21", "--solvers", "ipopt,slsqp", "--no-report"]
    assert main([*words, "--rescale", "0"]) == 0
    folder = project / "results" / "problems-rescale0"
    table = cutest_runs.read_results(folder)
    assert table.claimed.notna().all()
    assert table.fun[0] == pytest.approx(-99.96, abs=1e-2)
    # A folder from before this setting has no key for it.
    metadata = cutest_runs.read_metadata(folder)
    del metadata["settings"]["rescale"]
    (folder / "run.json").write_text(json.dumps(metadata))
    assert main([*words, "--rescale", "0", "--out", str(folder)]) == 2
    assert "'rescale' was None and is now 0" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "optimum"), [("ANTWERP", 3245.2406), ("PALMER7A", 10.33486)])
def test_a_token_start_or_a_long_valley_is_no_solution(name, optimum):
    """One has a variable that starts at 1e-8, and the other gains little beside its first fall."""
    record = solve(ancg_cutest.load(name), "ancg-plus", rescale=1)
    assert record["fun"] == pytest.approx(optimum, rel=1e-5)
