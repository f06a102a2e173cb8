import pickle
import subprocess
import sys

import numpy as np
import pytest

import ancg_cutest
from ancg_cutest import reference
from ancg_cutest.catalogue import parse_params


@pytest.mark.parametrize("name", ["small", "large", "bounded"])
def test_suite_is_that_of_the_reference_table(name):
    expected = [
        (row["problem"], parse_params(row["params"]), int(row["n"]))
        for row in reference.rows()
        if row["suite"] == name
    ]
    listed = [(e.name, e.params, e.n) for e in ancg_cutest.suite(name)]
    assert sorted(listed, key=str) == sorted(expected, key=str)


def test_quick_follows_its_rule():
    expected = set()
    for name, count in (("small", 24), ("large", 6)):
        entries = [e for e in ancg_cutest.suite(name) if not e.name.startswith(("DIAMON", "DMN"))]
        expected |= {entries[int((i + 0.5) * len(entries) / count)] for i in range(count)}
    assert set(ancg_cutest.suite("quick")) == expected


def test_resized_follows_its_rule():
    expected = [
        (e.name, {key: 3 * size if size >= 250 else size // 2 for key, size in e.params.items()})
        for e in ancg_cutest.suite("large")
    ]
    assert [(e.name, e.params) for e in ancg_cutest.suite("resized")] == expected


def test_constrained_holds_the_hock_schittkowski_set():
    entries = ancg_cutest.suite("constrained")
    assert len(entries) >= 300
    assert all(0 < e.m <= 200 and e.n <= 200 for e in entries)
    numbered = {e for e in ancg_cutest.select("HS*", "constrained") if e.name[2:].isdigit()}
    assert len(numbered) > 100
    assert [e.name for e in numbered - set(entries)] == ["HS67"]


@pytest.mark.parametrize("name", list(ancg_cutest.SUITES))
def test_entries_describe_what_they_load(name):
    entries = ancg_cutest.suite(name)
    assert len({e.label for e in entries}) == len(entries)
    assert pickle.loads(pickle.dumps(entries)) == entries
    modest = [e for e in entries if e.n + e.m <= 5000]
    for entry in modest[-1], modest[len(modest) // 3]:
        problem = entry.load()
        kind = "constrained" if problem.m else "bounded" if problem.has_bounds else "unconstrained"
        assert (problem.name, problem.n, problem.m) == (entry.label, entry.n, entry.m)
        assert kind == entry.kind


def test_standard_has_every_problem_at_its_distributed_size():
    entries = ancg_cutest.suite("standard")
    by_name = {e.name: (e.n, e.m) for e in entries}
    assert len(by_name) == len(entries)
    assert {e.name for e in ancg_cutest.select()} - by_name.keys() == {"HS67"}
    published = {"ARWHEAD": (5000, 0), "JNLBRNG1": (10000, 0), "LISWET1": (2002, 2000)}
    assert by_name.items() >= (published | {"HS71": (4, 2)}).items()


def test_select_combines_filters():
    found = ancg_cutest.select("dixmaan[b-c]", "Unconstrained", min_n=1500, max_n=1500)
    assert [e.label for e in found] == ["DIXMAANB[M=500]", "DIXMAANC[M=500]"]
    assert ancg_cutest.select("ROSENBR", kind="bounded") == []


def test_changing_an_entry_does_not_change_the_catalogue():
    ancg_cutest.suite("large")[0].params.clear()
    assert ancg_cutest.suite("large")[0].params


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("rosenbr", "ROSENBR"),
        ("ba-l1spls", "BA-L1SPLS"),
        ("BAmL1SPLS", "BA-L1SPLS"),
        ("3pk", "3PK"),
    ],
)
def test_spellings_of_a_name(typed, name):
    assert ancg_cutest.load(typed).name == name


def test_parameters_go_by_name_in_any_order():
    entry = ancg_cutest.entry("modbeale", {"alpha": 7, "n/2": np.int64(3)})
    assert (entry.label, entry.n) == ("MODBEALE[N/2=3,ALPHA=7.0]", 6)
    # Only the second is given, so the first keeps its default.
    default, changed = ancg_cutest.load("MODBEALE"), ancg_cutest.load("MODBEALE", {"ALPHA": 0.5})
    assert changed.n == default.n
    assert changed.objective(changed.x0) < default.objective(default.x0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ancg_cutest.load("ROSENBROCK"), "Did you mean 'ROSENBR'"),
        (lambda: ancg_cutest.load("../s2mpjlib"), "Unknown CUTEst problem"),
        (lambda: ancg_cutest.load("MODBEALE", {"N2": 4}), "Did you mean 'N/2'"),
        (lambda: ancg_cutest.load("ROSENBR", {"N": 4}), "Known: none"),
        (lambda: ancg_cutest.load("ARWHEAD", {"N": 2.5}), "N must be an integer"),
        (lambda: ancg_cutest.load("ARWHEAD", {"N": "ten"}), "N must be an integer"),
        (lambda: ancg_cutest.load("ARWHEAD", {"N": 5, "n": 6}), "given twice"),
        (lambda: ancg_cutest.load("ARWHEAD", {"N": -1}), "not defined for {'N': -1}"),
        (lambda: ancg_cutest.load("FMINSURF", {"P": 1}), "not defined for {'P': 1}"),
        (lambda: ancg_cutest.load("ROSENBR", backend="pycute"), "Did you mean 'pycutest'"),
        (lambda: ancg_cutest.suite("smal"), "Did you mean 'small'"),
        (lambda: ancg_cutest.select(kind="bound"), "Did you mean 'bounded'"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_loading_imports_nothing_slow_or_optional():
    code = (
        "import sys, ancg_cutest; ancg_cutest.load('ROSENBR');"
        "print({'optiprofiler', 'pycutest', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
