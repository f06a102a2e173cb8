"""`ancg run`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from .. import labels
from ..execution import selection
from ..settings import Settings

_SETTINGS = {
    "time_limit": ("SECONDS", "for each solve; 1 for `quick` alone, otherwise"),
    "gtol": ("TOL", "the tolerance of the runner's test;"),
    "perturb": ("SIZE", "move each x0_i at random by up to SIZE * max(1, |x0_i|);"),
    "seed": ("N", "for --perturb and for solvers that draw random numbers;"),
    "memory_limit": ("MIB", "for each worker;"),
    "setup_limit": ("SECONDS", "for loading a problem, or setting up a solver;"),
    "repeat_time": ("SECONDS", "repeat shorter solves for this long;"),
    "backend": ("NAME", "builtin or pycutest;"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "suites",
        nargs="*",
        metavar="SUITE",
        help="suites (`ancg list --suites`), model files (.py, .nl, .SIF), folders of them, "
        "or one TOML file; default: quick",
    )
    add("--problems", action="append", metavar="A,B", help="such as 'ROSENBR,POWER[N=100],my.py'")
    add(
        "--solvers",
        action="append",
        metavar="A,B",
        help="such as 'ipopt,mypkg:solve,wide=l-bfgs-b[maxcor=30]' or 'all'; `ancg list --solvers`",
    )
    add(
        "--out",
        metavar="DIR",
        help="the results folder, resumed if it exists; default results/SUITE",
    )
    add("--jobs", type=int, metavar="N", help="worker processes on this machine; default 1")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    for name, (metavar, text) in _SETTINGS.items():
        default = getattr(Settings, name)
        flag = "--" + name.replace("_", "-")
        add(flag, type=type(default), metavar=metavar, help=f"{text} default {default}")
    add(
        "--rescale",
        type=int,
        metavar="SEED",
        help="put the problems in random units, and let each solver stop by its own default test",
    )
    add("--redo", metavar="A,B", help="drop these solvers' stored rows and run them again")
    add("--mix-machines", action="store_true", help="add to problems that were timed elsewhere")
    add("--no-report", action="store_true", help="print the summary, but draw no figures")
    selection.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from .. import report
    from ..execution import campaign
    from ..results import store

    keywords = _keywords(args)
    out = Path(keywords["out"])
    try:
        table = campaign.run(**keywords)
    except KeyboardInterrupt:
        print(f"\nInterrupted. The same command resumes from {out}.", file=sys.stderr)
        return 130
    report.print_summary(table, store.read_metadata(out))
    broken = table[table.status.isin(["error", "crashed", "load_error", "unsupported"])]
    for (solver, status), rows in broken.groupby(["solver", "status"], sort=False):
        first = rows.iloc[0]
        print(f"{solver}: {len(rows)} x {status}, as on {first.problem}: {first.message[:200]}")
    print(f"Results: {out / store.TABLE}")
    if not args.no_report:
        with store.writing(out):
            written = report.write_report(
                table, out, store.read_histories(out), store.read_metadata(out)
            )
        for path in written:
            if path.suffix in (".html", ".png"):
                print(f"         {path}")
    return 0


def _keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The command line takes precedence over an experiment file."""
    from ..execution import campaign, experiment_file

    given = {key: value for key, value in vars(args).items() if value not in (None, [])}
    del given["no_report"]
    given.pop("owns_process", None)
    for key in given.keys() & {"problems", "solvers"}:
        given[key] = ",".join(given[key])
    if "suites" in given:
        given["suites"] = [
            name
            for word in args.suites
            for name in ([word] if Path(word).exists() else labels.split(word))
        ]
    if files := [name for name in args.suites if name.lower().endswith(".toml")]:
        if len(args.suites) > 1:
            raise ValueError("an experiment file must be the only suite on the command line")
        del given["suites"]
        described = experiment_file.read_experiment(files[0])
        if given.keys() & {"jobs", "scheduler"}:
            described |= {"jobs": 1, "scheduler": None}
        return {"out": Path("results", Path(files[0]).stem)} | described | given
    folder = campaign.default_folder(given.get("suites"), args.problems, args.rescale)
    return {"out": folder} | given
