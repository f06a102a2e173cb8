"""Describing an experiment: in Python, on the command line and in TOML."""

import json
import re
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import cutest_runs
from ancg_bridge import Problem
from cutest_runs import Solver
from cutest_runs.cli import main
from cutest_runs.problems import cases
from cutest_runs.settings import Settings
from cutest_runs.solvers.registry import choose

MANUAL = (Path(__file__).parents[3] / "docs/runner.md").read_text()


def example(language, first_words):
    blocks = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)
    return next(block for block in blocks if block.startswith(first_words))


def solvers(wanted, kind="unconstrained"):
    return choose(wanted, [kind], Settings(), Path.cwd())


def test_run_twice_then_add_a_solver_then_redo_it(project, capsys):
    command = ["run", "--problems", "rosenbr,arwhead[n=7]", "--solvers", "ipopt"]
    assert main(command) == 0
    out = project / "results/problems"
    first = (out / "results.csv").read_text()
    assert first.startswith("problem,n,solver,solved,status,time,fun,gnorm,nit,nfev,njev,nhev,nhvp")
    assert list(out.rglob("*.png"))
    assert "ipopt" in capsys.readouterr().out

    command.append("--no-report")
    assert main(command) == 0
    assert (out / "results.csv").read_text() == first

    command += ["--solvers", "two=l-bfgs-b[maxcor=2,maxls=30]"]
    assert main(command) == 0
    table = pd.read_csv(out / "results.csv")
    assert list(table.problem) == ["ARWHEAD[N=7]"] * 2 + ["ROSENBR"] * 2
    assert list(table.n) == [7, 7, 2, 2]
    assert list(table.session) == [0, 1, 0, 1]
    assert table.solved.all()

    assert main([*command, "--redo", "two"]) == 0
    assert list(cutest_runs.read_results(out).session) == [0, 2, 0, 2]
    metadata = cutest_runs.read_metadata(out)
    assert metadata["solvers"]["two"]["options"] == {"maxcor": 2, "maxls": 30}
    assert metadata["sessions"][0]["machines"][table.machine[0]]["versions"]["casadi"]

    assert main([*command, "--gtol", "1e-3"]) == 2
    assert "different settings" in capsys.readouterr().err

    records = [json.loads(line) for line in (out / "records.jsonl").read_text().splitlines()]
    moved = "".join(json.dumps(record | {"machine": "elsewhere"}) + "\n" for record in records)
    (out / "records.jsonl").write_text(moved)
    assert main([*command, "--solvers", "bfgs"]) == 2
    assert "from elsewhere" in capsys.readouterr().err
    assert main([*command, "--solvers", "bfgs", "--mix-machines"]) == 0


def test_the_manuals_experiment_file(project, monkeypatch):
    (project / "models").mkdir()
    (project / "models/disc.py").write_text(example("python", "# models/disc.py"))
    (project / "mypkg.py").write_text(example("python", "# mypkg.py"))
    (project / "study.toml").write_text(example("toml", "# study.toml"))
    monkeypatch.chdir(project / "models")
    assert main(["run", "../study.toml", "--no-report", "--jobs", "1"]) == 0
    table = cutest_runs.read_results(project / "results/study").set_index(["problem", "solver"])
    assert table.solved["ROSENBR"].all()
    assert table.status["disc", "mine"] == "unsupported"
    assert table.fun["disc", "ipopt"] == pytest.approx((np.sqrt(5) - 1) ** 2, abs=1e-4)


def test_functions_and_problems_from_python(project):
    def build():
        x = ca.SX.sym("x")
        return {"x": x, "f": (x - 3) ** 2}

    def jump(problem, to):
        return [to]

    table = cutest_runs.run(
        problems={"built": build, "given": Problem(lambda x: (x[0] - 2) ** 2, [0.0])},
        solvers=[Solver(jump, {"to": 3}), Solver(jump, {"to": 2}, "two")],
    )
    assert list(table.solver) == ["jump[to=3]", "two"] * 2
    assert list(table.solved) == [True, False, False, True]
    assert not (project / "results").exists()


