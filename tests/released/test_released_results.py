"""A results folder that commit 661e5b1 wrote opens whole, reports and resumes."""

import json
import shutil
from pathlib import Path

import pytest

import cutest_runs
from cutest_runs.cli import main

STORED = Path(__file__).with_name("format-1")
RECORDS = [json.loads(line) for line in (STORED / "records.jsonl").read_text().splitlines()]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "format-1")


def assert_whole(folder):
    table = cutest_runs.read_results(folder).set_index(["problem", "solver"])
    for record in RECORDS:
        row = table.loc[record["problem"], record["solver"]]
        for field in record.keys() - {"problem", "solver", "history"}:
            assert row[field] == record[field], field


def test_every_field_and_history_is_read(folder):
    assert_whole(folder)
    histories = {(r["problem"], r["solver"]): r["history"] for r in RECORDS if "history" in r}
    assert cutest_runs.read_histories(folder) == histories
    stored = json.loads((STORED / "run.json").read_text())
    assert cutest_runs.read_metadata(folder)["sessions"] == stored["sessions"]


def test_it_reports(folder, tmp_path):
    assert main(["report", str(folder), "--out", str(tmp_path / "report")]) == 0
    assert list((tmp_path / "report").glob("*.html"))


def test_it_resumes_and_keeps_its_rows(folder):
    problems = [*dict.fromkeys(record["problem"] for record in RECORDS), "BEALE"]
    table = cutest_runs.run(
        problems=problems, solvers="ancg-plus,ancg,ipopt", out=folder, progress=False
    )
    assert len(table) == len(RECORDS) + 3
    assert table[table.problem == "BEALE"].solved.all()
    assert_whole(folder)
