"""`ancg doctor`."""

from __future__ import annotations

import argparse
import importlib.util


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The first check compiles the solver's kernels, which later runs reuse."


def run(args: argparse.Namespace) -> int:
    """Fail only for what is installed and does not work."""
    import ancg_cutest

    from ..execution import campaign, machine
    from ..solvers.registry import BUILTINS

    here = machine.describe()
    print(f"{here['cpu']}, {here['cores']} cores, {here['memory_gib']} GiB, {here['system']}")
    print(", ".join(f"{package} {version}" for package, version in here["versions"].items()))
    marks = []

    def say(mark: str, what: str, text: str) -> None:
        marks.append(mark)
        print(f"{mark:<7} {what:<18} {text}", flush=True)

    for backend, (usable, text) in ancg_cutest.backend_status().items():
        missing = "FAILED" if backend == "builtin" else "absent"
        say("ok" if usable else missing, f"back end {backend}", text)
    modules = {"dask": "distributed", "galahad": "galahad", "pounce": "pounce", "pyomo": "pyomo"}
    for extra, module in modules.items():
        if importlib.util.find_spec(module):
            say("ok", f"extra {extra}", "installed")
        else:
            say("absent", f"extra {extra}", f'in a clone of ancg-bridge: pip install ".[{extra}]"')
    print("Solving ROSENBR with each solver in a worker process...", flush=True)
    installed = [name for name, builtin in BUILTINS.items() if builtin.installed]
    table = campaign.run(problems="ROSENBR", solvers=installed, repeat_time=0, progress=False)
    for row in table.itertuples():
        if row.solved:
            say("ok", str(row.solver), f"{row.nit} iterations")
        else:
            say("FAILED", str(row.solver), f"{row.status}: {row.message}")
    return int("FAILED" in marks)
