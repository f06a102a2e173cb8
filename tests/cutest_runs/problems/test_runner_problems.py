"""Filters, AMPL files, SIF files and the other sources of problems."""

import struct
import sys
from pathlib import Path

import numpy as np
import pytest

import ancg_cutest
import cutest_runs
from cutest_runs.cli import main
from cutest_runs.execution.selection import Filter
from cutest_runs.problems import cases, models
from cutest_runs.settings import Settings

needs_fortran = pytest.mark.skipif(
    not ancg_cutest.backend_status()["pycutest"][0], reason="Fortran CUTEst is not installed"
)

# Maximise 3 x0 - x0^2 - x1^2 with x0 + x1 <= 1 and x1 >= 0, whose maximum is 2 at (1, 0).
HEADER = "3 1 1 0\n2 1 1 0 0\n0 1\n0 0\n0 2 0\n0 0 1 1\n0 0 0 0 0\n2 1\n0 0\n0 0 0 0 0\n"
BODY = [
    *["C", 0, "n", 0.0, "O", 0, 1, "o", 16, "o", 0],
    *["o", 5, "v", 0, "n", 2.0, "o", 2, "v", 1, "v", 1],
    *["x", 1, 1, 0.5, "r", "1", 1.0, "b", "3", "2", 0.0, "k", 1, 1],
    *["J", 0, 2, 0, 1.0, 1, 1.0, "G", 0, 1, 0, 3.0],
]
TEXT = "g" + HEADER + "".join(f"\n{t}" if isinstance(t, str) else f" {t}" for t in BODY) + "\n"
BINARY = b"b" + HEADER.encode()
for token in BODY:
    code = "<i" if isinstance(token, int) else "<d"
    BINARY += token.encode() if isinstance(token, str) else struct.pack(code, token)

SIF = """\
NAME          SHIFT
*   classification QUR2-AN-V-0
 IE N                   2              $-PARAMETER
 IE 1                   1
VARIABLES
 DO I         1                        N
 X  X(I)
 ND
GROUPS
 DO I         1                        N
 XN G(I)      X(I)      1.0
 ND
CONSTANTS
    SHIFT     'DEFAULT' 3.0
BOUNDS
 UP SHIFT     'DEFAULT' 5.0
 LO SHIFT     'DEFAULT' 1.0
ENDATA
"""


def listed(capsys, *words):
    assert main(["list", "--names", *words]) == 0
    return capsys.readouterr().out.strip().split(",")


def test_filters_combine(capsys):
    words = ["--suite", "standard", "--kind", "constrained", "--min-n", "4", "--max-n", "4"]
    names = listed(capsys, *words, "--classification", "oor2-ay-*")
    assert "HS71" in names
    assert {(e.n, e.classification[:7]) for e in map(ancg_cutest.entry, names)} == {(4, "OOR2-AY")}


@pytest.mark.parametrize("pattern", ["OOR2-AY-4-2", "OOR2", "O.R2-..-4-*", "C-COOR2-*", "Q*,O*"])
def test_spellings_of_a_classification(pattern, capsys):
    assert listed(capsys, "HS71", "--classification", pattern) == ["HS71"]


def test_a_run_is_filtered(project):
    table = cutest_runs.run("standard", classification="SUR2-AN-2-0", solvers="bfgs", repeat_time=0)
    assert "ROSENBR" in set(table.problem)
    assert set(table.n) == {2}
    with pytest.raises(ValueError, match="none of the 30 problems passes"):
        cutest_runs.run("quick", kind="bounded")


def test_a_size_that_only_loading_tells_is_filtered_too():
    found = cases.gather(None, "POWER[N=7],POWER[N=9]", "builtin", Path())
    assert [case.label for case in Filter(max_n=8).apply(found, Settings())] == ["POWER[N=7]"]


def test_an_engineering_model_goes_by_its_label(capsys):
    assert "tank_cascade[N=10]" in listed(capsys, "tank_*", "--suite", "engineering")
    assert cases.named("tank_cascade[N=6]", "builtin", Path()).load("builtin").m == 7


