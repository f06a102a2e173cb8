"""Bounds and constraints, against known optima and the KKT conditions."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ancg_bridge import Constraints, Problem, minimize, scipy_method, solve

seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@seeded
@given(seed=st.integers(0, 2**32), n=st.integers(1, 60), assembled=st.booleans())
def test_bounded_least_squares_agree_with_scipy(quartic, seed, n, assembled):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(n + 3, n)), 3 * rng.normal(size=n + 3)
    lower = np.where(rng.random(n) < 0.7, -rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.7, rng.random(n), np.inf)
    problem = quartic(a.T @ a, a.T @ b, rng.normal(size=n), 0, assembled, lower=lower, upper=upper)
    result = solve(problem, gtol=1e-8)
    assert result.success
    assert result.x == pytest.approx(so.lsq_linear(a, b, (lower, upper), "bvls").x, abs=1e-6)
    assert result.jac + result.bound_multipliers == pytest.approx(0, abs=1e-8)


@seeded
@given(seed=st.integers(0, 2**32), derivatives=st.integers(0, 2))
def test_nothing_is_evaluated_outside_the_box(seed, derivatives):
    rng = np.random.default_rng(seed)
    lower = rng.uniform(-2, 1, 4)
    upper = lower + rng.choice([0, 1e-7, 0.5, 3], 4)

    def inside(function):
        def call(x):
            assert (lower <= x).all() and (x <= upper).all()
            return function(x)

        return call

    known = {"jac": inside(so.rosen_der), "hess": inside(so.rosen_hess)}
    given = dict(list(known.items())[:derivatives])
    bounds = so.Bounds(lower, upper)
    result = minimize(inside(so.rosen), rng.normal(0, 3, 4), bounds=bounds, tol=1e-4, **given)
    step = result.x - np.clip(result.x - so.rosen_der(result.x), lower, upper)
    assert result.success and np.linalg.norm(step) < 2e-4


def test_a_start_on_a_bound_where_f_is_not_defined(separable):
    entropy = (lambda x: x * np.log(x), lambda x: np.log(x) + 1, lambda x: 1 / x)
    assert solve(separable(*entropy, [0.0, 5.0], lower=0)).x == pytest.approx(1 / np.e, abs=1e-5)


@pytest.mark.parametrize("assembled", [True, False])
def test_bounds_on_which_only_the_hessian_is_infinite(separable, assembled):
    b = np.array([3, 3, -1])
    power = (lambda x: x**1.5 - b * x, lambda x: 1.5 * x**0.5 - b, lambda x: 0.75 / x**0.5)
    result = solve(separable(*power, [0.0, 1.0, 1.0], assembled, lower=0))
    assert result.success and result.x == pytest.approx([4, 4, 0], abs=1e-4)


@seeded
@given(seed=st.integers(0, 2**32), second=st.sampled_from(["hessian", "hvp", None]))
def test_convex_programs_built_around_a_known_kkt_point(quartic, seed, second):
    rng = np.random.default_rng(seed)
    root, jacobian, x = rng.normal(size=(8, 8)), rng.normal(size=(5, 8)), rng.normal(size=8)
    a = root @ root.T + np.eye(8)
    # An equality, an active upper and an active lower side, and two inactive rows.
    y = rng.uniform(0.5, 2, 5) * [rng.choice([-1, 1]), 1, -1, 0, 0]
    c = jacobian @ x
    seconds = {"hessian": lambda x, y: a, "hvp": lambda x, y, v: a @ v}
    constraints = Constraints(
        lambda x: jacobian @ x,
        c - [0, np.inf, 0, 1, np.inf],
        c + np.array([0, 0, 2, 1, 1]),
        lambda x: jacobian,
        **({second: seconds[second]} if second else {}),
    )
    problem = quartic(a, a @ x + jacobian.T @ y, np.zeros(8), 0, constraints=constraints)
    result = solve(problem, gtol=1e-8)
    assert result.success
    assert result.x == pytest.approx(x, abs=1e-6)
    assert result.multipliers == pytest.approx(y, abs=1e-5)


def hs71(scale=1.0):
    constraints = Constraints(
        lambda x: [scale * x.prod(), x @ x],
        [25 * scale, 40],
        [np.inf, 40],
        lambda x: [scale * x.prod() / x, 2 * x],
    )
    return Problem(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        lambda x: x[0] * x[3] * np.r_[1, 1, 1, 0] + [x[3] * x[:3].sum(), 0, 1, x[0] * x[:3].sum()],
        lower=1,
        upper=5,
        constraints=constraints,
    )


@pytest.mark.parametrize("scale", [1.0, 1e5])
def test_hock_schittkowski_71(scale):
    result = solve(hs71(scale))
    assert result.success and result.fun == pytest.approx(17.0140173, abs=1e-4)
    assert result.multipliers * [scale, 1] == pytest.approx([-0.55229366, 0.16146857], abs=1e-4)
    assert result.bound_multipliers == pytest.approx([-1.08787123, 0, 0, 0], abs=1e-4)


def test_a_warm_start_at_the_solution_takes_no_step():
    cold = solve(hs71())
    warm = solve(hs71(), x0=cold.x, multipliers=cold.multipliers)
    assert (warm.success, warm.nit) == (True, 0)


def test_a_start_where_the_constraint_gradient_vanishes():
    circle = Constraints(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    result = solve(Problem(lambda x: x**2 @ [1, 2], [0, 0], constraints=circle))
    assert result.success and result.fun == pytest.approx(1, abs=1e-4)


def test_an_infeasible_model_names_its_worst_constraints():
    constraints = Constraints(
        lambda x: [x @ x, x[0], x[1]], [0, 3, -9], [1, 9, 9], names=["disc", "far", "harmless"]
    )
    result = solve(Problem(np.sum, [0.5, 0.5], constraints=constraints))
    assert result.status == "infeasible" and result.violation > 0.1
    assert "far" in result.message and "disc" in result.message
    assert "harmless" not in result.message


def test_an_unbounded_constrained_model():
    line = Constraints(lambda x: x[0] - x[1], 0, 0, lambda x: [1, -1])
    result = solve(Problem(np.sum, [0, 0], np.ones_like, constraints=line))
    assert result.status == "unbounded"


@pytest.mark.parametrize("name", ["ancg", "ancg-holder", "hncg", "acrn"])
def test_the_papers_methods_refuse_bounds_and_constraints(rosenbrock, name):
    for extra in ({"lower": 0}, {"constraints": Constraints(np.sum, 0, 1)}):
        with pytest.raises(ValueError, match="ancg-plus"):
            solve(rosenbrock(**extra), name)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x: 1 - x.sum()},
        [{"type": "eq", "fun": lambda x, b: x.sum() - b, "jac": lambda x, b: [1, 1], "args": (1,)}],
        so.LinearConstraint([1, 1], ub=1),
        so.LinearConstraint(sp.csr_array([[1, 1], [1, 0]]), -5, [1, 5]),
        so.NonlinearConstraint(np.sum, -np.inf, 1),
        so.NonlinearConstraint(
            lambda x: x.sum() ** 3,
            -np.inf,
            1,
            jac=lambda x: 3 * x.sum() ** 2 * np.ones((1, 2)),
            hess=lambda x, v: 6 * v[0] * x.sum() * np.ones((2, 2)),
        ),
        (so.LinearConstraint([1, 1], ub=1), {"type": "ineq", "fun": lambda x: x + 5}),
    ],
)
@pytest.mark.parametrize("bounds", [so.Bounds(-3, [0.75, np.inf]), [(None, 0.75), (-3, None)]])
def test_scipys_forms(constraints, bounds):
    """The point nearest to (2, 1) with x + y <= 1 and x <= 3/4."""
    result = so.minimize(
        lambda x: (x - [2, 1]) @ (x - [2, 1]),
        [0.0, 0.5],
        method=scipy_method,
        jac=lambda x: 2 * (x - [2, 1]),
        hess=lambda x: 2 * np.eye(2),
        bounds=bounds,
        constraints=constraints,
    )
    assert result.success and result.x == pytest.approx([0.75, 0.25], abs=1e-4)
