"""The CPU time of whole `ancg-ampl` and `ipopt` processes, on .nl files that you supply.

Both get the same file and their default options. Their points are judged here, from the .sol files.
To keep the file of a Pyomo model, call `model.write("name.nl")`.
"""

import argparse
import resource
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from scipy.io import FortranFile

import ancg_ampl

FEASIBLE, SAME = 1e-6, 1e-5


def answer(path):
    """The point and the solve code in a .sol file."""
    if path.read_bytes()[4:10] != b"binary":
        with path.open() as file:
            found = parse_asl_sol_file(file)
        return np.array(found.primals), found.solve_code
    with FortranFile(path) as file:
        while not file.read_record("u1").tobytes().startswith(b"Options"):
            pass
        _, x = file.read_reals(), file.read_reals()
        return x, file.read_ints()[1]


def child_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run(executable, path, seconds):
    """The CPU time, and the point if it claims a solution."""
    path.with_suffix(".sol").unlink(missing_ok=True)
    started = child_seconds()
    subprocess.run(
        [executable, path.name, "-AMPL", f"max_wall_time={seconds}"],
        cwd=path.parent, capture_output=True, text=True, check=True,
    )  # fmt: skip
    spent = child_seconds() - started
    x, code = answer(path.with_suffix(".sol"))
    return spent, x if code < 100 else None


def objective(problem, x):
    """NaN unless x is feasible."""
    if x is None:
        return np.nan
    if rows := problem.constraints:
        values = rows.values(x)
        if (
            np.maximum(rows.lower - values, values - rows.upper) > FEASIBLE * (1 + abs(values))
        ).any():
            return np.nan
    return problem.objective(x)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--ours", default="ancg-ampl")
    parser.add_argument("--ipopt", default="ipopt")
    parser.add_argument("--seconds", type=float, default=60.0)
    arguments, ratios = parser.parse_args(), []
    print(
        "| model | variables | ours, s | IPOPT, s | ratio | objective |\n|---|--:|--:|--:|--:|---|"
    )
    for file in arguments.files:
        problem, turns = ancg_ampl.problem(file), []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(shutil.copy(file, folder))
            while len(turns) < 3 and sum(one[0] for turn in turns for one in turn) < 2:
                both = arguments.ours, arguments.ipopt
                turns.append([run(executable, path, arguments.seconds) for executable in both])
        times = [min(turn[k][0] for turn in turns) for k in (0, 1)]
        ours, theirs = (objective(problem, one[-1]) for one in turns[0])
        if np.isnan([ours, theirs]).any():
            verdict = f"ours {ours:.6g}, IPOPT's {theirs:.6g}"
        else:
            ratios.append(times[0] / times[1])
            same = abs(ours - theirs) <= SAME * max(1, abs(theirs))
            verdict = "same" if same else f"ours {ours:.6g}, IPOPT's {theirs:.6g}"
        cells = f"{problem.n:,} | {times[0]:.2f} | {times[1]:.3f} | {times[0] / times[1]:.1f}"
        print(f"| {file.stem} | {cells} | {verdict} |", flush=True)
    print(
        f"\nBoth solve {len(ratios)}, at a mean ratio of {statistics.geometric_mean(ratios):.2f}."
    )


if __name__ == "__main__":
    main()
