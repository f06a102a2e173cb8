"""`ancg-ampl`, on files that Pyomo writes and with answers that Pyomo reads."""

import logging
import os
import subprocess
import sys

import pytest

from ancg_ampl import keywords
from ancg_ampl.cli import main

pyo = pytest.importorskip("pyomo.environ")
reader = pytest.importorskip("pyomo.contrib.solver.solvers.asl_sol_reader")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in keywords.VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def executable(tmp_path):
    path = tmp_path / "ancg-ampl"
    path.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m ancg_ampl "$@"\n')
    path.chmod(0o755)
    return str(path)


def model(sign=1, radius=2.0, floor=0.5, ceiling=0.25):
    """The constraint, the lower bound of x[1] and the upper bound of x[2] are all active."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=0.7)
    m.x[1].setlb(floor)
    m.x[2].setub(ceiling)
    m.square = pyo.Expression(expr=sum(v**2 for v in m.x.values()))
    cost = 0.1 * m.square - 3 * m.x[0] + pyo.exp(m.x[1]) - 2 * m.x[2]
    m.f = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    m.ball = pyo.Constraint(expr=m.square <= radius)
    return m


def optimum(radius=2.0, floor=0.5, ceiling=0.25):
    x0 = (radius - floor**2 - ceiling**2) ** 0.5
    return 0.1 * radius - 3 * x0 + pyo.exp(floor) - 2 * ceiling


def rates(sign):
    """Of the optimal objective, by each of the three bounds."""
    data = {"radius": 2.0, "floor": 0.5, "ceiling": 0.25}
    moved = [[optimum(**data | {k: v + h}) for h in (1e-6, -1e-6)] for k, v in data.items()]
    return pytest.approx([sign * (up - down) / 2e-6 for up, down in moved], rel=1e-5)


def solve(m, *words):
    m.write("m.nl", io_options={"symbolic_solver_labels": True})
    assert main(["m", "-AMPL", *words]) == 0
    with open("m.sol") as file:
        return reader.parse_asl_sol_file(file)


def multipliers(found):
    of = found.var_suffixes
    return [*found.duals, of["ipopt_zL_out"][1], of["ipopt_zU_out"][2]]


def suffix(m, name, entries):
    m.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
    m.component(name).update(entries)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_multipliers_are_the_rates_of_the_optimum(sign, scaled, capsys):
    m = model(sign)
    suffix(m, "scaling_factor", [(m.f, 10), (m.ball, 0.1), (m.x[1], 4), (m.x[2], 0.3)])
    found = solve(m, *["nlp_scaling_method=user-scaling"] * scaled)
    assert found.solve_code == 0
    assert found.primals == pytest.approx([1.6875**0.5, 0.5, 0.25])
    assert multipliers(found) == rates(sign)
    log = capsys.readouterr().out
    assert float(log.split("Objective...............:")[1].split()[0]) == pytest.approx(
        sign * optimum()
    )
    last = [line for line in log.splitlines() if line.endswith("interior")][-1]
    assert float(last.split()[1]) == pytest.approx(optimum() * (10 if scaled else 1))


@pytest.mark.parametrize("sign", [1, -1])
def test_initial_duals_reach_the_solver(sign):
    found, m = solve(model(sign)), model(sign)
    for variable, value in zip(m.x.values(), found.primals, strict=True):
        variable.value = value
    dual, lower, upper = multipliers(found)
    suffix(m, "dual", [(m.ball, dual)])
    suffix(m, "ipopt_zL_in", [(m.x[1], lower)])
    suffix(m, "ipopt_zU_in", [(m.x[2], upper)])
    assert solve(m, "max_iter=0").duals == pytest.approx([dual], rel=1e-3)
    assert solve(m, "max_iter=0", "warm_start_init_point=no").solve_code == 400


def test_integers_are_relaxed_with_a_warning(capsys):
    m = model()
    m.x[0].domain = pyo.Integers
    found = solve(m)
    assert max(found.primals) == pytest.approx(1.6875**0.5)
    assert "1 integer variable is relaxed" in found.message
    assert "relaxed" in capsys.readouterr().err


def test_each_ending_has_its_code():
    found = solve(model(radius=-1.0))
    assert (found.solve_code, "ball" in found.message) == (200, True)
    crossed = model()
    crossed.x[1].setub(0.0)
    assert "bounds on x[1] cross" in solve(crossed).message
    free = model()
    free.ball.deactivate()
    free.f.expr = free.x[1] ** 2 - free.x[0]
    assert solve(free).solve_code == 300
    free.f.expr = pyo.log(free.x[0] - 5)
    assert solve(free).solve_code == 550
    assert solve(model(), "max_wall_time=1e-9").solve_code == 401


def test_options_from_the_environment_the_command_line_and_a_file(monkeypatch, tmp_path):
    monkeypatch.setenv("ipopt_options", "max_iter 1 linear_solver = 'ma27'")
    assert solve(model()).solve_code == 400
    monkeypatch.setenv("ancg_options", "maxit=500")
    assert solve(model()).solve_code == 0
    assert solve(model(), "max_iter=1").solve_code == 400
    (tmp_path / "my options").write_text("max_iter 500 # enough\nmu_strategy adaptive\n")
    words = "max_iter=1", "option_file_name=my options", 'output_file="my log"'
    assert solve(model(), *words).solve_code == 0
    assert "EXIT: Optimal Solution Found." in (tmp_path / "my log").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["m", "max_itre=3"], "'max_itre'. Did you mean 'max_iter'"),
        (["m", "tol=small"], "'small' is not a value of IPOPT's option tol"),
        (["m", "tol"], "'tol' in the command line"),
        (["m", "max_iter=-1"], "max_iter must"),
        (["m", "constr_viol_tol=-1"], "constr_viol_tol must"),
        (["m", "nlp_scaling_method=user"], "value of nlp_scaling_method"),
        (["m", "gtol=small"], "gtol must"),
        (["m", "verbose=maybe"], "verbose must"),
        (["m", "wantsol=x"], "wantsol must"),
        (["m", "option_file_name=none.opt"], "'none.opt'"),
        (["other"], "no file other.nl"),
        (["-x"], "unknown flag -x"),
    ],
)
def test_bad_arguments_are_named(words, message, capsys):
    model().write("m.nl")
    assert main([*words, "-AMPL"]) == 1
    assert message in capsys.readouterr().err
    assert not os.path.exists("m.sol")


def test_without_ampl_it_prints_what_is_asked_and_writes_nothing(capsys):
    model().write("m.nl", io_options={"symbolic_solver_labels": True})
    assert main(["m.nl", "wantsol=2", "print_level=0"]) == 0
    assert "x[2] 0.2" in capsys.readouterr().out
    assert not os.path.exists("m.sol")


def test_the_version_waits_for_no_library():
    code = "import sys, ancg_ampl.cli as c; c.main(['-v']); assert 'numpy' not in sys.modules"
    assert subprocess.check_output([sys.executable, "-c", code]).startswith(b"ancg-ampl 0.")


@pytest.mark.skipif(os.name != "posix", reason="the executable here is a shell script")
@pytest.mark.parametrize("interface", ["ipopt", "ipopt_v2"])
def test_pyomo_takes_it_for_ipopt(interface, executable, caplog):
    m = model(-1)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solver = pyo.SolverFactory(interface, executable=executable)
    with caplog.at_level(logging.WARNING):
        assert solver.available()
        pyo.assert_optimal_termination(solver.solve(m, options={"tol": 1e-9, "mu_init": 0.1}))
    assert pyo.value(m.f) == pytest.approx(-optimum())
    assert [m.dual[m.ball], m.ipopt_zL_out[m.x[1]], m.ipopt_zU_out[m.x[2]]] == rates(-1)
    assert not caplog.records


def test_pyomo_parses_the_log_of_a_model_without_constraints(capsys, caplog):
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    m = model()
    m.ball.deactivate()
    solve(m)
    parsed = Ipopt()._parse_ipopt_output(capsys.readouterr().out)
    assert len(parsed["iteration_log"]) == parsed["iters"] + 1 > 1
    assert not caplog.records
