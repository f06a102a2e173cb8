"""benchmarks/standings.py, on rows whose right reading is known."""

import json
import runpy
import sys
from pathlib import Path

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


def test_the_columns(tmp_path, monkeypatch, capsys):
    metadata = {
        "format": 1,
        "settings": {"gtol": 1e-5},
        "solvers": {},
        "models": {},
        "sessions": [],
    }
    (tmp_path / "run.json").write_text(json.dumps(metadata))
    plain = {"solved": True, "time": 1.0, "fun": 1.0, "violation": 0.0}
    records = [
        {"problem": name, "solver": solver} | plain | changes.get(name, {})
        for name in OURS
        for solver, changes in (("ancg-plus", OURS), ("peer", THEIRS))
    ]
    (tmp_path / "records.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    monkeypatch.setattr(sys, "argv", ["standings", str(tmp_path), "--parts", "--losses"])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    # Solved, best f, false successes, ratio, ratio without the low-rank problem, lower : higher.
    assert "| `peer` | 4 | 4 | 1 | 0.1 | 1 | 1 : 0 |" in capsys.readouterr().out
