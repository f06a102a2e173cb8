"""The results folder and its CSV file."""

import csv
import json
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutest_runs.results import store
from cutest_runs.results.spreadsheet import escape, unescape, write_csv
from cutest_runs.results.store import StoreError


def experiment(gtol=1e-5, **options):
    solvers = {"s": {"method": "ipopt", "options": options}}
    return {"settings": {"gtol": gtol}, "solvers": solvers, "models": {}}


@pytest.fixture
def folder(tmp_path):
    store.begin(tmp_path, store.join(tmp_path, experiment(), []), [])
    history = {"time": [0.0, 1.0], "fun": [math.inf, 0.1 + 0.2], "gnorm": [1.0, 0.0]}
    solved = {"problem": "NA", "solver": "s", "solved": True, "nit": 3, "history": history}
    store.append(tmp_path, [solved, {"problem": "=B", "solver": "s", "solved": False}])
    return tmp_path


def test_records_come_back_with_their_types(folder):
    table = store.export(folder)
    assert list(table.problem) == ["=B", "NA"]
    assert list(table.solved) == [False, True]
    history = store.read_histories(folder)["NA", "s"]
    assert math.isnan(history["fun"][0])
    assert history["fun"][1] == 0.1 + 0.2
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [(row["problem"], row["nit"], row["nhvp"]) for row in rows] == [
        ("'=B", "", ""),
        ("NA", "3", ""),
    ]


def test_a_record_cut_anywhere_loses_only_itself(folder):
    whole = (folder / store.RECORDS).read_bytes()
    for length in range(len(whole)):
        (folder / store.RECORDS).write_bytes(whole[:length])
        assert len(store.read_records(folder)) == (length > whole.index(b"\n"))


def test_damage_in_the_middle_is_named(folder):
    path = folder / store.RECORDS
    path.write_text("\0\0\0\n" + path.read_text())
    with pytest.raises(StoreError, match="line 1"):
        store.read_results(folder)


def test_different_settings_are_refused(folder):
    with pytest.raises(StoreError, match=r"'gtol' was 1e-05 and is now 1e-08"):
        store.join(folder, experiment(gtol=1e-8), [])
    with pytest.raises(StoreError, match="another label"):
        store.join(folder, experiment(tol=1), [])
    assert store.join(folder, experiment(tol=1), ["s"])["solvers"]["s"]["options"] == {"tol": 1}


def test_options_that_json_lacks_can_be_resumed(tmp_path):
    def options():
        return experiment(limit=math.inf, rule=lambda x: x, thing=object(), pair=(1, 2))

    store.begin(tmp_path, store.join(tmp_path, options(), []), [])
    assert store.join(tmp_path, options(), [])["format"] == store.FORMAT


def test_a_newer_format_is_refused(folder):
    (folder / store.METADATA).write_text(json.dumps({"format": store.FORMAT + 1}))
    for action in (store.read_results, lambda path: store.join(path, experiment(), [])):
        with pytest.raises(StoreError, match="Upgrade"):
            action(folder)


def test_a_foreign_table_is_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(StoreError, match="another folder"):
        store.join(tmp_path, experiment(), [])


@settings(derandomize=True, max_examples=300)
@given(st.text("'=+-@\t\r a1", max_size=5))
def test_escaping_is_safe_and_reversible(text):
    assert not escape(text).lstrip(" ").startswith(tuple("=+-@\t\r"))
    assert unescape(escape(text)) == text


def test_only_text_is_escaped(tmp_path):
    table = pd.DataFrame({"=h": ["-x", "a\r=b", None], "v": [-1.5, 2, 3], "o": [-1, "@a", None]})
    write_csv(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=h", "v", "o"],
            ["'-x", "-1.5", "-1"],
            ["a\r=b", "2.0", "'@a"],
            ["", "3.0", ""],
        ]
