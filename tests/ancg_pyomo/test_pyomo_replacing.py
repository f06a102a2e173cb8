"""`replace_ipopt`, in each of Pyomo's solver interfaces and under parmest."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit

pyo = pytest.importorskip("pyomo.environ")

from pyomo.contrib import appsi  # noqa: E402
from pyomo.opt import check_available_solvers  # noqa: E402

import ancg_pyomo  # noqa: E402
from ancg_bridge.ipopt_style import options as ipopt_options  # noqa: E402
from ancg_pyomo import contrib  # noqa: E402

try:
    from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
except ImportError:
    from pyomo.contrib.solver.factory import SolverFactory as NewFactory


@pytest.fixture
def replaced(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ipopt_options, "_warned", False)
    with ancg_pyomo.replace_ipopt():
        yield


def field():
    """The largest field with 20 m of fence on three sides: 50 square metres, and 5 more a metre."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None), initialize=1), pyo.Var(bounds=(0, None), initialize=1)
    m.area = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    m.fence = pyo.Constraint(expr=m.x + 2 * m.y <= 20)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize(
    "name", ["ipopt", "ipopt_v2", "appsi_ipopt", "asl:ipopt", "/opt/bin/ipopt", "ancg_v2"]
)
def test_each_name_in_the_classic_factory(replaced, name, later, capsys):
    m, solver = field(), pyo.SolverFactory(name)
    assert solver.available()
    results = solver.solve(m, load_solutions=not later)
    assert pyo.check_optimal_termination(results) and not capsys.readouterr().out
    if later:
        assert m.x.value == 1
        m.solutions.load_from(results)
    assert (m.area(), m.dual[m.fence]) == approx((50, 5))


@pytest.mark.parametrize("name", ["ipopt", "ancg"])
def test_the_newer_interface(replaced, name, capsys):
    m, solver = field(), NewFactory(name)
    results = solver.solve(m, load_solutions=False, tee=True)
    assert "objective" in capsys.readouterr().out
    assert (results.solution_status.name, m.x.value) == ("optimal", 1)
    assert results.incumbent_objective == approx(50)
    assert results.solution_loader.get_duals()[m.fence] == approx(5)
    results.solution_loader.load_vars([m.y])
    assert (m.x.value, m.y.value) == approx((1, 5))
    with pytest.raises(Exception, match="iteration"):
        solver.solve(m, solver_options={"max_iter": 0})
    results = solver.solve(m, time_limit=0, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "maxTimeLimit"


def test_appsi_follows_a_changed_model(replaced):
    m, solver = field(), appsi.solvers.Ipopt()
    solver.set_instance(m)
    assert solver.solve(m).best_feasible_objective == approx(50)
    m.y.fix(2)
    solver.solve(m)
    assert (m.x.value, solver.get_duals()[m.fence]) == approx((16, 2))


def test_everything_is_put_back_even_after_an_error():
    def state():
        classes = {name: pyo.SolverFactory.get_class(name) for name in pyo.SolverFactory}
        return classes, dict(vars(contrib.ipopt_class())), dict(vars(appsi.solvers.Ipopt))

    before = state()
    with pytest.raises(KeyError), ancg_pyomo.replace_ipopt():
        with ancg_pyomo.replace_ipopt():
            changed = {name for name, kind in state()[0].items() if kind != before[0][name]}
            assert changed == {"ipopt", "asl"}
            assert type(pyo.SolverFactory("asl", validate=False)) is before[0]["asl"]
            assert check_available_solvers("ipopt") == ["ipopt"]
        assert pyo.check_optimal_termination(pyo.SolverFactory("ipopt").solve(field()))
        raise KeyError
    assert state() == before


def test_ipopts_options_are_honoured_or_named_once(replaced, tmp_path, monkeypatch):
    solver = pyo.SolverFactory("ipopt", executable="/nowhere/ipopt", solver_io="nl")
    solver.options.update({"max_iter": "1", "linear_solver": "ma57", "output_file": "log.txt"})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solver.solve(field()).solver.termination_condition == "maxIterations"
        solver.solve(field(), options={"mu_init": 1})
    assert ["linear_solver" in str(warning.message) for warning in caught] == [True]
    assert "Number of Iterations....: 1" in (tmp_path / "log.txt").read_text()
    monkeypatch.setenv("ipopt_options", "max_iter=0")
    assert pyo.SolverFactory("ipopt").solve(field()).solver.iterations == 0
    (tmp_path / "ipopt.opt").write_text("max_iter 2\n")
    assert pyo.SolverFactory("ipopt").solve(field()).solver.iterations == 2


def test_a_negative_objective_scaling_turns_the_sense(replaced):
    m = field()
    m.area.sense = pyo.minimize
    pyo.SolverFactory("ipopt").solve(m, options={"obj_scaling_factor": -1})
    assert m.area() == approx(50)


def test_integers_are_relaxed_as_ipopt_relaxes_them(replaced):
    m = field()
    m.y.domain, m.y.bounds = pyo.Integers, (0, 2.5)
    with pytest.warns(UserWarning, match="continuous"):
        pyo.SolverFactory("ipopt").solve(m)
    assert m.area() == approx(37.5)


def test_parmest_agrees_with_scipy(replaced):
    from pyomo.contrib.parmest import parmest, utils
    from pyomo.contrib.parmest.experiment import Experiment

    times = np.arange(1.0, 7)
    levels = 4 * np.exp(-0.3 * times) + 0.05 * np.cos(5 * times)

    class Decay(Experiment):
        def __init__(self, time, level):
            self.time, self.level = float(time), float(level)

        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.start, m.rate, m.level = (pyo.Var(initialize=1) for _ in range(3))
            m.start.fix()
            m.rate.fix()
            m.law = pyo.Constraint(expr=m.level == m.start * pyo.exp(-m.rate * self.time))
            m.experiment_outputs, m.unknown_parameters = pyo.Suffix(), pyo.Suffix()
            m.experiment_outputs[m.level] = self.level
            m.unknown_parameters.update((v, pyo.ComponentUID(v)) for v in (m.start, m.rate))
            return m

    experiments = list(map(Decay, times, levels))
    _, theta = parmest.Estimator(experiments, obj_function="SSE").theta_est()
    expected = curve_fit(lambda t, start, rate: start * np.exp(-rate * t), times, levels)[0]
    assert pd.Series(theta)[["start", "rate"]].to_numpy() == approx(expected, rel=1e-5)
    model = experiments[0].get_labeled_model()
    results, solved, iterations, *_ = utils.ipopt_solve_with_stats(
        model, pyo.SolverFactory("ipopt")
    )
    assert solved and iterations == results.solver.iterations
