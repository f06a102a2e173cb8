"""Real hangs, crashes and kills."""

import os
import resource
import signal

import pandas as pd
import pytest

import cutest_runs
from cutest_runs.cli import main
from cutest_runs.results.store import StoreError

# Problems run largest first, so BOX3 is stored by the time that BEALE blocks.
COMMAND = ["--problems", "BOX3,BEALE,ROSENBR", "--solvers", "mine:gate", "--out", "out"]
COMMAND += ["--time-limit", "300", "--repeat-time", "0"]


def test_each_disaster_becomes_a_row_and_the_run_goes_on(project):
    names = ["boast", "threads", "fail", "leave", "wrong_shape", "hang", "segfault", "hog"]
    names.append("quasi_newton")
    table = cutest_runs.run(
        problems="ROSENBR",
        solvers={name: f"mine:{name}" for name in names},
        time_limit=2,
        memory_limit=600,
        out="out",
    ).set_index("solver")
    expected = {
        "boast": ("inaccurate", ""),
        "threads": ("no_progress", "threads [1]"),
        "fail": ("error", "RuntimeError: =1+1 went wrong (mine.py"),
        "leave": ("error", "SystemExit: 3"),
        "wrong_shape": ("error", "has shape (3,), expected (2,)"),
        "hang": ("max_time", "killed while solving"),
        "segfault": ("crashed", "SIGSEGV"),
        "hog": ("out_of_memory", "600 MiB"),
        "quasi_newton": ("converged", ""),
    }
    for name, (status, text) in expected.items():
        assert (name, table.status[name]) == (name, status)
        assert text in table.message[name]
    assert list(table.index[table.solved]) == ["quasi_newton"]
    assert table.fun["boast"] == 100 * (7 - 49) ** 2 + 36
    assert table.fun["threads"] == pytest.approx(24.2), "another solver's writes reached x0"


def test_problems_that_fail_to_load_become_rows(project):
    (project / "broken.py").write_text("raise KeyError('no data')")
    (project / "stuck.py").write_text("import os\nos._exit(9)")
    problems = ["broken.py", "stuck.py", "ROSENBR"]
    table = cutest_runs.run(problems=problems, solvers="bfgs,l-bfgs-b", jobs=2)
    assert list(table.status) == ["converged"] * 2 + ["load_error"] * 4
    assert "no data" in table.message[2]
    assert "exited with code 9" in table.message[5]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_runner_leaves_no_process_and_resumes(
    project, start_runner, blocked, wait_for, running, number
):
    (project / "closed").touch()
    runner = start_runner(*COMMAND)
    pids = blocked()
    wait_for(lambda: len(cutest_runs.read_results("out")) == 1)
    with pytest.raises(StoreError, match="another runner"):
        cutest_runs.run(problems="BEALE", solvers="bfgs", out="out")
    runner.send_signal(number)
    errors = runner.communicate(timeout=60)[1]
    wait_for(lambda: not any(map(running, pids)), 10)
    if number == signal.SIGINT:
        assert (runner.returncode, "resumes" in errors, "Traceback" in errors) == (130, True, False)
        assert list(pd.read_csv("out/results.csv").problem) == ["BOX3"]

    (project / "closed").unlink()
    (project / "calls").unlink()
    assert main(["run", *COMMAND, "--no-report"]) == 0
    table = pd.read_csv("out/results.csv")
    assert list(table.problem) == ["BEALE", "BOX3", "ROSENBR"]
    assert table.solved.all()
    assert len((project / "out/records.jsonl").read_text().splitlines()) == 3
    assert set((project / "calls").read_text().split()) == {"BEALE", "ROSENBR"}


def test_a_killed_worker_costs_one_row(project, start_runner, blocked, wait_for, running):
    (project / "closed").touch()
    runner = start_runner(*COMMAND)
    worker, child = blocked()
    os.kill(worker, signal.SIGKILL)
    runner.communicate(timeout=120)
    table = cutest_runs.read_results("out")
    assert runner.returncode == 0
    assert list(table.status) == ["crashed", "converged", "converged"]
    assert "SIGKILL" in table.message[0]
    wait_for(lambda: not running(child), 10)


def test_a_disk_that_fills_up_gives_advice_and_loses_nothing(project, start_runner):
    words = [
        "--problems",
        "ROSENBR",
        "--solvers",
        "bfgs,l-bfgs-b,trust-ncg,newton-cg",
        "--out",
        "o",
    ]
    cutest_runs.run(problems="ROSENBR", solvers="bfgs", out="o")
    room = (project / "o/records.jsonl").stat().st_size + 1000
    runner = start_runner(
        *words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    errors = runner.communicate(timeout=120)[1]
    assert runner.returncode == 2
    assert "cannot write to o" in errors
    assert not (project / "o/records.jsonl").read_text().endswith("\n")
    assert main(["run", *words, "--no-report"]) == 0
    table = cutest_runs.read_results("o")
    assert list(table.solver) == ["bfgs", "l-bfgs-b", "trust-ncg", "newton-cg"]
    assert list(table.session) == [0, 2, 2, 2]
