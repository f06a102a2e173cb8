"""`minimize_ipopt`, against SciPy's SLSQP and solutions in closed form."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ancg_cyipopt import STATUS_MESSAGES, minimize_ipopt


def distance(x, centre, power=2):
    return np.sum((x - centre) ** power)


def slope(x, centre, power=2):
    return power * (x - centre) ** (power - 1)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(2, 6), st.sampled_from([0, 1, 2]), st.integers(0, 1000))
def test_a_point_is_projected_onto_a_ball_with_derivatives_of_any_order(n, order, seed):
    centre = np.random.default_rng(seed).uniform(1, 3, n)
    ball = {"type": "ineq", "fun": lambda x, r: r * r - x @ x, "kwargs": {"r": 1.0}, "tol": 1}
    derivatives = {}
    if order:
        derivatives["jac"], ball["jac"] = slope, lambda x, r: sp.coo_array([-2 * x])
    if order == 2:
        derivatives["hess"] = lambda x, centre, power: 2 * sp.eye_array(n).tocoo()
        ball["hess"] = lambda x, y, r: -2 * y[0] * sp.eye_array(n).tocoo()
    found = minimize_ipopt(
        distance, np.zeros(n), centre, {"power": 2}, constraints=ball, **derivatives
    )
    length = np.linalg.norm(centre)
    assert (found.success, found.status, found.message) == (True, 0, STATUS_MESSAGES[0])
    assert_allclose(found.x, centre / length, atol=1e-6)
    assert_allclose(found.info["mult_g"], [1 - length], rtol=1e-5)


def test_scipys_objects_and_functions_that_return_their_own_derivatives():
    bounds, x0 = [(None, 0.9), (-1e20, 2)], [0.0, 0.0]
    rows = [so.LinearConstraint([[1, 2]], ub=1.5), so.NonlinearConstraint(np.prod, -1e20, 0.2)]
    expected = so.minimize(so.rosen, x0, bounds=bounds, constraints=rows, tol=1e-12)
    pair = {"type": "ineq", "fun": lambda x: (0.2 - x[0] * x[1], -x[::-1]), "jac": True}
    for constraints in (rows, [rows[0], pair]):
        found = minimize_ipopt(
            lambda x: (so.rosen(x), so.rosen_der(x)), x0, jac=True, bounds=bounds,
            constraints=constraints,
        )  # fmt: skip
        assert found.success
        assert_allclose(found.x, expected.x, atol=1e-5)


def test_only_the_lower_triangle_of_a_hessian_is_read():
    whole, lower = (
        minimize_ipopt(so.rosen, [-1.2, 1], jac=so.rosen_der, hess=hess)
        for hess in (so.rosen_hess, lambda x: np.tril(so.rosen_hess(x)))
    )
    assert lower.success and lower.nit == whole.nit


def test_options_take_effect_and_are_left_as_they_were(capsys):
    options = {"maxiter": 2, "disp": 5, b"mu_strategy": b"adaptive", "eps": 1e-6}
    found = minimize_ipopt(so.rosen, [-1.2, 1], jac=so.rosen_der, options=options)
    assert (found.status, found.nit, found.success) == (-1, 2, False)
    assert "iter" in capsys.readouterr().out and len(options) == 4
    found = minimize_ipopt(np.sin, [1.0], jac=np.cos, options={"obj_scaling_factor": -1.0})
    assert found.fun == pytest.approx(1) and not capsys.readouterr().out


def test_a_method_hands_the_work_to_scipy():
    found = minimize_ipopt(distance, [0.0], (2.0,), {"power": 2}, "Nelder-Mead", bounds=[(0, 1)])
    assert "final_simplex" in found and found.x == pytest.approx(1)


def test_an_exception_in_a_function_reaches_the_caller():
    def objective(x):
        if x[0] > 0.5:
            raise ZeroDivisionError("mine")
        return (x[0] - 1) ** 2

    with pytest.raises(ZeroDivisionError, match="mine"):
        minimize_ipopt(objective, [0.0], jac=lambda x: 2 * (x - 1))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds must be"),
        ({"tol": -1}, "tol must be positive"),
        ({"options": "fast"}, "options must be a dictionary"),
        ({"jac": "given"}, "jac must be callable"),
        ({"jac": lambda x: x[:1]}, r"gradient has shape \(1,\)"),
        ({"constraints": {"type": "equal", "fun": np.sum}}, r"type of constraints\[0\]"),
    ],
)
def test_bad_input_is_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        minimize_ipopt(so.rosen, [0.0, 0.0], **keywords)
