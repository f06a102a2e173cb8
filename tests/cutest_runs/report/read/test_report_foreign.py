"""Tables from other tools: the clean result, or a message that names the cause."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutest_runs.report.compare.comparison import compare
from cutest_runs.report.read import cells, delimited
from cutest_runs.report.read.foreign import Hints, read_table
from cutest_runs.report.read.sources import gather
from cutest_runs.results.spreadsheet import write_csv

INF = float("inf")
LONG = """problem,solver,time
ROSENBR,ipopt,0.5
ROSENBR,müller,1250.25
BEALE,ipopt,
BEALE,müller,2
"""
WIDE = """problem,ipopt,müller
ROSENBR,0.5,1250.25
BEALE,inf,2
"""


def german(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(csv.reader(io.StringIO(text)))
    return out.getvalue()


SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "decimal commas": german,
    "thousands": lambda text: german(text).replace("1250", "1.250"),
    "declared delimiter": lambda text: "sep=;\r\n" + german(text),
    "header case": lambda text: text.replace("problem", " Problem ").replace("time", "TIME (s)"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "title": lambda text: "Results\n\n" + text,
    "title with a comma": lambda text: "Run 4, March\n" + text,
    "padded title": lambda text: german("Results,,\n" + text),
    "comments": lambda text: "# by solver, in seconds\n" + text + "# end\n",
    "old line ends": lambda text: text.replace("\n", "\r"),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "quotes": quoted,
    "repeated header": lambda text: text.replace("BEALE", text.split("\n")[0] + "\nBEALE", 1),
    "decomposed accent": lambda text: text.replace("ü", "u\u0308", 1),
    "pasted": lambda text: "```csv\n" + text.replace("BEALE", "\x1b[1mBEALE\x1b[0m", 1) + "```\n",
    "words for failure": lambda text: text.replace("inf", "FAIL").replace(",\n", ",N/A\n"),
    "fortran": lambda text: text.replace("0.5", "5.0D-01"),
    "spaces": lambda text: text.replace(",\n", ",-\n").replace(",", "   "),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="other.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_a_file_reads_the_same_however_it_was_saved(save, text, how):
    comparison = compare(read_table(save(SAVED[how](text)), Hints("time")))
    assert (comparison.problems, comparison.solvers) == (["ROSENBR", "BEALE"], ["ipopt", "müller"])
    assert comparison.costs["time"].values.tolist() == [[0.5, 1250.25], [INF, 2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("problem,a\n", "no results"),
        ("P,1,2\nQ,3,4\n", "no header"),
        ("a,b\n0.5,2\n", "no column is called 'problem'"),
        ("solver,P,Q\na,1,2\n", "no column is called 'problem'"),
        ("problem,solver,colour\nP,a,red\n", "no column holds a cost"),
        ("problem,a,A\nP,1,2\n", "'a' more than once"),
        ("problem,a,b\nP,1,2\nQ,1\n", "line 3 has 2 cells"),
        ("problem,a,b\nP,1,2\nQ,1,5,2,5\nR,1,2\n", "line 3 has 5 cells"),
        ("problem,a\nP,1\nQ,quick\n", "line 3, column 'a': 'quick' is not a number"),
        ("problem,a\nP,-1\n", "negative"),
        ("problem,a\nP,1\n,2\n", "line 3.*name is missing"),
        ("problem,a\nP,1\nP,2\n", "lines 2 and 3"),
        ("problem,a\nP,1\nTotal,1\n", "line 3 looks like a total"),
        ("problem;a\nP;1,250\n", "--decimal"),
        ("problem;a\nP;1.250\n", "--decimal"),
        ("problem,solver,time (days)\nP,a,1\n", "unit"),
        ("problem,solver,status,time\nP,a,0,1\n", "--success"),
        ("problem,solver,status,time\nP,a,no error,1\n", "--success"),
        (WIDE.encode("cp1252"), "line 1.*--encoding"),
        (b"PK\x03\x04\x14\x00", "workbook"),
    ],
)
def test_a_bad_file_gets_its_cause(save, content, cause):
    with pytest.raises(ValueError, match=f"other.csv: .*{cause}"):
        read_table(save(content), Hints())


def test_hints_settle_what_a_file_leaves_open(save):
    path = save("name;method;exit;time_ms\nP;é;0;1,250\nQ;é;1;4\n".encode("cp1252"))
    table = read_table(path, Hints(encoding="cp1252", decimal=",", success=frozenset("0")))
    assert table[["solver", "solved", "time"]].to_numpy().tolist() == [
        ["é", True, 0.00125],
        ["é", False, 0.004],
    ]


def test_a_file_past_the_limit_is_refused_unread(save):
    path = save(WIDE)
    with path.open("ab") as file:
        file.truncate(delimited.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 64 MiB"):
        read_table(path, Hints())


def test_sizes_of_one_problem_stay_apart_and_the_file_names_its_solver(save):
    table = read_table(
        save("name,nvar,status,iter\nP,10,first_order,4\nP,20,max_iter,9\n"), Hints()
    )
    assert table[["problem", "solver", "solved"]].to_numpy().tolist() == [
        ["P[n=10]", "other", True],
        ["P[n=20]", "other", False],
    ]


def test_names_survive_our_own_csv(tmp_path):
    names = ["=1+1", "-x", "007", "NA", "nan", 'a,"b"', "two\nlines", "1e5"]
    table = pd.DataFrame({"problem": names, "solver": "@s", "solved": True, "time": 1.0})
    write_csv(table, tmp_path / "t.csv")
    assert read_table(tmp_path / "t.csv", Hints()).equals(table)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(0, 1e12), st.sampled_from([",.4f", ".6e", ".2f", "g"]), st.sampled_from(".,"))
def test_numbers_read_back_in_either_convention(value, form, mark):
    text = format(value, form)
    local = text if mark == "." else text.translate(str.maketrans(".,", ",."))
    assert cells.number(local, mark) == float(text.replace(",", ""))


def test_merging_matches_problems_and_keeps_rival_results_apart(save):
    paths = [save(LONG, "a.csv"), save("problem,ipopt,knitro\nbeale,3,4\n", "b.csv")]
    comparison = compare(gather(paths, Hints("time")).table)
    assert comparison.solvers == ["ipopt (a)", "müller", "ipopt (b)", "knitro"]
    assert comparison.main.values.tolist() == [[0.5, 1250.25, INF, INF], [INF, 2, 3, 4]]
    with pytest.raises(ValueError, match=r"b\.csv does not say what it measures"):
        gather(paths, Hints())


def test_merging_refuses_a_problem_at_two_sizes(save):
    paths = [save("problem,n,a\nP,2,1\n", "a.csv"), save("problem,n,b\nP,3,1\n", "b.csv")]
    with pytest.raises(ValueError, match="'P' different sizes"):
        gather(paths, Hints())
