"""`ancg solve`, `list` and `doctor`."""

import casadi as ca
import numpy as np
import pytest

from cutest_runs.cli import main

MODELS = {
    "problem": "import ancg_bridge\nproblem = ancg_bridge.Problem(lambda x: (x[0] - 2) ** 2, [0.])",
    "function": """
import casadi as ca, ancg_casadi
def problem():
    x = ca.SX.sym("x")
    return ancg_casadi.problem(x, (x - 2) ** 2)
if __name__ == "__main__":
    raise SystemExit("not for the runner")
""",
    "nlp": """
import casadi as ca
from ancg_casadi import problem
x = ca.MX.sym("x")
nlp = {"x": x, "f": x**2, "lbx": 2}
""",
    "opti": """
import casadi as ca
opti = ca.Opti()
x, p = opti.variable(), opti.parameter()
opti.minimize((x - 5) ** 2)
opti.subject_to(x**2 <= p)
opti.set_value(p, 4)
opti.set_initial(x, 1)
""",
}


def test_solve_a_cutest_problem(project, capsys):
    assert main(["solve", "rosenbr", "--save", "x.txt", "--check-derivatives"]) == 0
    assert np.loadtxt("x.txt") == pytest.approx([1, 1], abs=1e-4)
    assert capsys.readouterr().out.count("Converged") == 1
    assert main(["solve", "ROSENBR", "--max-iter", "2", "--method", "ancg-holder[nu=0.5]"]) == 1


@pytest.mark.parametrize("style", [*MODELS, "casadi"])
def test_solve_a_model_file(project, style):
    if style == "casadi":
        x, name = ca.SX.sym("x"), "model.casadi"
        ca.Function("f", [x], [(x - 2) ** 2]).save(name)
    else:
        (project / (name := "model.py")).write_text(MODELS[style])
    assert main(["solve", name, "--quiet", "--save", "x.txt"]) == 0
    assert np.loadtxt("x.txt") == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.py", "x = 1", "must define"),
        ("m.py", "problem = 1", "not a Problem"),
        ("m.py", "nlp = {'x': 1, 'ff': 2}", "Did you mean 'f'"),
        ("m.py", "\nproblem = 1 / 0", "m.py, line 2"),
        ("m.casadi", "not a function", "cannot load"),
    ],
)
def test_bad_model_files(project, capsys, name, text, cause):
    (project / name).write_text(text)
    assert main(["solve", name]) == 2
    assert cause in capsys.readouterr().err


def test_the_papers_method_refuses_constraints(capsys):
    assert main(["solve", "HS71", "--method", "ancg"]) == 2
    assert "ancg-plus" in capsys.readouterr().err


def test_list(capsys):
    def listed(*words):
        assert main(["list", *words]) == 0
        return capsys.readouterr().out

    assert listed("hs7?", "--max-n", "4", "--kind", "constrained", "--names").startswith(
        "HS70,HS71"
    )
    assert listed("rosenbr", "--max-n", "2", "--kind", "unconstrained").split()[4:6] == [
        "ROSENBR",
        "2",
    ]
    assert len(listed("--suite", "large").splitlines()) == 1 + 87
    assert "repu" in listed("--suites")
    assert "trust-constr" in listed("--solvers")
    assert main(["list", "no such thing"]) == 1


def test_doctor(project, capsys):
    assert main(["doctor"]) == 0
    marks = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert ["ok", "ipopt"] in marks
    assert ["ok", "ancg-plus"] in marks


def test_help_names_every_command(capsys):
    assert main([]) == 0
    assert {"run", "solve", "list", "report", "paper", "doctor"} <= {
        *capsys.readouterr().out.split()
    }
    with pytest.raises(SystemExit, match="2"):
        main(["runn"])
