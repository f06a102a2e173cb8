"""The default test through CasADi and Pyomo, and the advice that a failure gives."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import ancg_pyomo  # noqa: F401 (registers the solver)
from ancg_casadi import nlpsol, solve_opti

UNITS = [(1e-12, 1.0, 1.0, 1.0), (1.0, 1e-9, 1e6, 1e-8), (1e9, 1e4, 1e-3, 1e10)]


def closest(a, b, f_unit, row_unit):
    """The point of the unit disc that is closest to (3, 4) is (0.6, 0.8)."""
    return f_unit * ((a - 3) ** 2 + (b - 4) ** 2), row_unit * (a**2 + b**2)


def by_nlpsol(f_unit, s, t, row_unit):
    x = ca.SX.sym("x", 2)
    f, g = closest(x[0] / s, x[1] / t, f_unit, row_unit)
    solver = nlpsol("S", "ancg-plus", {"x": x, "f": f, "g": g}, {"error_on_fail": True})
    return solver(x0=[0.1 * s, 0], ubg=row_unit)["x"].full().ravel()


def by_opti(f_unit, s, t, row_unit):
    opti = ca.Opti()
    x = opti.variable(2)
    f, g = closest(x[0] / s, x[1] / t, f_unit, row_unit)
    opti.minimize(f)
    opti.subject_to(g <= row_unit)
    opti.subject_to(x >= 0)
    return solve_opti(opti).value(x)


def by_pyomo(f_unit, s, t, row_unit):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, 5 * s)), pyo.Var(initialize=2 * t)
    f, g = closest(m.a / s, m.b / t, f_unit, row_unit)
    m.f, m.g = pyo.Objective(expr=f), pyo.Constraint(expr=g <= row_unit)
    pyo.assert_optimal_termination(pyo.SolverFactory("ancg").solve(m))
    return np.array([m.a.value, m.b.value])


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("solve", [by_nlpsol, by_opti, by_pyomo])
def test_the_answer_is_the_same_in_any_units(solve, units):
    assert solve(*units) / units[1:3] == pytest.approx([0.6, 0.8], rel=1e-6)


def test_gtol_is_absolute_and_ipopts_tol_is_not():
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": 1e-12 * (x - 2) ** 2}
    assert float(nlpsol("S", "ancg-plus", nlp, {"gtol": 1e-8})(x0=1)["x"]) == 1
    with pytest.warns(UserWarning, match="Honoured: tol"):
        solver = nlpsol("S", "ancg-plus", nlp, {"ipopt.tol": 1e-8})
    assert float(solver(x0=1)["x"]) == pytest.approx(2)


def test_the_acceptable_level_lets_no_variable_excuse_another():
    """f jumps at y = 1, where the solve stalls at a slope that is tiny beside the first in x."""
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    f = 1e10 * (x**2 - 2) ** 2
    options = {"gtol": 1e-12, "acceptable_tol": 1e-6}
    smooth = nlpsol("S", "ancg-plus", {"x": ca.vertcat(x, y), "f": f + (y - 2) ** 2}, options)
    smooth(x0=[1, 0])
    assert smooth.stats()["return_status"] == "Solved_To_Acceptable_Level"
    f += 1e-3 * (ca.floor(y) * 10 - y)
    stuck = nlpsol("S", "ancg-plus", {"x": ca.vertcat(x, y), "f": f}, options)
    stuck(x0=[1, 0.5])
    assert not stuck.stats()["success"]


@pytest.mark.parametrize(
    ("objective", "blamed"),
    [
        (lambda x: ca.norm_2(x) ** 3, True),
        (lambda x: ca.atan2(x[0], x[1]), False),
        (lambda x: ca.sqrt(x[0] - 1), False),
    ],
)
def test_norm_2_is_blamed_only_where_it_can_be_the_cause(objective, blamed):
    x = ca.MX.sym("x", 2)
    solver = nlpsol("S", "ancg-plus", {"x": x, "f": objective(x)})
    solver(x0=0)
    assert solver.stats()["status"] == "not_finite" and "x[0]" in solver.stats()["message"]
    assert ("norm_2" in solver.stats()["message"]) == blamed
