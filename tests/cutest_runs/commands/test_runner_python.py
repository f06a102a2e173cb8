"""`ancg python`: a script must not notice anything but the solver."""

import json
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import ancg_bridge
from ancg_casadi import replace_ipopt, saved
from ancg_casadi.solving import watching
from cutest_runs.cli import main
from cutest_runs.scripts.comparison import Comparison
from cutest_runs.scripts.saving import Saver

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
PLAIN = """
import atexit, sys, neighbour
atexit.register(lambda: print("at exit", sys.modules["__main__"].neighbour.VALUE))
print(__name__, __file__, sys.argv, input(), {"casadi", "numpy", "pyomo"} & set(sys.modules))
print("a complaint", file=sys.stderr)
exec(sys.argv[1])
"""
SOLVING = f"""
import os, sys
from casadi import *
os.chdir("..")
x, p = SX.sym("x"), SX.sym("p")
solver = nlpsol("roots", "ipopt", dict(x=x, p=p, f=x, g=x**2 - p), {QUIET})
for square in (4, 9, 9):
    print("root", round(float(solver(p=square, x0=-1, ubg=0)["x"]), 5))
print("message" in solver.stats(), "pyomo" in sys.modules)
sys.exit(7)
"""
WORKERS = """
import multiprocessing, casadi
def replaced(_):
    return not casadi.nlpsol("S", "ipopt", {"x": casadi.SX.sym("x")}).is_a("Nlpsol")
if __name__ == "__main__":
    for how in ("spawn", "forkserver"):
        with multiprocessing.get_context(how).Pool(1) as pool:
            print(pool.map(replaced, [0]))
"""


def run(*words, cwd):
    done = subprocess.run(
        [sys.executable, *words], cwd=cwd, input="typed\n", capture_output=True, text=True
    )
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("end", ["pass", "sys.exit(3)", "sys.exit('why')", "int('x')"])
def test_a_script_runs_as_under_python(end, tmp_path):
    (folder := tmp_path / "my scripts").mkdir()
    (folder / "plain.py").write_text(PLAIN)
    (folder / "neighbour.py").write_text("VALUE = 5")
    words = ["my scripts/plain.py", end, "--compare", "--", "-h", "--save"]
    assert run("-m", "cutest_runs", "python", *words, cwd=tmp_path) == run(*words, cwd=tmp_path)


def test_workers_in_new_interpreters_are_redirected(tmp_path):
    (tmp_path / "workers.py").write_text(WORKERS)
    words = ["-m", "cutest_runs", "python", "workers.py"]
    assert run(*words, cwd=tmp_path)[:2] == (0, "[True]\n[True]\n")


def test_a_scripts_own_import_finder_hides_nothing(tmp_path):
    (tmp_path / "finder.py").write_text(
        "import importlib.machinery, sys\n"
        "sys.meta_path.insert(0, importlib.machinery.PathFinder)\n"
        "import casadi\n"
        "print(casadi.nlpsol('S', 'ipopt', {'x': casadi.SX.sym('x')}).is_a('Nlpsol'))\n"
    )
    assert run("-m", "cutest_runs", "python", "finder.py", cwd=tmp_path)[:2] == (0, "False\n")


def test_compare_and_save_follow_the_scripts_output(tmp_path):
    (tmp_path / "roots.py").write_text(SOLVING)
    words = ["-m", "cutest_runs", "python", "--compare", "--save", "models", "-m", "roots"]
    code, out, err = run(*words, cwd=tmp_path)
    assert code == 7, err
    assert out.startswith("root -2.0\nroot -3.0\nroot -3.0\nTrue False\n")
    ours, theirs = (line.split() for line in out.splitlines() if "3 Solve_Succeeded" in line)
    assert (ours[:4], theirs[0]) == (["roots", "1", "1", "ancg"], "IPOPT")
    assert [float(row[-3]) for row in (ours, theirs)] == pytest.approx([-3, -3])
    assert "3 same objective" in out
    problems = map(saved.load, sorted((tmp_path / "models").iterdir()))
    assert [ancg_bridge.solve(p).fun for p in problems] == pytest.approx([-2, -3], abs=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "name the script"),
        (["absent.py"], "no file"),
        (["--save", __file__, __file__], "folder"),
    ],
)
def test_bad_arguments_are_named(words, message, capsys):
    assert main(["python", *words]) == 2
    assert message in capsys.readouterr().err


