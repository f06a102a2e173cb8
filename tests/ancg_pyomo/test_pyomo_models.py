"""Models that are common in Pyomo and hard for a penalty method, from their usual starts."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, curve_fit, minimize_scalar

pyo = pytest.importorskip("pyomo.environ")

from pyomo import dae  # noqa: E402

import ancg_pyomo  # noqa: E402, F401


def solve(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("ancg").solve(model))


@pytest.mark.parametrize("distance", [20, 100])
def test_a_free_final_time_with_no_bound(distance):
    """Time multiplies the dynamics and has no bound, so off the constraints f is unbounded.

    The fastest trip speeds up at 1 for three quarters of the time, then brakes at 3.
    """
    m = pyo.ConcreteModel()
    m.s = dae.ContinuousSet(bounds=(0, 1))
    m.duration = pyo.Var(initialize=1)
    m.place, m.speed = pyo.Var(m.s), pyo.Var(m.s, bounds=(0, None))
    m.thrust = pyo.Var(m.s, bounds=(-3, 1))
    m.dplace, m.dspeed = dae.DerivativeVar(m.place), dae.DerivativeVar(m.speed)
    m.moving = pyo.Constraint(m.s, rule=lambda m, s: m.dplace[s] == m.duration * m.speed[s])
    m.pushed = pyo.Constraint(m.s, rule=lambda m, s: m.dspeed[s] == m.duration * m.thrust[s])
    ends = [m.place[0] == 0, m.speed[0] == 0, m.place[1] == distance, m.speed[1] == 0]
    m.ends = pyo.ConstraintList(rule=ends)
    m.cost = pyo.Objective(expr=m.duration)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=16)
    solve(m)
    assert m.duration.value == approx((8 * distance / 3) ** 0.5, rel=1e-5)


@pytest.mark.parametrize("start", [(15, 0.5), (10, 1)])
def test_a_fit_with_a_copy_of_the_parameters_for_each_measurement(start):
    """Until the copies are tied, each fits its own point exactly."""
    days, demand = np.array([1, 2, 3, 4, 5, 7]), np.array([8.3, 10.3, 19, 16, 15.6, 19.8])
    m = pyo.ConcreteModel()
    m.theta = pyo.Var([0, 1], initialize=dict(enumerate(start)))
    m.sample = pyo.Block(range(days.size))
    for part, day, measured in zip(m.sample.values(), days.tolist(), demand.tolist(), strict=True):
        part.theta = pyo.Var([0, 1], initialize=dict(enumerate(start)))
        part.tied = pyo.ConstraintList(rule=[part.theta[k] == m.theta[k] for k in (0, 1)])
        part.y = pyo.Var(bounds=(0, None), initialize=measured)
        part.law = pyo.Constraint(
            expr=part.y == part.theta[0] * (1 - pyo.exp(-part.theta[1] * day))
        )
        part.error = pyo.Expression(expr=(part.y - measured) ** 2)
    m.cost = pyo.Objective(expr=sum(part.error for part in m.sample.values()) / days.size)
    solve(m)
    expected = curve_fit(lambda t, a, k: a * (1 - np.exp(-k * t)), days, demand, start)[0]
    assert [v.value for v in m.theta.values()] == approx(expected, rel=1e-4)


@pytest.mark.parametrize("feed", [4000, 5000, 10000])
def test_a_reactor_whose_balances_also_hold_with_no_flow(feed):
    """Van de Vusse's reactions, A to B to C and 2 A to D, in a stirred tank. B is the product."""
    to_b, to_c, to_d = 5 / 6, 5 / 3, 1 / 6000
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(bounds=(0, None), initialize=1)
    m.level = pyo.Var("ABCD", bounds=(0, None), initialize=dict(A=5e3, B=2e3, C=2e3, D=1e3))
    a, b = m.level["A"], m.level["B"]
    made = dict(A=-to_b * a - 2 * to_d * a**2, B=to_b * a - to_c * b, C=to_c * b, D=to_d * a**2)
    m.balance = pyo.Constraint(
        "ABCD", rule=lambda m, s: made[s] == m.flow * (m.level[s] - feed * (s == "A"))
    )
    m.product = pyo.Objective(expr=b, sense=pyo.maximize)
    solve(m)

    def product(flow):
        left = brentq(lambda a: flow * (feed - a) - to_b * a - 2 * to_d * a**2, 0, feed)
        return to_b * left / (flow + to_c)

    best = minimize_scalar(lambda flow: -product(flow), bounds=(0.1, 10))
    assert (b.value, m.flow.value) == approx((-best.fun, best.x), rel=1e-4)
