"""The Hessian from differences of first derivatives, against CasADi's exact one."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ancg_casadi


def chain(n, unit=1.0):
    """A duration that multiplies every stage gives the Hessian one dense row."""
    x = ca.SX.sym("x", n)
    z = x / unit
    g = z[2:] - z[1:-1] - z[0] * ca.sin(z[1:-1]) / n
    return x, z[0] ** 2 + ca.sum1(ca.cosh(z[1:] - 1)), g


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(4, 30), st.integers(-9, 5), st.integers(0, 1000))
def test_it_matches_the_exact_hessian_in_any_units(n, power, seed):
    rng, unit = np.random.default_rng(seed), 10.0**power
    x, f, g = chain(n, unit)
    at, y = unit * rng.uniform(0.5, 2, n), rng.normal(size=n - 2)
    problem = ancg_casadi.problem(x, f, at, g=g, lbg=0, ubg=0, hessian="limited-memory")
    exact = ca.Function("exact", [x], [ca.hessian(f + ca.dot(y, g), x)[0]])(at).full()
    found = problem.constraints.hessian(at, y).toarray()
    assert_allclose(found * unit**2, exact * unit**2, rtol=0.05, atol=0.02)


def test_it_stays_within_the_bounds_and_is_not_misled_by_a_start_near_zero():
    x = ca.SX.sym("x", 4)
    f = x[0] ** 2.5 + x[0] ** 2 + (1 - x[1]) ** 2.5 + x[2] ** 3 + (x[3] - 1) ** 2
    at, bounds = np.array([0, 1, 2, 1e-17]), {"lbx": [0, 0, 2, -1], "ubx": [1, 1, 2, 1]}
    problem = ancg_casadi.problem(x, f, at, g=ca.sum1(x), ubg=9, hessian="limited-memory", **bounds)
    found = problem.constraints.hessian(at, np.ones(1)).toarray()
    assert_allclose(found, np.diag([2, 0, 0, 2]), atol=0.01)


@pytest.mark.parametrize("own_jacobian", [False, True])
def test_a_long_horizon_takes_about_as_many_steps_as_with_exact_derivatives(own_jacobian):
    x, f, g = chain(400)
    options = {"hessian": "limited-memory"}
    if own_jacobian:
        options["jac_g"] = ca.Function("jac_g", [x, ca.SX(0, 1)], [g, ca.jacobian(g, x)])
    exact, differenced = (
        ancg_casadi.nlpsol("S", "ancg-plus", {"x": x, "f": f, "g": g}, o) for o in ({}, options)
    )
    expected, found = (s(x0=0.5, lbx=0.2, lbg=0, ubg=0)["x"] for s in (exact, differenced))
    assert_allclose(found, expected, atol=1e-6)
    assert differenced.stats()["iter_count"] <= exact.stats()["iter_count"] + 2


@pytest.mark.parametrize("curvature", ["differences", "quasi-newton"])
def test_the_option_curvature_reaches_the_solver(curvature):
    x, f, g = chain(40)
    exact, other = (
        ancg_casadi.nlpsol("S", "ancg-plus", {"x": x, "f": f, "g": g}, options)
        for options in ({}, {"curvature": curvature})
    )
    expected, found = (s(x0=0.5, lbx=0.2, lbg=0, ubg=0)["x"] for s in (exact, other))
    assert_allclose(found, expected, atol=1e-6)
    assert exact.stats()["n_call_nlp_hess_l"] > other.stats()["n_call_nlp_hess_l"] == 0