def test_an_entry_point_names_a_solver(project):
    info = project / "mine-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[ancg_bridge.solvers]\nqn = mine:quasi_newton\n")
    sys.path.append(str(project))
    [solver] = solvers("qn[norm=1]")
    assert (solver.label, solver.function().__name__) == ("qn[norm=1]", "quasi_newton")


@pytest.mark.parametrize("kind", ["unconstrained", "bounded", "constrained"])
@pytest.mark.parametrize("wanted", [None, "all"])
def test_default_solvers_take_the_kind(kind, wanted):
    chosen = solvers(wanted, kind)
    assert {"ancg-plus", "ipopt"} <= {solver.label for solver in chosen}
    assert all(kind in solver.kinds() for solver in chosen)


def test_suites_combine_without_doubles():
    found = cases.gather(["quick", "small", "large"], "ROSENBR", "builtin", Path.cwd())
    assert len(found) == len({case.label for case in found}) == 333


def test_every_label_names_its_own_problem():
    for suite in ("large", "least-squares", "resized", "repu"):
        for case in cases.suite(suite, Path.cwd())[::10]:
            assert cases.named(case.label, "builtin", Path.cwd()).label == case.label


def test_perturbed_starts_depend_on_seed_and_problem_alone():
    def start(label, seed):
        problem = Problem(sum, [0.0, 100.0, 5.0], lower=[-9, -9, 5], upper=[9, 900, 5])
        case = cases.Case(label, lambda _: problem)
        return case.problem(Settings(perturb=0.1, seed=seed)).x0

    assert np.array_equal(start("A", 1), start("A", 1))
    assert len({tuple(start(*key)) for key in [("A", 1), ("A", 2), ("B", 1)]}) == 3
    assert (np.abs(start("A", 1) - [0, 100, 5]) <= [0.1, 10, 0]).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("smal", "Did you mean 'small'"),
        ("ROSENBR", "--problems"),
        ("--problems ROSENBRR", "ROSENBR"),
        ("--problems ARWHEAD[K=3]", "parameter 'K'"),
        ("--problems ARWHEAD[N=3", "brackets"),
        ("--problems absent.py", "no model file"),
        ("--problems ,", "no problems"),
        ("--solvers ipop", "Did you mean 'ipopt'"),
        ("--solvers ancg-plus[factorize=false]", "factorize"),
        ("--solvers bfgs[speed=11]", "speed"),
        ("--solvers ipopt[speed=11]", "speed"),
        ("--solvers a=bfgs,a=tnc", "label 'a'"),
        ("--solvers nowhere:solve", "No module named 'nowhere'"),
        ("--solvers mine:absent", "absent"),
        ("--solvers mine:hang[speed=11]", "speed"),
        ("--solvers bfgs --redo tnc", "redo"),
        ("--time-limit 0", "time_limit"),
        ("--gtol nan", "gtol"),
        ("--jobs 0", "jobs"),
        ("--jobs 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("--out mine.py", "is a file"),
        ("absent.toml", "cannot read"),
    ],
)
def test_bad_requests_fail_before_anything_runs(project, capsys, words, cause):
    assert main(["run", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (project / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_experiment_files_as_editors_save_them(project, encoding):
    text = 'problems = "ROSENBR"\r\ntime-limit = 3\r\n[solvers."é"]\r\nmethod = "bfgs"\r\n'
    (project / "e.toml").write_bytes(text.encode(encoding))
    read = cutest_runs.read_experiment("e.toml")
    assert (read["problems"], read["time_limit"]) == (["ROSENBR"], 3)
    assert read["solvers"][0].label == "é"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no experiment"),
        (b"gtoll = 1", "Did you mean 'gtol'"),
        (b"suites = [1]", "list of names"),
        (b"\n# caf\xe9", "line 2"),
        (b"gtol = 1,5", "line 1"),
        (b"[solvers.a]\ngtol = 1", "above the first table"),
    ],
)
def test_bad_experiment_files(project, data, cause):
    (project / "e.toml").write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        cutest_runs.read_experiment("e.toml")
