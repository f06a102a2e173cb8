"""Kinds of model that need a particular part of the interior method, against known answers."""

from statistics import geometric_mean

import casadi as ca
import numpy as np
import pytest

import ancg_casadi
from ancg_bridge import solve
from ancg_bridge.methods.interior import iterate
from cutest_runs.problems import engineering

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


def ipopt(nlp, data):
    solver = ca.nlpsol("S", "ipopt", nlp, QUIET)
    return float(solver(**data)["f"]), solver.stats()["iter_count"]


def test_flowsheets_and_models_with_no_interior_take_fewer_iterations_than_ipopt():
    ratios = []
    for name in "flash_train", "recycle_loop", "steady_column", "canal_priorities", "arm_tracking":
        entry = engineering.entry(name)
        (f, iterations), result = ipopt(*entry.build()), solve(entry.load())
        assert result.success and result.fun == pytest.approx(f, rel=1e-5, abs=1e-8)
        ratios.append(result.nit / iterations)
    assert geometric_mean(ratios) < 0.8 and max(ratios) < 3


def test_opposite_rows_become_an_equality_and_keep_their_multipliers(monkeypatch):
    problem = engineering.entry("arm_tracking", {"N": 10}).load()
    merged = solve(problem)
    jacobian = problem.constraints.jacobian(merged.x).toarray()
    assert merged.success and merged.multipliers.max() <= 1e-8
    assert merged.jac + jacobian.T @ merged.multipliers == pytest.approx(0, abs=1e-6)
    monkeypatch.setattr(iterate, "opposite_rows", lambda *_: None)
    assert solve(problem).nit > merged.nit


def test_rows_that_are_opposite_only_to_first_order_stay_apart():
    x = ca.SX.sym("x", 2)
    g = ca.vertcat(x[1] + x[0] ** 2, x[0] ** 2 - x[1])
    f = (x[0] - 2) ** 2 + (x[1] - 1) ** 2
    result = solve(ancg_casadi.problem(x=x, f=f, g=g, lbg=0, x0=[0, 0.1]))
    assert result.success and result.x == pytest.approx([2, 1], abs=1e-6)


def test_a_flow_is_seldom_squeezed_to_zero():
    """With no flow any product satisfies the balances, and each such point is a local minimum."""
    x, reached = ca.SX.sym("x", 3), 0
    flow, reactant, product = ca.vertsplit(x)
    for strength, wanted in np.random.default_rng(0).uniform([2, 0.5], [10, 3], (20, 2)):
        g = ca.vertcat(flow * (strength - reactant) - reactant, reactant - flow * product)
        limits = {"lbg": 0, "ubg": 0, "lbx": 0, "x0": [0.1, 0, 0]}
        result = solve(ancg_casadi.problem(x=x, f=(flow - wanted) ** 2, g=g, **limits))
        reached += result.success and abs(result.x[0] - wanted) < 1e-5
    assert reached >= 15


@pytest.mark.parametrize("seed", range(6))
def test_an_objective_whose_terms_cancel(seed):
    """Near the solution the rounding of f is far above any gain that is left."""
    random = np.random.default_rng(seed)
    x, best = ca.SX.sym("x", 3), random.dirichlet([2, 2, 2])
    f = ca.dot(x, ca.log(x) + 300) - ca.dot(x, np.log(best) + 300)
    problem = ancg_casadi.problem(x=x, f=f, g=ca.sum1(x), lbg=1, ubg=1, lbx=1e-7, x0=1 / 3)
    result = solve(problem, absolute_tol=1e-10)
    assert result.success and result.nit <= 12
    assert result.x == pytest.approx(best, abs=1e-8)


def test_a_valley_is_not_hidden_by_a_row_that_is_inactive():
    x = ca.SX.sym("x", 2)
    f = 1e3 * (x[0] - x[1]) ** 2 + 1e-6 * (x[0] + x[1] - 4) ** 2
    result = solve(ancg_casadi.problem(x=x, f=f, g=x[0], ubg=100, x0=[2.5, 2.5]))
    assert result.success and result.x == pytest.approx([2, 2], abs=1e-4)


def test_multipliers_that_cancel_excuse_no_slope():
    x = ca.SX.sym("x", 2)
    rows = {"g": ca.vertcat(x[0] + x[1], x[0] + x[1]), "lbg": 2, "ubg": 2}
    problem = ancg_casadi.problem(x=x, f=1e-6 * ca.sumsqr(x), x0=[1.5, 0.5], **rows)
    result = solve(problem, multipliers=[1e8, -1e8])
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("size", [1e12, 1e18, -1e18])
def test_nor_does_the_curvature_of_multipliers_that_balance_nothing(size):
    x = ca.SX.sym("x", 3)
    apart = (x[1] - x[2]) ** 2
    rows = {"g": ca.vertcat(x[0] + apart, x[0] - apart), "lbg": 0, "ubg": 0}
    problem = ancg_casadi.problem(x=x, f=(x[1] + x[2] - 4) ** 2, x0=[0, 1, 1], **rows)
    result = solve(problem, multipliers=[size, -size])
    assert result.success and result.x == pytest.approx([0, 2, 2], abs=1e-4)


def test_a_barrier_that_fell_too_early_rises_again():
    """With 2,000 sides to the polygon, steps would crawl from one corner to the next."""
    turn, x = np.linspace(0, 2 * np.pi, 2001)[:-1], ca.SX.sym("x", 2)
    sides = np.cos(turn) * x[0] + np.sin(turn) * x[1]
    result = solve(ancg_casadi.problem(x=x, f=x[1], g=sides[:1500], lbg=-1, x0=[0.8, 0.5]))
    assert result.success and result.fun == pytest.approx(-1) and result.nit <= 40


def test_the_barrier_does_not_move_a_square_system_off_a_double_root():
    x = ca.SX.sym("x", 2)
    rows = {"g": ca.vertcat((x[0] - 0.5) ** 2, x[1]), "lbg": [0, 40], "ubg": [0, 40]}
    result = solve(ancg_casadi.problem(x=x, f=ca.SX(0), lbx=0, x0=[0.5, 1], **rows))
    assert result.success and result.nit <= 8
    assert result.x == pytest.approx([0.5, 40], abs=1e-5)


def test_rows_that_conflict_go_to_restoration_although_the_steps_are_long():
    nlp, data = engineering.entry("two_link_arm").build()
    x, limits = nlp["x"], {key: data.pop(key) for key in ("lbg", "ubg")}
    g = ca.vertcat(nlp["g"], x[0] + x[-1], x[0] + x[-1])
    lbg, ubg = np.append(limits["lbg"], [2.3, -np.inf]), np.append(limits["ubg"], [np.inf, 2.0])
    result = solve(ancg_casadi.problem(x=x, f=nlp["f"], g=g, lbg=lbg, ubg=ubg, **data))
    assert result.status == "infeasible" and result.nit <= 200
