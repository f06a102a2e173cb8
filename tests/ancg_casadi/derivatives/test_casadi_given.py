"""The user's own grad_f, jac_g and hess_lag, and models without second derivatives."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ancg_casadi.derivatives.model import Model
from ancg_casadi.derivatives.symbols import symbols

X, P, LAM_F, LAM_G = (
    ca.SX.sym(name, size) for name, size in zip("xpwy", (2, 1, 1, 2), strict=True)
)
F, G = ca.sumsqr(X - P), ca.vertcat(X[0], X[0] * X[1])
AT = np.array([2.0, 3.0])


def problem_of(model):
    model.parameters[:] = 5
    free = np.full(2, np.inf)
    return model.problem(AT, -free, free, np.zeros(model.m), np.ones(model.m), "test")


def marked(triangle):
    """Functions that differ from the true derivatives, so that their use shows."""
    hessian = ca.blockcat(LAM_F * P, 7 * LAM_G[1], 7 * LAM_G[1], X[1])
    return {
        "grad_f": ca.Function("grad_f", [X, P], [F, ca.vertcat(ca.SX(1, 1), P * X[0])]),
        "jac_g": ca.Function("jac_g", [X, P], [G, ca.blockcat(1, ca.SX(1, 1), P, X[1])]),
        "hess_lag": ca.Function("hess_lag", [X, P, LAM_F, LAM_G], [triangle(hessian)]),
    }


@pytest.mark.parametrize("triangle", [ca.triu, ca.tril, ca.densify])
def test_given_derivatives_are_used(triangle):
    problem = problem_of(Model(symbols(X, F, P, G), given=marked(triangle)))
    c, y = problem.constraints, np.array([9.0, 2.0])
    assert_allclose(problem.gradient(AT), [0, 10])
    assert_allclose(c.jacobian(AT).toarray(), [[1, 0], [5, 3]])
    assert_allclose(c.hessian(AT, y).toarray(), [[5, 14], [14, 3]])
    assert_allclose(c.hvp(AT, y, np.array([1.0, 0])), [5, 14])


def test_given_derivatives_follow_a_choice_of_rows():
    model = Model(symbols(X, F, P, G), given=marked(ca.triu))
    c = problem_of(model.with_rows(np.array([1]))).constraints
    assert_allclose(c.jacobian(AT).toarray(), [[5, 3]])
    assert_allclose(c.hessian(AT, np.array([2.0])).toarray(), [[5, 14], [14, 3]])
    unconstrained = problem_of(model.with_rows(np.array([], dtype=int)))
    assert_allclose(unconstrained.hessian(AT).toarray(), [[5, 0], [0, 3]])


def test_a_derivative_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"jac_g must map \(x, p\) to \(g, Jacobian\)"):
        Model(symbols(X, F, P, G), given={"jac_g": marked(ca.triu)["grad_f"]})
    with pytest.raises(TypeError, match=r"hess_lag must be a casadi\.Function"):
        Model(symbols(X, F, P, G), given={"hess_lag": np.eye(2)})


def test_limited_memory_differences_the_first_derivatives():
    given = {"hess_lag": marked(ca.triu)["hess_lag"]}
    constraints = problem_of(Model(symbols(X, F, P, G), "limited-memory", given=given)).constraints
    assert constraints.hvp is None
    found = constraints.hessian(AT, np.array([9.0, 3.0])).toarray()
    assert_allclose(found, [[2, 3], [3, 2]], rtol=1e-6)
    problem = problem_of(Model(symbols(X, F, P), "limited-memory"))
    assert problem.given == {"gradient"}
