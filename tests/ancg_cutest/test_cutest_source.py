"""What IPOPT is given for a built-in problem."""

import casadi as ca
import numpy as np
import pytest

import ancg_cutest

QUIET = {
    "print_time": False,
    "ipopt": {"print_level": 0, "sb": "yes", "nlp_scaling_method": "none"},
}


@pytest.mark.parametrize(
    ("name", "params", "optimum"),
    [
        ("HS71", {}, 17.0140173),
        ("HS118", {}, 664.82045),
        ("HS101", {}, 1809.76476),
        ("PENALTY1", {"N": 100}, 9.02490e-4),
        ("GAUSS1LS", {}, 1315.8222432),
    ],
)
def test_ipopt_finds_the_published_optimum(name, params, optimum):
    problem = ancg_cutest.load(name, params)
    nlp, options = problem.source.nlpsol_arguments()
    limits = {"lbx": problem.lower, "ubx": problem.upper}
    if problem.m:
        limits |= {"lbg": problem.constraints.lower, "ubg": problem.constraints.upper}
    solver = ca.nlpsol("S", "ipopt", nlp, options | QUIET)
    solution = solver(x0=problem.x0, **limits)
    assert solver.stats()["success"]
    assert float(solution["f"]) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "params"),
    [("HS100", {}), ("STNQP1", {}), ("POWER", {"N": 60}), ("GAUSS1LS", {}), ("ARGLINA", {"N": 20})],
)
def test_supplied_derivatives_are_those_that_casadi_would_derive(name, params):
    problem = ancg_cutest.load(name, params)
    nlp, options = problem.source.nlpsol_arguments()
    x, f, g = nlp["x"], nlp["f"], nlp.get("g", ca.MX(0, 1))
    y = ca.DM(np.cos(np.arange(problem.m)))
    derived = [ca.gradient(f, x), ca.jacobian(g, x), ca.triu(ca.hessian(0.3 * f + g.T @ y, x)[0])]
    point = problem.x0 + 0.1
    gradient, jacobian, hessian = ca.Function("derived", [x], derived)(point)
    pairs = [
        (options["grad_f"](point, [])[1], gradient),
        (options["hess_lag"](point, [], 0.3, y), hessian),
    ]
    if problem.m:
        pairs.append((options["jac_g"](point, [])[1], jacobian))
    for ours, expected in pairs:
        scale = abs(expected.full()).max()
        np.testing.assert_allclose(ours.full(), expected.full(), atol=1e-10 * scale)


def test_expression_is_plain_sx():
    x, f = ancg_cutest.load("ARWHEAD", {"N": 1000}).source.expression()
    assert isinstance(f, ca.SX)
    function = ca.Function("f", [x], [f])
    assert not function.find_functions()
    assert float(function(np.ones(1000))) == 2997
