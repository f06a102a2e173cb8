"""What a paper needs of a report: subsets, axes, formats, and counts beside the number solved."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cutest_runs
from cutest_runs.cli import main
from cutest_runs.report import compared
from cutest_runs.report.compare import objectives
from cutest_runs.report.read import sources
from cutest_runs.report.render import figures, tables

RESULTS = """problem,n,m,solver,status,time,nfev,njev
HS1,1,0,a,converged,1,10,10
HS1,1,0,b,converged,2,2,2
HS21,9,1,a,max_time,9,5,5
HS21,9,1,b,converged,0.125,30,10
POWER[N=99],99,0,a,converged,64,50,50
POWER[N=99],99,0,b,infeasible,1,1,1
"""


@pytest.fixture
def drawn(monkeypatch):
    """Each figure's axes by the name of its file, without the cost of rendering them."""
    axes = {}
    monkeypatch.setattr(
        Figure,
        "savefig",
        lambda self, path, **_: axes.update({os.path.basename(path): self.axes[0]}),
    )
    return axes


@pytest.fixture
def report(tmp_path, monkeypatch, drawn):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(RESULTS)
    (tmp_path / "list.txt").write_bytes("# ours\r\nhs21\r\n\r\nPOWER\r\n".encode("utf-8-sig"))
    return lambda words="": main(["report", "in.csv", "--out", ".", *words.split()])


def cells(path):
    rows = [line for line in path.read_text().splitlines() if line.endswith(r" \\")]
    return [row.removesuffix(r" \\").split(" & ") for row in rows]


@pytest.mark.parametrize(
    ("words", "kept"),
    [
        ("--problems hs*", "HS1 HS21"),
        ("--problems HS1,POWER[N=99]", "HS1 POWER[N=99]"),
        ("--problems @list.txt", "HS21 POWER[N=99]"),
        ("--problems HS* --exclude HS?", "HS21"),
        ("--min-n 9 --max-m 0", "POWER[N=99]"),
        ("--max-n 9 --min-m 1", "HS21"),
    ],
)
def test_subsets(report, monkeypatch, words, kept):
    monkeypatch.setattr(figures, "write_figures", lambda *_: [])
    assert report(words) == 0
    assert list(pd.read_csv("report.csv").problem.unique()) == kept.split()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--problems HS22", "Unknown problem 'HS22'"),
        ("--problems @absent.txt", "absent.txt"),
        ("--min-n 100", "no results to report for these problems"),
        ("--max-ratio 1", "above 1"),
        ("--max-budget nan", "positive and finite"),
        ("--number-format %.2f", "not a number format"),
    ],
)
def test_a_bad_choice_is_named(report, capsys, words, cause):
    assert report(words) == 2
    assert cause in capsys.readouterr().err


def test_the_axes_take_a_range_and_a_base(report, drawn):
    assert report("--max-ratio 50 --max-budget 30 --log-base 10") == 0
    ratios, budgets = drawn["profile_time.pdf"], drawn["data_profile_time.pdf"]
    assert (ratios.get_xlim(), ratios.xaxis.get_transform().base) == ((1, 50), 10)
    assert budgets.get_xlim()[1] == 30


def test_a_data_profile_counts_budgets_of_n_plus_one(report, drawn):
    assert report() == 0
    steps = []
    for line in drawn["more_wild_evaluations.pdf"].lines:
        if line.get_drawstyle() == "steps-post":
            x, y = line.get_data()
            steps.append(x[1:][np.diff(y) > 0].tolist())
            assert y[-1] == pytest.approx(2 / 3)
    assert steps == [[100 / 100, 20 / 2], [4 / 2, 40 / 10]]


def test_the_virtual_best_changes_no_other_figure(report):
    table = pd.read_csv("in.csv").assign(solved=lambda t: t.status == "converged")
    plain, best = compared(table, None), compared(table, None, virtual_best=True)
    assert best.main.values[:, 2].tolist() == [1, 0.125, 64]
    rows = tables.summary(best, best.main).rows
    assert rows[:2] == tables.summary(plain, plain.main).rows
    assert rows[2][:3] == ("virtual best", "3/3", "3")


def test_counts_by_status_and_one_format_for_a_table(report, tmp_path):
    assert report("--virtual-best") == 0
    assert cells(tmp_path / "statuses.tex") == [
        ["status", "a", "b"],
        ["converged", "2", "2"],
        [r"max\_time", "1", "0"],
        ["infeasible", "0", "1"],
    ]
    assert [row[2:4] for row in cells(tmp_path / "problems.tex")[1:]] == [
        ["1.00", "2.00"],
        ["-", "0.12"],
        ["64.00", "-"],
    ]
    assert report("--number-format .1e") == 0
    assert cells(tmp_path / "problems.tex")[1][2:] == ["1.0e+00", "2.0e+00"]


def test_a_lower_objective_that_the_violation_explains_is_no_win():
    table = pd.DataFrame(
        [
            ("explained", True, 0.99, 9e-6, 0.01),
            ("explained", True, 1.0, 0.0, 0.0),
            ("lower", True, 0.9, 9e-6, 0.01),
            ("lower", True, 1.0, 0.0, 0.0),
            ("missed the test", True, 1.0, 0.0, 0.0),
            ("missed the test", False, 1.0, 0.0, 0.0),
            ("missed the test", False, 0.0, 0.1, 0.0),
        ],
        columns=["problem", "solved", "fun", "violation", "objective_slack"],
    )
    verdicts = objectives.judge(table, 1e-5)
    assert np.flatnonzero(verdicts.higher).tolist() == [3]
    assert np.flatnonzero(~verdicts.best).tolist() == [3, 6]


def test_runs_at_different_tolerances_merge_with_a_warning(report, tmp_path, capsys):
    for name, gtol in (("loose", 1e-3), ("tight", 1e-7)):
        cutest_runs.run(problems="BEALE", solvers="bfgs", gtol=gtol, out=name, progress=False)
    assert main(["report", "loose", "tight"]) == 0
    printed = capsys.readouterr().out
    assert "different tolerance (gtol)" in printed and "loose 0.001, tight 1e-07" in printed


def test_running_out_of_memory_is_an_error(report, monkeypatch, capsys):
    monkeypatch.setattr(sources, "gather", lambda *_: np.empty(2**58))
    assert report() == 2
    assert "not enough memory" in capsys.readouterr().err


def test_accented_names_in_an_ascii_locale(tmp_path):
    (tmp_path / "é.csv").write_text("problem,müller,b\nØ,1,2\nP,1,2\n", encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = ["report", "é.csv", "--solvers", "müller", "--problems", "Ø", "--out", "ö"]
    done = subprocess.run(
        [sys.executable, "-m", "cutest_runs", *words],
        cwd=tmp_path,
        env=os.environ | ascii_only,
        capture_output=True,
        encoding="utf-8",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "müller" in done.stdout
    assert cells(tmp_path / "ö" / "problems.tex")[1][0] == "Ø"