def test_called_from_python_it_leaves_the_process_as_it_was(tmp_path, monkeypatch, capsys):
    (script := tmp_path / "roots.py").write_text(SOLVING)
    monkeypatch.chdir(tmp_path)
    before = (sys.argv, list(sys.path), sys.modules["__main__"])
    assert main(["python", "--compare", str(script)]) == 7
    assert "3 same objective" in capsys.readouterr().out
    assert (sys.argv, sys.path, sys.modules["__main__"]) == before
    assert ca.nlpsol("S", "ipopt", {"x": ca.SX.sym("x")}).is_a("Nlpsol") and not watching.watchers


def watched(watcher, monkeypatch, f, options=None, **inputs):
    monkeypatch.setattr(watching, "watchers", [watcher])
    x = ca.MX.sym("x")
    with replace_ipopt():
        solver = ca.nlpsol("S", "ipopt", {"x": x, "f": f(x)}, QUIET | (options or {}))
    solver(**inputs)
    return solver


@pytest.mark.filterwarnings("ignore:ancg takes IPOPT's place")
def test_the_table_tells_differences_apart(monkeypatch):
    comparison = Comparison()
    watched(comparison, monkeypatch, ca.cos)  # IPOPT stays at the maximum.
    watched(comparison, monkeypatch, ca.cos, {"ipopt.max_iter": 0}, x0=1)
    watched(comparison, monkeypatch, ca.cos, {"ipopt.absent": 1}, x0=1)
    watched(comparison, monkeypatch, lambda x: 3 - x**2, {"ipopt.obj_scaling_factor": -1}, x0=1)
    text = comparison.summary()
    verdicts = ("ancg has the better objective", "neither solves", "not compared", "same")
    assert all(f"1 {verdict}" in text for verdict in verdicts)
    assert "IPOPT's error on S" in text


@pytest.mark.filterwarnings("ignore:ancg takes IPOPT's place")
def test_ipopt_gets_mumps_for_a_linear_solver_that_it_lacks(monkeypatch):
    comparison = Comparison()
    solver = watched(comparison, monkeypatch, ca.cosh, {"ipopt.linear_solver": "absent"}, x0=1)
    solver(x0=2)
    assert "2 same objective" in comparison.summary() and "used MUMPS" in comparison.summary()


def test_saving_overwrites_nothing_and_says_what_it_leaves_out(monkeypatch, tmp_path):
    class Square(ca.Callback):
        def eval(self, arguments):
            return [arguments[0] ** 2]

    (tmp_path / "S-001.ancg").write_text("mine")
    saver, square = Saver(tmp_path, limit=2), Square()
    square.construct("square", {"enable_fd": True})
    watched(saver, monkeypatch, square, x0=1)
    solver = watched(saver, monkeypatch, ca.cosh, lbx=1)
    solver(lbx=2), solver(lbx=3)
    assert "calls Python" in saver.summary() and "--save-limit is 2" in saver.summary()
    mine, *others = sorted(tmp_path.iterdir())
    assert mine.read_text() == "mine"
    bounds = [(problem.lower[0], problem.upper[0]) for problem in map(saved.load, others)]
    assert bounds == [(1, np.inf), (2, np.inf)]

    record = json.loads(others[0].read_text())
    for change, message in (({"format": 2}, "has format 2"), ({"nlp": "abc"}, "cannot read")):
        others[0].write_text(json.dumps(record | change))
        with pytest.raises(ValueError, match=message):
            saved.load(others[0])
    with pytest.raises(ValueError, match="is not a model"):
        saved.load(mine)
