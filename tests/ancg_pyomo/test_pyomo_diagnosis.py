"""A diagnosis in Pyomo's names and in the model's own units."""

import copy
import pickle

import pytest

pyo = pytest.importorskip("pyomo.environ")

from pyomo.opt import SolverResults  # noqa: E402

from ancg_pyomo import contrib  # noqa: E402


def plant():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(["hot", "cold"], bounds=(0, 4))
    m.spare = pyo.Var()
    m.link = pyo.Constraint(expr=m.spare == m.flow["hot"] ** 2)
    m.demand = pyo.Constraint(expr=m.flow["hot"] + 2 * m.flow["cold"] >= 15)
    m.cost = pyo.Objective(expr=m.spare + m.flow["cold"])
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.demand], m.scaling_factor[m.flow["cold"]] = 0.01, 10
    return m


def restored(results):
    return pickle.loads(pickle.dumps(results))


def test_a_conflict_in_the_log_and_in_the_results(capsys):
    m = plant()
    results = pyo.SolverFactory("ancg").solve(m, tee=True)
    log = capsys.readouterr().out
    assert str(results.diagnosis) in log
    assert "demand: reduce its lower limit by 3, from 15 to 12" in log
    assert "the bound on flow[cold]: raise its upper bound by 1.5, from 4 to 5.5" in log
    rows, variables = results.components_at_fault()
    assert {c.name for c in (*rows, *variables)} == {"demand", "flow[hot]", "flow[cold]"}
    for other in (restored(results), copy.deepcopy(results)):
        assert type(other) is SolverResults
        assert other.solver.message == results.solver.message
    # In Pyomo 6.8, a pickle of Pyomo's own results turns their undefined entries into text.
    (stock := SolverResults()).solver.message = "stock"
    faithful = restored(stock).json_repn() == stock.json_repn()
    expected = results if faithful else restored(copy.deepcopy(results))
    assert restored(results).json_repn() == expected.json_repn()
    m.demand.deactivate()
    assert pyo.SolverFactory("ancg").solve(m).diagnosis is None


def test_the_newer_interface_has_it_in_its_loader():
    m = plant()
    m.demand.set_value(pyo.log(m.spare - 3) >= 0)
    results = contrib.Ancg().solve(m, raise_exception_on_nonoptimal_result=False)
    assert "demand is NaN: log of -3.\n    Its variables: spare = 0" in str(
        results.solution_loader.diagnosis
    )
