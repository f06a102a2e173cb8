"""CPU time and peak memory of `ancg report`, on generated CSV files up to the size limit."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SOLVERS = 10


def generated(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    problem, solver = np.divmod(np.arange(rows), SOLVERS)
    return pd.DataFrame(
        {
            "problem": [f"P{i}" for i in problem],
            "solver": [f"solver {j}" for j in solver],
            "solved": random.random(rows) < 0.9,
            "time": random.lognormal(solver / 5),
            "fun": random.normal(0, 1e-4, rows),
            "nfev": random.integers(1, 1000, rows),
        }
    )


def main() -> None:
    print(
        "| rows | file (MiB) | CPU seconds | peak memory (MiB) | page (MiB) |\n"
        + "| --: " * 5
        + "|"
    )
    with tempfile.TemporaryDirectory() as name:
        source = Path(name, "generated.csv")
        for rows in (1000, 100_000, 1_000_000):
            generated(rows).to_csv(source, index=False)
            command = [sys.executable, "-m", "cutest_runs", "report", str(source), "--out", name]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
                _, status, used = os.wait4(child.pid, 0)
            if status:
                raise RuntimeError(f"ancg report failed on {rows:,} rows")
            file, page = (
                path.stat().st_size / 2**20 for path in (source, Path(name, "report.html"))
            )
            seconds, peak = used.ru_utime + used.ru_stime, used.ru_maxrss / 2**10
            print(f"| {rows:,} | {file:.1f} | {seconds:.1f} | {peak:.0f} | {page:.1f} |")


if __name__ == "__main__":
    main()
