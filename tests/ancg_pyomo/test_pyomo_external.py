"""External functions, against the same model written as expressions."""

import math

import pytest
from pytest import approx

pyo = pytest.importorskip("pyomo.environ")

import ancg_pyomo  # noqa: E402, F401

HEAT = {"water": 2.0, "oil": 0.5}


def duty(fluid, flow, length, rise):
    return HEAT[fluid] * flow**2 * length * math.exp(rise)


def gradient(arguments, fixed):
    _, flow, length, _ = arguments
    return [duty(*arguments) * factor for factor in (0, 2 / flow, 1 / length, 1)]


def hessian(arguments, fixed):
    _, a, b, _ = arguments
    by_columns = (0, 0, 2 / a**2, 0, 2 / (a * b), 0, 0, 2 / a, 1 / b, 1)
    return [duty(*arguments) * factor for factor in by_columns]


def solved(*callbacks):
    m = pyo.ConcreteModel()
    m.flow, m.rise = (pyo.Var(list(HEAT), bounds=(0.1, 5), initialize=1) for _ in range(2))
    m.length = pyo.Var(initialize=1.5)
    m.length.fix()
    if callbacks:
        m.duty = function = pyo.ExternalFunction(*callbacks)
    else:

        def function(fluid, flow, length, rise):
            return HEAT[fluid] * flow**2 * length * pyo.exp(rise)

    m.enough = pyo.Constraint(
        list(HEAT), rule=lambda m, k: function(k, m.flow[k], m.length, m.rise[k] / 2) >= 9
    )
    m.cost = pyo.Objective(expr=sum(m.flow[k] ** 2 + m.rise[k] ** 2 for k in HEAT))
    results = pyo.SolverFactory("ancg").solve(m)
    pyo.assert_optimal_termination(results)
    return [v.value for v in m.component_data_objects(pyo.Var)], results.solver.iterations


@pytest.mark.parametrize("callbacks", [(duty, gradient), (duty, gradient, hessian)])
def test_the_solve_is_that_of_the_expressions(callbacks):
    (found, steps), (expected, exact_steps) = solved(*callbacks), solved()
    assert found == approx(expected, abs=1e-6)
    assert steps <= exact_steps + 1
