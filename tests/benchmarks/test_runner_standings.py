"""benchmarks/standings.py, on rows whose right reading is known."""

import json
import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "standings.py"
OURS = {
    "violates": {"fun": 0.9, "objective_slack": 0.1},
    "inside": {},
    "lower": {"fun": 0.5},
    "low rank": {"time": 1e-4, "low_rank": True},
    "same f": {},
    "false": {},
}
THEIRS = {
    "inside": {"fun": 1.1, "objective_gap": 0.1},
    "same f": {"solved": False},
    "false": {"solved": False, "fun": 0.0, "violation": 1.0, "false_success": True},
}


def store(folder, ours, theirs):
    settings = {"gtol": 1e-5, "time_limit": 10}
    metadata = {"format": 1, "settings": settings, "solvers": {}, "models": {}, "sessions": []}
    folder.mkdir()
    (folder / "run.json").write_text(json.dumps(metadata))
    plain = {"solved": True, "time": 1.0, "fun": 1.0, "violation": 0.0}
    records = [
        {"problem": name, "solver": solver} | plain | changes.get(name, {})
        for name in ours
        for solver, changes in (("ancg-plus", ours), ("peer", theirs))
        if changes.get(name, {}) is not None
    ]
    (folder / "records.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    return str(folder)


@pytest.fixture
def standings(tmp_path, monkeypatch, capsys):
    def printed(ours, theirs, *options):
        folder = store(tmp_path / "run", ours, theirs)
        monkeypatch.setattr(sys, "argv", ["standings", folder, "--parts", "--losses", *options])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return capsys.readouterr().out

    return printed


def test_the_columns(standings):
    # Solved, best f, false successes, ratio, ratio without low rank, faster on, lower : higher.
    assert "| `peer` | 4 | 4 | 1 | 0.10 | 1.0 | 0 of 4 | 1 : 0 |" in standings(OURS, THEIRS)


def test_every_kind_of_loss_is_listed(standings):
    late = {"solved": False, "status": "max_time", "gnorm": 0.3}
    ours = {"lost": late, "hard": late, "slow": {"time": 30.0}, "high": {"fun": 2.0}}
    printed = standings(ours, {"hard": late})
    assert "| lost | max_time | 3e-01 | 0e+00 | peer |" in printed
    assert "ends as `max_time`: hard." in printed
    assert "times faster: slow (30 times, `peer`)." in printed
    assert "than `peer`: high." in printed


def test_a_solve_that_has_not_run_is_no_failure(standings):
    printed = standings({"done": {}, "begun": {}}, {"begun": None})
    assert "unfinished: 1 more" in printed
    assert "| `ancg-plus` | 1 |" in printed


def test_the_share_that_is_kept_in_random_units(standings, tmp_path):
    failed = {"solved": False, "status": "max_time"}
    natural = store(tmp_path / "natural", {"a": {}, "b": {}, "c": failed, "d": {}}, {})
    printed = standings({"a": {}, "b": failed, "c": {}}, {}, "--natural", natural)
    assert "| `ancg-plus` | 2 | 1 | 50.0% |" in printed
