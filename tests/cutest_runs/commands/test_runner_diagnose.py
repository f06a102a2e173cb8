"""`--diagnose`, for `ancg solve` and `ancg python`."""

import pytest

from cutest_runs.cli import main

MODEL = """
import casadi as ca
x = ca.SX.sym("x", 2)
nlp = {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(x[0] + x[1], 2 * x[0] + 2 * x[1])}
"""
LOOP = """
solver = ca.nlpsol("S", "ipopt", nlp, {"ipopt.print_level": %d, "print_time": False})
for level in (2, 2, 2, 3):
    solver(lbg=[1, level], ubg=[1, level])
"""


@pytest.mark.parametrize(("level", "code", "words"), [(2, 0, "Dependent"), (3, 1, "cannot hold")])
def test_solve(level, code, words, tmp_path, capsys):
    path = tmp_path / f"twice_{level}.py"
    path.write_text(f"{MODEL}nlp |= dict(lbg=[1, {level}], ubg=[1, {level}])")
    assert main(["solve", str(path), "--diagnose"]) == code
    assert capsys.readouterr().out.count(words) == 1


@pytest.mark.parametrize("print_level", [0, 5])
def test_python_says_each_thing_once(print_level, tmp_path, capsys):
    (path := tmp_path / "loop.py").write_text(MODEL + LOOP % print_level)
    assert main(["python", "--diagnose", str(path)]) == 0
    out = capsys.readouterr().out
    assert out.count("Dependent equalities, by rank: g[0], g[1]") == out.count("cannot hold") == 1
    assert "Solves diagnosed: 4, of which with a fault: 4." in out


def test_solve_names_the_lines_of_an_opti_file(tmp_path, capsys):
    lines = ["import casadi as ca", "opti = ca.Opti()", "x = opti.variable(2)"]
    lines += ["opti.subject_to(x[0] + x[1] >= 1)", "opti.subject_to(ca.sqrt(x[1]) <= 3)"]
    (path := tmp_path / "root.py").write_text("\n".join(lines))
    assert main(["solve", str(path), "--diagnose"]) == 1
    diagnosis = capsys.readouterr().out.partition("Diagnosis")[2]
    assert "opti.g[1] from root.py:5 has a derivative that is infinite" in diagnosis
    assert "opti.x[1] from root.py:3 = 0" in diagnosis
