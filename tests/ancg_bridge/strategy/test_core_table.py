"""Each row of the table of attempts wins a problem that is lost without it."""

import casadi as ca
import numpy as np
import pytest

import ancg_casadi
from ancg_bridge import Constraints, Problem, solve
from ancg_bridge.methods.base import Step
from ancg_bridge.methods.interior import InteriorPoint
from ancg_bridge.methods.kkt import KktPoint
from ancg_bridge.methods.lagrangian import AugmentedLagrangian
from ancg_bridge.methods.plus import AncgPlus
from ancg_bridge.oracle import Stop
from ancg_bridge.strategy import table

INF = np.inf


def constrained(f, g, h, c, jacobian, limits, x0, **keywords):
    rows = Constraints(c, *limits, jacobian, hessian=h)
    return Problem(f, x0, g, constraints=rows, **keywords)


def disc(unit=1.0, limits=(-INF, 1), weight=1.0, target=(2.0, 1.0), x0=(0.1, 0.0), **keywords):
    return constrained(
        lambda x: weight * np.sum((x / unit - target) ** 2),
        lambda x: 2 * weight * (x / unit - target) / unit,
        lambda x, y: 2 * (weight + y[0]) * np.eye(2) / unit**2,
        lambda x: [x @ x / unit**2],
        lambda x: [2 * x / unit**2],
        limits,
        unit * np.array(x0),
        **keywords,
    )


def on_the_disc(unit=1.0):
    return lambda result: result.success and np.allclose(result.x / unit, [0.8944272, 0.4472136])


def parabola():
    return constrained(
        lambda x: -x[0],
        lambda x: [-1, 0],
        lambda x, y: np.diag([-2 * y[0], 0]),
        lambda x: [x[1] - x[0] ** 2],
        lambda x: [[-2 * x[0], 1]],
        (0, 0),
        [0, 0],
    )


def gives_up(patch, method, when=lambda self: True, status="no_progress"):
    steps = method.steps

    def failing(self, point, budget):
        if when(self):
            raise Stop(status, "a test says so", point)
        return steps(self, point, budget)

    patch.setattr(method, "steps", failing)


def dawdles(patch, method, count, gain=1.0):
    """Its first `count` steps only multiply the errors that they report by `gain`."""
    steps = method.steps

    def idle(self, point, budget):
        self.idled = getattr(self, "idled", 0) + 1
        if self.idled > count:
            return steps(self, point, budget)
        same = point.with_multipliers(point.y)
        same.gnorm = point.gnorm * gain
        return Step(same, "idle", 0.0, 0.0)

    patch.setattr(method, "steps", idle)


def escape(patch):
    waves = Problem(lambda x: np.cos(x).sum(), [0, 0], lambda x: -np.sin(x))
    return waves, lambda result: result.success and np.isclose(result.fun, -2)


def look_around(patch):
    bell = Problem(lambda x: -np.exp(-(x @ x)), [40.0], lambda x: 2 * x * np.exp(-(x @ x)))
    return bell, lambda result: result.success and np.isclose(result.fun, -1)


def polish(patch):
    problem = disc(weight=1e9, target=(0.5, 0.5), x0=(0.5 + 1e-7, 0.5), typical_x=1)
    gives_up(patch, InteriorPoint, lambda self: self.oracle.problem is not problem)
    return problem, lambda result: result.success and result.gnorm < 1e-3


def feasibility(patch):
    """Along x y = 1, the iterates that go furthest are also far from the curve."""
    problem = constrained(
        lambda x: -x[0],
        lambda x: [-1, 0],
        lambda x, y: [[0, y[0]], [y[0], 0]],
        lambda x: [x[0] * x[1]],
        lambda x: [x[::-1]],
        (1, 1),
        [1, 1],
    )
    return problem, lambda result: result.status == "unbounded" and result.nit <= 100


def users_units(patch):
    """Flows and capacities that start at 0.01 have to meet a demand of 1e6."""
    x, cost = ca.SX.sym("x", 12), np.linspace(1, 2, 6)
    flow, capacity = x[:6], x[6:]
    f = ca.sum1(cost * flow + flow**3 / capacity**2 + capacity)
    limits = {"lbg": 1e6, "ubg": 1e6, "lbx": np.repeat([0, 0.005], 6), "x0": 0.01}
    problem = ancg_casadi.problem(x=x, f=f, g=ca.sum1(flow), **limits)
    least = 1e6 * (1 + 3 / 2 ** (2 / 3))
    return problem, lambda result: result.nit <= 38 and np.isclose(result.fun, least)


def rescale(patch):
    return parabola(), lambda result: result.status == "unbounded" and result.nit <= 100


def go_on(patch):
    dawdles(patch, InteriorPoint, 320, gain=0.97)
    return disc(), lambda result: result.success and result.route == ("interior",)


def cautious(patch):
    gives_up(patch, InteriorPoint, lambda self: not self.cautious)
    gives_up(patch, AugmentedLagrangian)
    return disc(), on_the_disc()


def restart(patch):
    for method in (InteriorPoint, AugmentedLagrangian):
        gives_up(patch, method, lambda self: abs(self.oracle.problem.x0).max() < 1e3)
    return disc(1e5), on_the_disc(1e5)


def elsewhere(patch):
    """From -1.2, the violation of x^3 - 3 x >= 3 has a local minimum at -1."""
    gives_up(patch, AugmentedLagrangian)
    problem = constrained(
        lambda x: x[0],
        lambda x: [1],
        lambda x, y: [6 * x * y],
        lambda x: x**3 - 3 * x,
        lambda x: [3 * x**2 - 3],
        (3, INF),
        [-1.2],
    )
    return problem, lambda result: result.success and np.isclose(result.x[0], 2.1038034)


