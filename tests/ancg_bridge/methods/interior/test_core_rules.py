"""Each rule of the interior method, on a problem that takes far more steps without it."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest

import ancg_casadi
import ancg_cutest
from ancg_bridge import solve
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
    ],
)
def test_a_rule_saves_steps(name, optimum, most):
    result = solve(ancg_cutest.load(name))
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-5) and result.nit <= most


def test_wild_multipliers_are_dropped():
    result = solve(engineering.entry("recycle_loop").load())
    assert result.success and result.nit <= 25


def test_mu_waits_while_the_steps_are_damped_or_cut():
    result = solve(ancg_cutest.load("HS97"))
    barriers = result.barrier_history
    far = [barriers[nit].mu for nit in barriers if result.history[nit].gnorm > 0.01]
    assert result.success and min(far) > 1e-3  # 2e-4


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
