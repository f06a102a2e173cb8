"""IPOPT's `acceptable_tol` and `acceptable_iter`, beside IPOPT."""

import casadi as ca
import pytest

import ancg_casadi

X = ca.SX.sym("x", 2)
NLP = {"x": X, "f": (X[0] - 1) ** 8 + (X[1] - 2) ** 8, "g": X[0] - X[1]}


def ending(nlpsol, name, **ipopt):
    options = {"print_level": 0, "sb": "yes", "tol": 1e-14} | ipopt
    solver = nlpsol("S", name, NLP, {"print_time": False, "ipopt": options})
    solver(x0=3, lbg=-1, ubg=-1)
    return solver.stats()["return_status"], solver.stats()["iter_count"]


@pytest.mark.filterwarnings("ignore:ancg-plus was given options")
@pytest.mark.parametrize("in_a_row", [2, 10])
def test_a_loose_acceptable_tol_stops_the_solve_early(in_a_row):
    loose = {"acceptable_tol": 0.1, "acceptable_iter": in_a_row}
    theirs = ending(ca.nlpsol, "ipopt", **loose)
    status, iterations = ending(ancg_casadi.nlpsol, "ancg-plus", **loose)
    assert status == theirs[0] == "Solved_To_Acceptable_Level"
    assert in_a_row < iterations <= 2 * theirs[1]
    assert ending(ancg_casadi.nlpsol, "ancg-plus")[1] > 2 * iterations