def other_method(patch):
    gives_up(patch, InteriorPoint)
    return disc(), on_the_disc()


def resume(patch):
    dawdles(patch, InteriorPoint, 320)
    gives_up(patch, AugmentedLagrangian)
    return disc(), on_the_disc()


@pytest.mark.parametrize(
    "row", dict.fromkeys(table.AFTER_A_SOLUTION + table.OTHERWISE), ids=lambda row: row.__name__
)
def test_each_row_wins_a_problem(monkeypatch, row):
    problem, is_right = globals()[row.__name__](monkeypatch)
    result = solve(problem, max_iter=2000)
    assert is_right(result), result.attempts
    assert sum(attempt.nit for attempt in result.attempts) == result.nit
    for name in ("AFTER_A_SOLUTION", "OTHERWISE"):
        monkeypatch.setattr(table, name, [other for other in getattr(table, name) if other != row])
    assert not is_right(solve(problem, max_iter=2000))


def test_polishing_that_gains_nothing_soon_ends(monkeypatch):
    def astray(self, point, budget):
        if self.oracle.problem is not problem:
            raise Stop("no_progress", "a test says so", point)
        return Step(KktPoint.at(self.oracle, np.array([0.3, 0.3]), point.y), "idle", 0.0, 0.0)

    problem, _ = polish(monkeypatch)
    monkeypatch.setattr(InteriorPoint, "steps", astray)
    result = solve(problem, max_iter=2000)
    assert result.success and result.attempts[-1].reason == "polish"
    assert result.attempts[-1].nit <= 51, result.attempts  # 301 with a whole turn


def test_a_slow_solve_without_constraints_also_tries_the_other_units(monkeypatch):
    def idle_if_scaled(self, point, budget):
        if self.oracle.problem.objective is problem.objective:
            return steps(self, point, budget)
        return Step(point, "idle", 0.0, 0.0)

    problem = Problem(lambda x: (x - 2) @ (x - 2), [1, 1], lambda x: 2 * (x - 2), typical_x=1)
    steps = AncgPlus.steps
    monkeypatch.setattr(AncgPlus, "steps", idle_if_scaled)
    result = solve(problem, max_iter=2000)
    assert result.success and result.attempts[-1].reason == "restart", result.attempts


def test_a_scaled_method_is_asked_for_the_violation_that_the_user_wants(monkeypatch):
    """With large multipliers it keeps any violation within its own tolerance, and stalls there."""
    levels, steps = [], InteriorPoint.steps

    def watched(self, point, budget):
        levels.append(self.oracle.ctol)
        return steps(self, point, budget)

    monkeypatch.setattr(InteriorPoint, "steps", watched)
    rows = (lambda x: [512 * x.sum()], lambda x: [[512, 512]], (512, 512))
    problem = constrained(
        lambda x: x @ x, lambda x: 2 * x, lambda x, y: 2 * np.eye(2), *rows, [1, 0.5], typical_x=1
    )
    assert solve(problem, ctol=1e-8).success and 512 * levels[0] <= 1e-8


@pytest.mark.parametrize("keywords", [{}, {"gtol": 1e-8}])
def test_convex_rows_that_conflict_need_no_second_opinion(keywords):
    result = solve(disc(limits=(-2, -1)), **keywords)
    assert result.status == "infeasible"
    assert [(attempt.method, attempt.ending) for attempt in result.attempts] == [
        ("interior", "infeasible")
    ]


def test_rows_that_are_not_convex_get_one():
    problem = constrained(
        np.sum,
        np.ones_like,
        lambda x, y: np.diag(-y * np.sin(x)),
        np.sin,
        lambda x: np.diag(np.cos(x)),
        (2, 2),
        [1.0],
        lower=-9,
        upper=9,
    )
    result = solve(problem)
    assert result.status == "infeasible" and len(result.attempts) > 1 and result.nit <= 90


def test_a_verdict_of_infeasible_is_void_once_a_feasible_point_is_known(monkeypatch):
    gives_up(monkeypatch, InteriorPoint, status="infeasible")
    gives_up(monkeypatch, AugmentedLagrangian)
    assert solve(disc()).status == "no_progress"


def test_the_route_lists_the_methods_in_order(monkeypatch):
    result = solve(other_method(monkeypatch)[0])
    assert result.route == ("interior", "lagrangian")
    assert [attempt.reason for attempt in result.attempts] == ["start", "cautious", "other method"]


def test_an_objective_that_outgrows_its_unit_ends_the_attempt():
    """At the solution f is 1e28 times what it is at the start, though x is ordinary."""
    x, weights = ca.SX.sym("x", 20), np.linspace(1, 2, 20)
    rows = {"g": ca.sum1(x), "lbg": 2e4, "ubg": 2e4}
    result = solve(ancg_casadi.problem(x=x, f=ca.dot(weights, x**4), lbx=0, x0=1e-4, **rows))
    assert result.success and result.nit <= 30
    assert result.x == pytest.approx(2e4 * weights ** (-1 / 3) / np.sum(weights ** (-1 / 3)))


def test_nothing_lower_is_sought_without_an_objective(monkeypatch):
    asked = []
    monkeypatch.setattr(table, "AFTER_A_SOLUTION", [asked.append])
    x = ca.SX.sym("x", 2)
    for f, looks in ((ca.SX(0), False), (x[0], True)):
        assert solve(ancg_casadi.problem(x, f, [2, 2], g=ca.sumsqr(x), lbg=0, ubg=1)).success
        assert bool(asked) == looks
