"""Problems that are undefined, unbounded, noisy or wrong, and solves that are cut short."""

import math
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from ancg_bridge import Problem, minimize, solve

both_paths = pytest.mark.parametrize("assembled", [True, False])


@pytest.mark.parametrize(
    "log", [np.log, lambda x: math.log(x[0]), lambda x: np.log(x) if x[0] > 0 else -np.inf]
)
def test_a_trial_point_outside_the_domain_shortens_the_step(separable, method, log):
    problem = separable(lambda x: x - log(x), lambda x: 1 - 1 / x, lambda x: x**-2, [10.0])
    result = solve(problem, method)
    assert result.success and result.x == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("part", "named"),
    [
        ("x0", "x0 is"),
        ("objective", "objective"),
        ("gradient", "gradient"),
        ("hvp", "Hessian product"),
        ("hessian", "Hessian"),
    ],
)
def test_a_value_that_is_not_finite_is_named_at_once(method, part, named, bad):
    good = {"objective": rosen, "x0": [-1.2, 1], "gradient": rosen_der}
    broken = {
        "x0": [bad, 1],
        "objective": lambda x: bad,
        "gradient": lambda x: [1, bad],
        "hvp": lambda x, v: [bad, 1],
        "hessian": lambda x: [[bad, 0], [0, 1]],
    }
    result = solve(Problem(**good | {part: broken[part]}), method)
    assert (result.status, result.nit) == ("not_finite", 0)
    assert named in result.message


@both_paths
def test_a_decrease_below_the_rounding_of_f(separable, method, assembled):
    problem = separable(
        lambda x: 1e16 + (x - 1) ** 4,
        lambda x: 4 * (x - 1) ** 3,
        lambda x: 12 * (x - 1) ** 2,
        [0.0],
        assembled,
    )
    result = solve(problem, method)
    assert result.status in (
        ["converged"] if method == "ancg-plus" else ["converged", "no_progress"]
    )
    assert result.nfev < 5000


@both_paths
def test_tiny_curvature_is_not_cut_off(separable, assembled):
    problem = separable(lambda x: 1e-8 * x**2, lambda x: 2e-8 * x, lambda x: 2e-8, [1.0], assembled)
    result = solve(problem, gtol=1e-14)
    assert result.success and abs(result.x[0]) < 1e-6


@both_paths
@pytest.mark.parametrize(
    "f", [(lambda x: -(x**2), lambda x: -2 * x, lambda x: -2), (np.sum, np.ones_like, lambda x: 0)]
)
def test_an_unbounded_problem_is_never_a_success(separable, method, f, assembled):
    result = solve(separable(*f, [1.0], assembled), method, max_iter=200)
    assert result.status in (["unbounded"] if method == "ancg-plus" else ["unbounded", "max_iter"])


@pytest.mark.parametrize(
    "wrong",
    [
        {"gradient": lambda x: -2 * x},
        {"gradient": lambda x: 2 * x + [5, -3]},
        {"hvp": lambda x, v: np.array([[1, 10], [-10, 1]]) @ v},
        {"hessian": lambda x: [[1, 10], [-10, 1]]},
    ],
)
def test_wrong_derivatives_point_to_the_checker(method, wrong):
    problem = Problem(lambda x: x @ x, [1.0, 2.0], **{"gradient": lambda x: 2 * x} | wrong)
    result = solve(problem, method, max_iter=300)
    if method == "ancg-plus" and "hvp" in wrong:
        # Its damping rises until the steps follow the gradient, which is right.
        assert result.success and result.x == pytest.approx(0, abs=1e-8)
        return
    assert not result.success
    assert "check_derivatives" in result.message


@both_paths
def test_a_tolerance_of_zero_ends_at_the_best_point(quartic, method, assembled):
    rng = np.random.default_rng(1)
    a = rng.normal(size=(12, 12))
    problem = quartic(a @ a.T + np.eye(12), rng.normal(size=12), np.ones(12), assembled=assembled)
    result = solve(problem, method, gtol=0)
    assert result.status == "no_progress" and "no further progress" in result.message
    assert result.gnorm < 1e-6
    assert result.fun <= min(row.fun for row in result.history) + 1e-14


