"""What the expressions add to a diagnosis, and how `nlpsol` and Opti hand it over."""

import inspect
import json
import pickle

import casadi as ca
import numpy as np
import pytest

import ancg_bridge
import ancg_casadi

INF = np.inf
X = ca.SX.sym("x", 3)


def stats(f, g=(), x=X, options=None, p=None, **data):
    nlp = {"x": x, "f": f, "g": ca.vertcat(*g)} | ({} if p is None else {"p": p[0]})
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp, options)
    solver(**data, **({} if p is None else {"p": p[1]}))
    return solver.stats()


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize(
    ("term", "words", "variables"),
    [
        (lambda x: ca.norm_2(x[:2]), "sqrt of 0 in the derivative", [0, 1]),
        (lambda x: ca.sin(ca.log(x[1] - 2)) * x[0], "is NaN: log of -2.", [1]),
        (lambda x: (x[2] + 3) / (x[0] * x[1]), "the division 3 / 0", [0, 1, 2]),
        (lambda x: ca.asin(x[0] + 1), "asin of 1 in the derivative", [0]),
        (lambda x: ca.exp(x[0] + 800), "is infinite: exp of 800", [0]),
        (lambda x: ca.if_else(x[0] > 1, ca.log(x[0] - 1), ca.sqrt(x[1] - 4)), "sqrt of -4", [1]),
    ],
)
def test_the_first_operation_that_is_not_finite(kind, term, words, variables):
    x = kind.sym("x", 3)
    rows = [x[0] + x[1], term(x) + x[2]]
    diagnosis = stats(ca.sumsqr(x), rows, x, {"expand": False}, lbg=1, ubg=1)["diagnosis"]
    assert words in str(diagnosis) and "g[1]" in str(diagnosis)
    assert (diagnosis.constraints, diagnosis.bounds, diagnosis.undecided) == ([1], variables, ())


def test_a_second_derivative_a_parameter_and_a_call():
    problem = ancg_casadi.problem(X, ca.sumsqr(X - 1) + X[1] ** 1.5)
    diagnosis = ancg_bridge.solve(problem, max_iter=0).diagnosis
    assert "pow of 0 and 1.5 in the second derivative" in str(diagnosis)
    p = ca.SX.sym("p", 2)
    diagnosis = stats(ca.sumsqr(X - p[0]) * p[1], p=(p, [1, np.nan]))["diagnosis"]
    assert "entry 1 of the parameters is nan" in str(diagnosis)
    x, table = ca.MX.sym("x", 2), ca.interpolant("table", "linear", [[0, 1, 2]], [0, np.nan, 4])
    diagnosis = stats(table(x[1]) + x[0] ** 2, x=x, x0=0.5)["diagnosis"]
    assert "the call of 'table' on 0.5" in str(diagnosis) and diagnosis.bounds == [1]


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (ca.fabs(X[1] - 1), "fabs of 0"),
        (ca.fmax(2 * X[1], 3 - X[1]), "fmax of 2 and 2"),
        (ca.if_else(X[1] > 1, X[1], 2 - X[1]), "if_else"),
    ],
)
def test_only_the_kink_that_the_point_sits_on_is_named(term, words):
    rows = [ca.fabs(X[0]) + X[2], term + X[2]]
    diagnosis = stats(ca.sumsqr(X), rows, options={"max_iter": 0}, x0=[2, 1, 0], ubg=9)["diagnosis"]
    assert words in str(diagnosis)
    assert (diagnosis.constraints, diagnosis.bounds) == ([1], [1])


def test_a_jacobian_that_the_user_supplies_is_checked():
    g, p = ca.vertcat(ca.sumsqr(X), X[0] * X[1]), ca.SX.sym("p", 0)
    jacobian = ca.jacobian(g, X)
    jacobian[1, 0] *= -1
    options = {"jac_g": ca.Function("jac_g", [X, p], [g, jacobian]), "max_iter": 5}
    diagnosis = stats(ca.sum1(X), [g], options=options, x0=1, lbg=[4, 1], ubg=[4, 1])["diagnosis"]
    assert (diagnosis.constraints, diagnosis.bounds) == ([1], [0])


def test_surplus_equalities_and_too_few():
    rows = [X[0] + X[1], X[1] - X[0], X[0] * X[1] ** 2]
    diagnosis = stats(X[0], rows, x0=1, lbg=[2, 0, 1], ubg=[2, 0, 1])["diagnosis"]
    assert (diagnosis.constraints, diagnosis.bounds) == ([0, 1, 2], [2])
    assert "by structure (3 equations in 2 free variables)" in str(diagnosis)
    diagnosis = stats(0, [X[0] ** 3, X[1] * X[2] + X[0]], x0=2, lbg=8, ubg=8)["diagnosis"]
    assert "by structure (2 variables in 1 equation" in str(diagnosis) and diagnosis.bounds == [
        1,
        2,
    ]


def test_a_variable_that_only_drifts_does_not_run_away():
    diagnosis = stats(-X[0], [X[1] - 2 * X[0]], lbx=0, lbg=0, ubg=0, x0=[1, 1, 1e-3])["diagnosis"]
    assert diagnosis.bounds == [0, 1]


def test_stats_stay_plain_and_an_old_solve_keeps_its_own_data():
    p = ca.SX.sym("p")
    nlp = {"x": X, "p": p, "f": ca.sumsqr(X), "g": ca.vertcat(X[2], ca.sum1(X[:2]) - p)}
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp)
    solver(p=5, ubx=1, lbg=0)
    failed = solver.stats()
    solver(p=1, ubx=1, lbg=0)
    assert "diagnosis" in failed and solver.stats().get("diagnosis", 0) is None
    assert (failed["diagnosis"].constraints, failed["diagnosis"].bounds) == ([1], [0, 1])
    assert "g[1]: reduce its lower limit by 3," in str(failed.copy()["diagnosis"])
    assert json.loads(json.dumps(failed))["status"] == "infeasible"
    assert type(pickle.loads(pickle.dumps(failed))) is dict
    with pytest.raises(KeyError):
        failed["diagnoses"]
    outer = ca.Function("outer", [q := ca.MX.sym("q")], [solver(p=q, ubx=1, lbg=0)["x"]])
    outer(5)
    assert outer.stats()["diagnosis"].constraints == [1]


@pytest.mark.parametrize("scale", [1.0, 100.0])
def test_opti_is_told_its_lines_and_its_own_units(scale, capsys):
    opti = ca.Opti()
    x = opti.variable(2)
    opti.set_linear_scale(x, scale, scale - 1)
    opti.minimize(ca.sumsqr(x))
    opti.subject_to(x[0] - x[1] <= 7)
    line = inspect.currentframe().f_lineno + 1
    opti.subject_to(x <= 1)
    opti.subject_to(x[0] + 2 * x[1] >= 4, scale)
    with pytest.raises(RuntimeError, match="infeasible"):
        ancg_casadi.solve_opti(opti, {"verbose": True})
    diagnosis, log = opti.stats()["diagnosis"], capsys.readouterr().out
    assert diagnosis.constraints == [1, 2, 3]
    assert log.count("Diagnosis") == 1 and str(diagnosis) in log
    assert f"test_casadi_diagnosis.py:{line}: raise its upper limit by 0.5, from 1 to 1.5" in log
    assert "by 1, from 4 to 3\n      | opti.subject_to(x[0] + 2 * x[1] >= 4, scale)" in log


def test_a_model_with_no_variables():
    assert stats(0, [ca.SX([1, 5])], ca.SX(0, 1), ubg=2)["diagnosis"].constraints == [1]
