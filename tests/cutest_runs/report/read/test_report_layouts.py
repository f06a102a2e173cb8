"""Which columns are solvers, and the tables of other benchmarking tools."""

import statistics

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutest_runs.report.compare.comparison import compare
from cutest_runs.report.read.foreign import Hints, read_table

INF = float("inf")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "theirs.txt"

    def read(text, **hints):
        path.write_text(text, encoding="utf-8")
        notes = []
        return compare(read_table(path, Hints(**hints), notes), {"notes": notes})

    return read


@pytest.mark.parametrize(
    "header",
    [
        "problem,ipopt_time,ipopt_iter,mine_time,mine_iter",
        "problem,time.ipopt,iter.ipopt,time.mine,iter.mine",
        "Name,ipopt CPU time (s),ipopt iterations,mine CPU time (s),mine iterations",
        "problem,ipoptTime,ipoptIters,mineTime,mineIters",
        "problem,ipopt (s),ipopt its,mine (s),mine its",
        ",ipopt,,mine,\nproblem,time,iter,time,iter",
    ],
)
def test_two_metrics_for_each_solver(read, header):
    found = read(header + "\nROSENBR,0.02,21,0.01,14\nBEALE,0.01,8,0.03,7\n")
    assert found.solvers == ["ipopt", "mine"]
    assert found.costs["time"].values.tolist() == [[0.02, 0.01], [0.01, 0.03]]
    assert found.costs["iterations"].values.tolist() == [[21, 14], [8, 7]]


@pytest.mark.parametrize(
    "title",
    ["nnz", "nnz(H)", "Jac nnz", "# nonzeros", "#eq", "f*", "best known", "id", "mine_mem"],
)
def test_a_size_or_a_measure_is_no_solver(read, title):
    found = read(f"problem,{title},ipopt,mine\nROSENBR,3,20,10\nBEALE,3,10,20\n")
    assert found.solvers == ["ipopt", "mine"]
    assert found.main.values.tolist() == [[20, 10], [10, 20]]
    assert any("Skipped" in note and title in note for note in found.notes)


def test_a_column_of_text_is_skipped_with_a_note(read):
    found = read("problem,a,b,what we saw\nP,1,2,hard one\nQ,3,4,\n")
    assert found.solvers == ["a", "b"]
    assert any("Skipped" in note and "what we saw" in note for note in found.notes)


def test_an_unknown_measure_is_announced_and_can_be_left_out(read):
    text = "problem,bandwidth,a,b\nP,7,1,2\nQ,9,3,4\n"
    assert "theirs.txt: Read as solvers: bandwidth, a, b." in read(text).notes
    assert read(text, columns=("b", "a")).main.values.tolist() == [[2, 1], [4, 3]]


def test_a_missing_time_is_announced(read):
    found = read(
        "problem,solver,status,time,nit\nA,mine,converged,,5\nB,mine,converged,0.1,5\n"
        "A,theirs,converged,0.2,9\nB,theirs,converged,0.2,9\n"
    )
    assert found.main is found.costs["iterations"]
    assert any("drops time, since mine has none for A" in note for note in found.notes)


@pytest.mark.parametrize(
    ("setting", "times"),
    [("", [0.1, INF, 0.3]), ("maxtime: 0.25\nmintime: 0.2\n", [0.2, INF, INF])],
)
def test_a_perprof_table(read, setting, times):
    rows = "ROSENBR c 0.10\nBEALE d 5.00\nWOODS c 0.30\n"
    found = read(f"---\nalgname: Alpha\nsuccess: c\n{setting}---\n{rows}")
    assert (found.solvers, found.main.values.ravel().tolist()) == (["Alpha"], times)


@pytest.mark.parametrize("newline", ["\r", "\r\n"])
def test_a_perprof_table_with_other_line_endings(read, newline):
    found = read(newline.join(["---", "algname: A", "success: c", "---", "P c 0.1", "Q d 5"]))
    assert (found.solvers, found.main.values.ravel().tolist()) == (["A"], [0.1, INF])


def test_a_date_and_totals_above_the_header(read):
    above = "12 Mar 2026\nEach was run with a CPU time limit, at one size\nsolved 2 1\n"
    found = read(f"{above}problem #var #con IPOPT KNITRO\na 400 398 3 2\nb 64 32 12 f\n")
    assert found.solvers == ["IPOPT", "KNITRO"]
    assert found.main.values.tolist() == [[3, 2], [12, INF]]
    assert found.sizes.tolist() == [400, 64]


def test_a_markdown_table_of_solverbenchmark(read):
    found = read(
        "|    name | nvar |      status | elapsed_time |\n"
        "|---------|------|-------------|--------------|\n"
        "| ROSENBR |    2 | first_order |     1.00e-02 |\n"
        "|   BEALE |    2 |    max_time |     3.00e+01 |\n"
    )
    assert found.costs["time"].values.tolist() == [[0.01], [INF]]


def test_letters_for_failures_in_a_ruled_table(read):
    rule = "=" * 30
    found = read(f"{rule}\nproblem IPOPT KNITRO SNOPT\n{rule}\na 3 2 t\nb 12 f 140\nc 40 31 m\n")
    assert found.solvers == ["IPOPT", "KNITRO", "SNOPT"]
    assert found.main.values.tolist() == [[3, 2, INF], [12, INF, 140], [40, 31, INF]]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.integers(1, 99) | st.just(INF), min_size=1, max_size=6))
def test_repeated_runs_give_their_median(read, times):
    rows = "".join(f"P,a,{run},{time}\n" for run, time in enumerate(times))
    found = read("problem,solver,run,time\nP,b,1,5\n" + rows)
    assert found.costs["time"].values.tolist() == [[5, statistics.median(times)]]