@pytest.mark.parametrize(
    "given",
    [
        {"jac": rosen_der, "hess": rosen_hess},
        *(
            {"jac": rosen_der, "hess": lambda x, form=form: form(rosen_hess(x))}
            for form in (
                *(sp.csr_matrix, sp.csc_array, sp.coo_array, sp.dia_array),
                *(sp.lil_array, sp.dok_array, sp.bsr_array, aslinearoperator),
            )
        ),
        {"jac": rosen_der, "hessp": rosen_hess_prod},
        {"jac": rosen_der},
        {"jac": True},
        {"hess": rosen_hess},
        {},
    ],
)
@pytest.mark.parametrize("name", ["ancg-plus", "ancg"])
def test_derivatives_in_every_form(given, name):
    fun = (lambda x: (rosen(x), rosen_der(x))) if given.get("jac") is True else rosen
    result = minimize(fun, [0.5, 0.0, 1.0], method=name, **given)
    assert result.success and result.x == pytest.approx(np.ones(3), abs=1e-4)


@pytest.mark.parametrize(
    "x0", [[-1, 2], np.array([-1, 2]), np.array([-1.0, 9, 2, 9])[::2], np.float32([[-1], [2]])]
)
def test_any_kind_of_start_gives_the_same_result_and_is_untouched(rosenbrock, method, x0):
    before = np.array(x0)
    clean = solve(rosenbrock(), method, np.array([-1.0, 2.0]), max_iter=20)
    assert np.array_equal(solve(rosenbrock(), method, x0, max_iter=20).x, clean.x)
    assert np.array_equal(x0, before)


def test_a_scalar_start():
    assert minimize(lambda x: (x - 2) ** 2, 0).x == pytest.approx([2])


@both_paths
def test_callables_that_reuse_buffers_and_write_to_x(rosenbrock, method, assembled):
    def careless(function, shape):
        out = np.empty(shape)

        def call(*vectors):
            out[...] = function(*vectors)
            for vector in vectors:
                vector[:] = np.nan
            return out

        return call

    second = {"hvp": careless(rosen_hess_prod, 2)}
    if assembled:
        second = {"hessian": careless(rosen_hess, (2, 2))}
    problem = Problem(careless(rosen, ()), [-1.2, 1], careless(rosen_der, 2), **second)
    clean = solve(rosenbrock(2, assembled), method, max_iter=2)
    assert np.array_equal(solve(problem, method, max_iter=2).x, clean.x)


@both_paths
@pytest.mark.parametrize("where", ["objective", "gradient", "second"])
def test_ctrl_c_keeps_the_best_point(rosenbrock, method, assembled, where):
    problem, calls = rosenbrock(2, assembled), []
    name = where if where != "second" else "hessian" if assembled else "hvp"
    function = getattr(problem, name)

    def interrupted(*vectors):
        calls.append(None)
        if len(calls) == 9:
            raise KeyboardInterrupt
        return function(*vectors)

    setattr(problem, name, interrupted)
    result = solve(problem, method)
    assert (result.status, len(calls)) == ("interrupted", 9)
    assert result.fun == rosen(result.x) == min(row.fun for row in result.history)


def test_the_users_own_exception_reaches_them(method):
    def objective(x):
        return rosen(x) if x[0] == -1.2 else {}["mistake"]

    with pytest.raises(KeyError, match="mistake"):
        solve(Problem(objective, [-1.2, 1], rosen_der, hessian=rosen_hess), method)


def test_a_callback_can_stop_the_solve(rosenbrock, method):
    seen = []

    def callback(progress):
        seen.append(progress.x.copy())
        progress.x[:] = np.nan
        if progress.nit == 3:
            raise StopIteration

    result = solve(rosenbrock(), method, callback=callback)
    assert (result.status, result.nit) == ("stopped", 3)
    assert np.array_equal(result.x, seen[-1])


def test_the_time_limit_acts_inside_cg(quartic, method):
    """The third product uses up all the time, and no fourth one follows."""
    a = sp.diags_array(np.geomspace(1, 1e8, 400))
    problem = quartic(a, np.full(400, 1e-3), np.zeros(400), assembled=False)
    product, calls = problem.hvp, []

    def slow(x, v):
        calls.append(None)
        time.sleep(0.5 if len(calls) == 3 else 0)
        return product(x, v)

    problem.hvp = slow
    result = solve(problem, method, max_time=0.5)
    assert result.status == "max_time" and len(calls) <= 3
    assert result.fun <= 0


@pytest.mark.parametrize("limit", [0, 1, 7])
def test_the_iteration_limit(rosenbrock, method, limit):
    result = solve(rosenbrock(), method, max_iter=limit)
    assert (result.status, result.nit, result.success) == ("max_iter", limit, False)
