"""`solve_opti` against `opti.solve()` with IPOPT."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ancg_casadi import solve_opti


def stack():
    opti = ca.Opti()
    x, y, p = opti.variable(2), opti.variable(), opti.parameter()
    opti.set_value(p, 0.5)
    opti.minimize(ca.sumsqr(x - ca.DM([3, -2])) + (y - 1) ** 2)
    exact = {"tol": 1e-11, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"} | exact)
    return opti, x, y, p


def assert_as_ipopt(opti, *expressions):
    ours, theirs = solve_opti(opti), opti.solve()
    assert ours.stats()["return_status"] == "Solve_Succeeded"
    for expression in (opti.x, opti.f, opti.lam_g, *expressions):
        value, expected = ours.value(expression), theirs.value(expression)
        assert type(value) is type(expected)
        assert_allclose(value, expected, atol=2e-6, rtol=1e-6, strict=True)
    return ours


FORMS = {
    "upper": lambda o, x, y, p: x <= p,
    "lower": lambda o, x, y, p: x >= p,
    "negated": lambda o, x, y, p: -x >= 0,
    "scaled by a parameter": lambda o, x, y, p: -p * x[0] + 1 >= 0,
    "fixed": lambda o, x, y, p: x == p,
    "fixed, turned round": lambda o, x, y, p: p == 2 * y + 5,
    "bounded": lambda o, x, y, p: o.bounded(-p, x, p),
    "bounded downwards": lambda o, x, y, p: (p >= x) >= -p,
    "bounded nonlinear": lambda o, x, y, p: o.bounded(1, ca.sumsqr(x), 2),
    "nonlinear equality": lambda o, x, y, p: ca.sumsqr(x) == 1,
    "variables on both sides": lambda o, x, y, p: x[0] <= y,
    "equality of variables": lambda o, x, y, p: x == y,
    "chain": lambda o, x, y, p: o.bounded(x[0], y, x[1] + 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_duals_of_every_form(form):
    opti, x, y, p = stack()
    constraint = FORMS[form](opti, x, y, p)
    opti.subject_to(constraint)
    solution = assert_as_ipopt(opti, opti.dual(constraint))
    assert np.abs(solution.value(opti.dual(constraint))).max() > 0.1


def test_matrices_parameters_and_scaling():
    opti, x, y, _ = stack()
    matrix, target = opti.variable(2, 3), opti.parameter(2, 3)
    opti.set_value(target, np.arange(1, 7).reshape(2, 3))
    opti.set_linear_scale(matrix, 100, 2)
    opti.minimize(opti.f + ca.sumsqr(matrix - target), 7)
    opti.subject_to(ca.sumsqr(matrix) <= 50, 30)
    opti.subject_to(matrix[1, 2] <= 3, 4)
    opti.subject_to(matrix[:, 0] == x * y)
    assert_as_ipopt(opti, matrix, target, matrix @ target.T)


def test_initial_values_choose_the_minimum():
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize((x**2 - 1) ** 2)
    for start in (-0.5, 0.5):
        opti.set_initial(x, start)
        assert solve_opti(opti).value(x) == pytest.approx(2 * start)


def test_solving_again_follows_changes_and_keeps_old_solutions():
    opti, x, y, p = stack()
    opti.subject_to([x[0] <= p, x[1] + y == p])
    first = solve_opti(opti)
    built = opti._ancg_built
    opti.set_value(p, 1.5)
    opti.set_initial(first.value_variables())
    opti.set_initial(opti.lam_g, first.value(opti.lam_g))
    assert solve_opti(opti, {"max_iter": 100}).value(x[0]) == 1.5
    assert opti._ancg_built is built
    assert (first.value(x[0]), first.value(p), opti.value(x[0])) == (0.5, 0.5, 1.5)

    opti.subject_to(y <= 0)
    assert_as_ipopt(opti)
    opti.minimize(ca.sumsqr(x) + y**2)
    opti.solve()  # Another solver has seen the change first.
    assert_as_ipopt(opti)


def test_a_failure_raises_and_leaves_its_point():
    opti, x, _, _ = stack()
    opti.subject_to(ca.sumsqr(x) <= -1)
    with pytest.raises(RuntimeError, match=r"infeasible.*test_casadi_opti\.py"):
        solve_opti(opti)
    assert_allclose(opti.debug.value(x), 0, atol=1e-2)
    assert not solve_opti(opti, {"error_on_fail": False}).stats()["success"]


def test_the_callback_sees_each_iterate():
    opti, _, y, _ = stack()
    seen = []
    opti.callback(lambda i: seen.append((i, opti.debug.value(y))))
    solution = solve_opti(opti)
    assert seen[-1] == (solution.stats()["iter_count"], solution.value(y))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda o, x: o.set_domain(x, "integer"), "integer variables"),
        (lambda o, x: o.subject_to(x[0] <= o.parameter()), "parameter has no value"),
        (lambda o, x: o.subject_to(x @ x.T >= 0), "matrix inequalities"),
        (lambda o, x: o.subject_to(o.bounded(2, x, 1)), "crossed bounds"),
    ],
)
def test_bad_models_are_named(spoil, message):
    opti, x, _, _ = stack()
    solve_opti(opti)
    spoil(opti, x)
    for _ in range(2):
        with pytest.raises(ValueError, match=message):
            solve_opti(opti)


def test_a_stack_with_no_objective():
    opti = ca.Opti()
    x = opti.variable()
    opti.subject_to(x**3 + x == 10)
    assert solve_opti(opti).value(x) == pytest.approx(2)


def test_matrix_products_that_stay_mx():
    rng = np.random.default_rng(0)
    features, labels = rng.standard_normal((1000, 30)), rng.choice([-1.0, 1.0], 1000)
    opti, *_ = stack()
    weights = opti.variable(30)
    opti.minimize(ca.sum1(ca.log(1 + ca.exp(-labels * (features @ weights)))))
    opti.subject_to([weights >= 0, ca.sumsqr(weights) <= 0.01])
    assert_as_ipopt(opti)
    assert isinstance(opti._ancg_built.program.model.symbols.x, ca.MX)
