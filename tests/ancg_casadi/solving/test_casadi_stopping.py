"""IPOPT's tolerances, the user's sizes, and what a solver learns from its earlier solves."""

import casadi as ca
import numpy as np
import pytest

import ancg_casadi

X = ca.SX.sym("x", 2)


def in_ipopts_place(nlp, data, **options):
    with ancg_casadi.replace_ipopt():
        block = {"print_level": 0} | options
        solver = ca.nlpsol("S", "ipopt", nlp, {"print_time": False, "ipopt": block})
    return solver(**data), solver.stats()


ROUGH_ROW = {"x": X, "f": ca.sumsqr(X - 1), "g": 1e14 * (X[0] ** 2 + ca.sin(X[1]) - 0.3) + 0.37}
ROUGH_SLOPE = {"x": X, "f": 1e14 * ca.sumsqr(X**2 - 2)}


@pytest.mark.parametrize(
    ("nlp", "option"),
    [
        (ROUGH_ROW, {"acceptable_iter": 0}),
        (ROUGH_ROW, {"constr_viol_tol": 1e-5}),
        (ROUGH_ROW, {"acceptable_constr_viol_tol": 1e-5}),
        (ROUGH_SLOPE, {"acceptable_iter": 0}),
        (ROUGH_SLOPE, {"dual_inf_tol": 1e-5}),
        (ROUGH_SLOPE, {"acceptable_dual_inf_tol": 1e-5}),
    ],
)
def test_rounding_excuses_nothing_that_an_option_forbids(nlp, option):
    data = {"x0": 1} | ({"lbg": 0, "ubg": 0} if "g" in nlp else {})
    assert in_ipopts_place(nlp, data)[1]["return_status"] == "Solved_To_Acceptable_Level"
    assert not in_ipopts_place(nlp, data, **option)[1]["success"]


def test_the_acceptable_level_may_have_a_looser_limit_of_its_own():
    options = {"dual_inf_tol": 1e-5, "acceptable_dual_inf_tol": 1e3}
    assert in_ipopts_place(ROUGH_SLOPE, {"x0": 1}, **options)[1]["success"]


def test_prices_in_dollars_do_not_keep_a_solve_from_success():
    """The multipliers' terms are 1e9, so rounding alone leaves a gradient above 1e-8."""
    x = ca.SX.sym("x", 30)
    flows = 1e5 * ca.sin(ca.diff(x[:16])) - x[15:]
    nlp = {"x": x, "f": 1e4 * ca.sum1(ca.exp(x[15:])), "g": ca.vertcat(flows, x[15] + x[0] - 1)}
    _, stats = in_ipopts_place(nlp, {"lbx": -2, "ubx": 2, "lbg": 0, "ubg": 0})
    assert stats["return_status"] == "Solve_Succeeded"


def test_stats_list_the_attempts():
    solver = ancg_casadi.nlpsol("S", "ancg-plus", {"x": X, "f": ca.sumsqr(X), "g": ca.sum1(X)})
    solver(lbg=1)
    (attempt,) = solver.stats()["attempts"]
    assert (attempt.method, attempt.ending) == ("interior", "solved")
    assert attempt.nit == solver.stats()["iter_count"]


def stock(**options):
    """Two stocks that cannot be negative add up to a measurement."""
    p = ca.SX.sym("p")
    nlp = {"x": X, "p": p, "f": ca.sumsqr(X), "g": ca.sum1(X) - p}
    solver = ancg_casadi.nlpsol("S", "ancg-plus", nlp, options)

    def accepts(measured):
        solver(p=measured, lbx=0, lbg=0, ubg=0)
        return solver.stats()["success"]

    return accepts


def test_a_hair_below_zero_needs_a_size_to_be_a_hair_beside():
    assert not stock()(-5e-9)
    assert stock(typical_x=1)(-5e-9)
    assert not stock(typical_x=[1e-8, 1e-8])(-5e-9)
    accepts = stock()
    assert accepts(2.0) and accepts(-5e-9) and not accepts(-1e-4)


def test_typical_x_reaches_the_core_from_opti_and_from_expressions():
    opti = ca.Opti()
    x = opti.variable(2)
    opti.minimize(ca.sumsqr(x))
    opti.subject_to([x >= 0, ca.sum1(x) == -5e-9])
    assert ancg_casadi.solve_opti(opti, {"typical_x": np.ones(2)}).stats()["success"]
    assert ancg_casadi.solve_opti(opti, {"typical_x": ca.DM(2)}).stats()["success"]
    assert ancg_casadi.problem(X, ca.sumsqr(X), typical_x=3).typical_x.tolist() == [3, 3]


def test_a_bad_typical_x_is_named():
    with pytest.raises(ValueError, match="typical_x"):
        stock(typical_x=[1, 2, 3])(1.0)