@pytest.mark.parametrize(
    "content", [TEXT.encode(), BINARY, TEXT.replace("\n", " # note\r\n").encode("utf-8-sig")]
)
def test_an_nl_file_in_each_form(content, tmp_path):
    (tmp_path / "a.nl").write_bytes(content)
    problem = models.load(tmp_path / "a.nl")
    assert problem.objective(np.array([2.0, 3.0])) == -(6 - 4 - 9)
    assert problem.constraints.values(np.array([2.0, 3.0])) == [5]
    assert [*problem.x0, *problem.lower, *problem.constraints.upper] == [0, 0.5, -np.inf, 0, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("0 0 0 0 0\n2 1", "0 1 0 0 0\n2 1").encode(), "integer variables"),
        (TEXT.partition("G")[0].encode(), "cut short"),
        (BINARY[:-3], "cut short"),
        (TEXT.replace("r\n1 1.0", "r\n5 1 1").encode(), "complementarity"),
        (TEXT.replace("o 16", "o 64").encode(), "operator o64"),
        (b"var x;\nminimize f: x;", "header lines"),
        (b"", "header lines"),
    ],
)
def test_a_bad_nl_file_is_refused(content, message, tmp_path):
    (tmp_path / "a.nl").write_bytes(content)
    with pytest.raises(ValueError, match=rf"cannot read a\.nl: .*{message}"):
        models.load(tmp_path / "a.nl")


def test_an_nl_file_agrees_with_the_pyomo_model_that_wrote_it(tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=lambda _, i: 0.2 + 0.3 * i, bounds=(0, 2))
    m.shared = pyo.Expression(expr=pyo.exp(m.x[0]) / m.x[1] + 2 * m.x[2])
    branch = pyo.Expr_if(m.x[0] <= 1, pyo.asinh(m.x[1]), abs(m.x[2]))
    m.f = pyo.Objective(expr=m.shared**1.5 + branch - 4 * m.x[2] + 7)
    m.c = pyo.Constraint(expr=(1, m.shared * pyo.log10(m.x[2]) + pyo.atan(m.x[0]), 9))
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[m.x[1]] = 0.5
    m.write(str(tmp_path / "a.nl"), io_options={"symbolic_solver_labels": True})
    problem = models.load(tmp_path / "a.nl")
    assert problem.objective(problem.x0) == pytest.approx(pyo.value(m.f))
    assert problem.constraints.values(problem.x0) == pytest.approx([pyo.value(m.c.body)])


def test_a_file_runs_by_its_path_and_never_under_a_librarys_label(project, capsys):
    (project / "HS21.nl").write_text(TEXT)
    words = ["--solvers", "ipopt", "--out", "out", "--no-report"]
    assert main(["run", "HS21.nl", *words]) == 0
    assert cutest_runs.read_results("out").fun[0] == pytest.approx(-2, abs=1e-4)
    assert main(["run", "--problems", "HS21", *words]) == 2
    assert "another problem with the label 'HS21'" in capsys.readouterr().err


def test_rows_from_before_a_repair_get_a_warning(project, capsys):
    cutest_runs.run(problems="MATRIX2", solvers="slsqp", out="out", progress=False)
    path = project / "out" / "run.json"
    path.write_text(path.read_text().replace('"MATRIX2"', '"other"'))
    cutest_runs.run(problems="MATRIX2", solvers="slsqp", out="out", progress=False)
    assert "rows of MATRIX2 are for S2MPJ's faulty translation" in capsys.readouterr().err


@needs_fortran
def test_a_sif_file_runs_by_its_path_and_an_edit_stops_a_resume(project, monkeypatch, capsys):
    monkeypatch.setenv("ANCG_CACHE", str(project / "cache"))
    monkeypatch.delenv("MASTSIF")
    (project / "my sifs").mkdir()
    (file := project / "my sifs" / "shift.sif").write_bytes(SIF.replace("\n", "\r\n").encode())
    words = ["run", "my sifs", "--problems", f"{file}[N=5]", "--solvers", "l-bfgs-b", "--no-report"]
    assert main([*words, "--out", "out", "--classification", "QUR2"]) == 0
    table = cutest_runs.read_results("out")
    assert dict(zip(table.problem, table.fun, strict=True)) == {"shift": -4, "shift[N=5]": -10}
    file.write_text(SIF.replace("3.0", "4.0"))
    assert main([*words, "--out", "out"]) == 2
    assert "model 'shift' was" in capsys.readouterr().err


def test_a_sif_file_without_cutest_says_what_to_install(project, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pycutest", None)
    (project / "A.SIF").write_text(SIF)
    assert main(["run", "A.SIF"]) == 2
    assert "needs Fortran CUTEst" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ('# gtol matters\nsuites = [\n"small",\n]\ngtol = -1\n', 5),
        ('suites = ["smal"]\n', 1),
        ("jobs = 2\n[solvers.a]\nmethod = 'ipopt'\njobs = 2\n[solvers.b]\njobs = 1", 4),
        ("jobs = 1\n\nkind = 'boxed'", 3),
        ("jobs = 1\nproblems = [\n", 2),
        ("jobs = 1\ngtol 3\n", 2),
    ],
)
def test_an_error_in_an_experiment_file_names_the_line(text, line, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"a\.toml.* line {line}\b"):
        cutest_runs.read_experiment(tmp_path / "a.toml")
