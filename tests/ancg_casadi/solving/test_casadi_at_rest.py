"""Regulators whose start and solution are both at zero, or within rounding of it."""

import casadi as ca
import numpy as np
import pytest

import ancg_casadi


def advance(state, push):
    angle, rate = ca.vertsplit(state)
    return state + 0.3 * ca.vertcat(rate, push - ca.sin(angle) - 1.5 * rate)


def regulator(steps, least_push, price=0.0):
    opti = ca.Opti()
    states, pushes, first = opti.variable(2, steps + 1), opti.variable(1, steps), opti.parameter(2)
    opti.subject_to([states[:, 0] == first, states[:, 1:] == advance(states[:, :-1], pushes)])
    opti.subject_to([opti.bounded(least_push, pushes, 1), states[0, :] <= 0.5])
    opti.minimize(ca.sumsqr(states) + 0.1 * ca.sumsqr(pushes) + price * ca.sum2(pushes))
    return opti, pushes, first


def test_a_closed_loop_goes_on_after_the_state_has_died_away():
    opti, pushes, first = regulator(30, -1)
    state = ca.DM([0.01, 0])
    for _ in range(200):
        opti.set_value(first, state)
        solution = ancg_casadi.solve_opti(opti)
        opti.set_initial(opti.x, solution.value(opti.x))
        state = advance(state, solution.value(pushes)[0])
    assert float(ca.norm_inf(state)) < 1e-12


@pytest.mark.parametrize("price", [0.0, 1.0])
def test_an_input_that_rests_on_its_bound(price):
    opti, _, first = regulator(30, 0, price)
    opti.set_value(first, 0)
    assert np.abs(ancg_casadi.solve_opti(opti).value(opti.x)).max() < 1e-10


@pytest.mark.parametrize("unit", [1e-9, 1e-12, 1e-14])
def test_a_model_in_tiny_units_is_not_taken_for_one_at_rest(unit):
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - [3 * unit, unit]), "g": x[0] + x[1]}
    solution = ancg_casadi.nlpsol("S", "ancg-plus", nlp)(x0=0, ubg=2 * unit)
    assert solution["x"].full().ravel() / unit == pytest.approx([2, 0], abs=1e-3)

    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp)
    solver(x0=0, lbx=0, ubg=-unit)
    assert not solver.stats()["success"]


def test_loose_bounds_do_not_excuse_a_wrong_point_in_tiny_units():
    z = ca.SX.sym("z", 2)
    x = z / 1e-12
    valley = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    solver = ancg_casadi.nlpsol("S", "ancg-plus", {"x": z, "f": 1e-24 * valley, "g": ca.sumsqr(x)})
    found = solver(x0=0, lbx=-1, ubx=1, ubg=9)["x"].full().ravel() / 1e-12
    assert not solver.stats()["success"] or found == pytest.approx([1, 1], abs=1e-3)
