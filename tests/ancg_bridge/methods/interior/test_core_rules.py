"""Each rule of the interior method, on a problem that takes far more steps without it."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest

import ancg_casadi
import ancg_cutest
from ancg_bridge import solve
from ancg_bridge.jit.records import new_record
from ancg_bridge.linalg.factors.ldl import LdlFactor
from ancg_bridge.linalg.factors.ordering import fill_reducing
from ancg_bridge.linalg.factors.triplets import sparse_storage
from ancg_bridge.methods.interior.quality import _is_squeezed
from ancg_bridge.methods.interior.state import Bounds, State
from cutest_runs.problems import engineering

INF = np.inf


# In the comment are the iterations without the rule.
@pytest.mark.parametrize(
    ("name", "optimum", "most"),
    [
        pytest.param("HS32", 1, 14, id="second-order corrector"),  # 25
        pytest.param("HS37", -3456, 9, id="centrality correctors"),  # 13
        pytest.param("BIGGSC4", -24.5, 20, id="a smaller mu must be clearly better"),  # 27
        pytest.param("HS104", 3.951163, 20, id="slacks follow their rows"),  # 62
        pytest.param("HS27", 0.04, 31, id="a cut step along the rows raises the damping"),  # 37
        pytest.param("ALJAZZAF", 113.89, 45, id="Marquardt's damping in restoration"),  # 64
        pytest.param("SPINOP", 0, 200, id="the violation keeps near its series"),  # 410
        pytest.param("LUKVLI10[N=1000]", 353.1225, 30, id="f keeps near its series"),  # 44
        pytest.param("BLOCKQP3", -2.498765, 45, id="a shift is capped by its row"),  # 82
        pytest.param("READING9[N+1=501]", -0.04418884, 83, id="a long step evens shifts"),  # 94
        pytest.param("EXPFITA", 1.136612e-3, 25, id="y does not run ahead of z"),  # 30
        pytest.param("DISCS", 12.00007, 250, id="mu is small after restoration"),  # 446
        pytest.param("POLAK6", -44, 40, id="mu waits after a damped or cut step"),  # 54
        pytest.param("EQC", -829.5477, 60, id="y that cancels is dropped"),  # 127
        pytest.param("CORKSCRW[T=300]", 70.99315, 45, id="a jam soon calls restoration"),  # 52
        pytest.param("ANTWERP", 3245.241, 92, id="a stall is soon seen"),  # 99
    ],
)
def test_a_rule_saves_steps(name, optimum, most):
    name, _, size = name.rstrip("]").partition("[")
    sizes = {key: int(value) for key, value in [size.split("=")]} if size else None
    result = solve(ancg_cutest.load(name, sizes))
    assert result.success and result.nit <= most
    assert result.fun == pytest.approx(optimum, rel=1e-5, abs=1e-10)


def test_wild_multipliers_are_dropped():
    result = solve(engineering.entry("recycle_loop").load())
    assert result.success and result.nit <= 25


def test_mu_keeps_up_with_what_is_left_to_gain():
    """The valley leads to the edge of the disc, which is far away for the first ten steps."""
    x = ca.SX.sym("x", 2)
    f = (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2
    result = solve(ancg_casadi.problem(x=x, f=f, g=ca.sumsqr(x), ubg=1.5, x0=[-1.2, 1]), gtol=1e-6)
    early = [at.mu for nit, at in result.barrier_history.items() if result.history[nit].fun > 0.1]
    assert result.success and result.nit <= 22 and min(early) > 1e-8  # 28 steps, and 1e-23


def test_mu_falls_by_at_most_five_powers_of_ten_in_a_step():
    barriers = solve(ancg_cutest.load("HS17")).barrier_history
    assert list(barriers) == sorted(barriers)
    assert max(a.mu / b.mu for a, b in pairwise(barriers.values())) < 1.01e5  # 6e7


def test_restoration_leaves_alone_what_the_violation_does_not_depend_on():
    x, seen = ca.SX.sym("x", 3), []
    rows = {"g": ca.vertcat(x[0] + x[1], ca.sumsqr(x[:2])), "lbg": [1.42, -INF], "ubg": [INF, 1]}
    problem = ancg_casadi.problem(x=x, f=(x[2] - 1) ** 2, lbx=[-INF, -INF, 0], x0=1, **rows)
    result = solve(problem, callback=lambda at: seen.append((at.iteration.kind, at.x[2])))
    first = [kind for kind, _ in seen].index("restoration")
    assert result.status == "infeasible"
    assert seen[first + 1] == ("restoration", pytest.approx(seen[first - 1][1], abs=1e-9))


def test_a_square_system_keeps_a_start_that_has_traces():
    """A push of 0.01 would raise the exponential to 5e8, and cost twenty steps."""
    x = ca.SX.sym("x", 2)
    g = ca.vertcat(ca.exp(2e3 * x[0]) - 1.002 * x[1], x[0] + x[1] - 1)
    result = solve(ancg_casadi.problem(x=x, f=ca.SX(0), g=g, lbg=0, ubg=0, lbx=0, x0=[1e-6, 0.9]))
    assert result.success and result.nit <= 4
    assert result.x[0] == pytest.approx(np.log(1.002) / 2001, rel=1e-4)


def test_a_better_order_is_sought_for_a_factor_that_fills_in():
    problem = ancg_cutest.load("TWOD", {"N": 10})
    solve(problem, max_iter=1, gtol=1e-5)
    (kept,) = problem.analyses.values()
    place = fill_reducing(kept.rows, kept.columns, kept.size)
    assert kept.cost < 0.5 * LdlFactor(sparse_storage(kept.rows, kept.columns, place)[0]).cost


@pytest.mark.parametrize(("violation", "holds"), [(1e-2, True), (1e-6, False)])
def test_a_gap_that_the_rows_close_holds_mu_only_at_a_clear_violation(violation, holds):
    state, one = new_record(State), np.ones(1)
    state.errors.violation, state.problem.ctol = violation, 1e-8
    bound = Bounds(np.zeros(1, int), *[one] * 7)
    assert _is_squeezed(bound, one, -one, 0 * one, state) == holds


def test_short_steps_soon_call_restoration_where_the_equalities_determine_x():
    reactor, steps = ancg_cutest.load("CHEMRCTA", {"N": 500}), 0
    for seed in range(3):
        x0 = reactor.x0 * np.random.default_rng(seed).uniform(0.5, 1.5, reactor.n)
        result = solve(reactor, x0=x0)
        assert result.success
        steps += result.nit
    assert steps <= 600  # One fails without the rule.
