"""Solving one Pyomo model again, and from many starts."""

import gc
import weakref

import pytest

pyo = pytest.importorskip("pyomo.environ")

import ancg_pyomo  # noqa: E402, F401
from ancg_casadi.solving import watching  # noqa: E402


def field():
    m = pyo.ConcreteModel()
    m.side = pyo.Var([1, 2], bounds=(0, None), initialize=1)
    m.length, m.price = (
        pyo.Param(initialize=20, mutable=True),
        pyo.Param(initialize=2, mutable=True),
    )
    m.area = pyo.Objective(expr=m.side[1] * m.side[2], sense=pyo.maximize)
    m.fence = pyo.Constraint(expr=m.side[1] + m.price * m.side[2] <= m.length)
    return m


def test_only_a_change_of_form_builds_the_model_again(monkeypatch):
    seen, m = [], field()
    monkeypatch.setattr(watching, "watchers", [lambda solve: seen.append(solve.program)])

    def rebuilds(area):
        pyo.assert_optimal_termination(pyo.SolverFactory("ancg").solve(m))
        assert m.area() == pytest.approx(area)
        return seen[-1] not in seen[:-1]

    assert rebuilds(50)
    m.length = 40
    assert not rebuilds(200)
    m.price = 4  # Its first change makes it a parameter.
    assert rebuilds(100)
    m.price = 5
    assert not rebuilds(80)
    m.side[1].setub(10)
    assert not rebuilds(60)
    m.side[1].fix(5)
    assert rebuilds(35)
    m.fence.set_value(m.side[2] ** 2 <= 4)
    assert rebuilds(10)


def test_what_is_kept_does_not_keep_the_model_alive():
    pyo.SolverFactory("ancg").solve(m := field())
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


def test_multistart_loads_the_best_minimum_and_lists_the_others():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2), initialize=0.9)
    m.f = pyo.Objective(expr=-((m.x**2 - 1) ** 2) - 0.2 * m.x, sense=pyo.maximize)
    results = pyo.SolverFactory("ancg").solve(m, options={"multistart": "8"})
    (best, at), (other, elsewhere) = results.solver.minima
    assert (
        at["x"] == m.x.value < 0 < elsewhere["x"] and best == pytest.approx(m.f()) and other < best
    )
