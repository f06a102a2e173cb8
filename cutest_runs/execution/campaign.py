"""Run every solve of an experiment that its folder does not hold yet."""

from __future__ import annotations

import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from ancg_bridge.validation import unknown

from .. import labels
from ..problems import cases
from ..problems.cases import Case
from ..results import store
from ..results.store import Record
from ..settings import Settings, whole_number
from ..solvers import registry
from ..solvers.registry import Solver
from . import experiment_file, identity, selection
from .cluster import Cluster
from .isolation import Task
from .local import Local
from .machine import usable_cores

if TYPE_CHECKING:
    import pandas as pd

QUICK_TIME_LIMIT = 1.0


def run(
    suites: Any = None,
    *,
    problems: Any = None,
    solvers: Any = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    redo: Any = None,
    mix_machines: bool = False,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Run solvers on problems and return the results table of the folder `out`.

    suites: names of suites or folders of models; by default `quick`, unless there are `problems`.
    problems: CUTEst labels, model files, `Problem`s or functions that build a model, or a
        dictionary of them by label.
    solvers: names, functions of a `Problem` or `Solver`s, or a dictionary of them by label.
    out: solves that this folder holds are not run again. Without it nothing is kept on disk.
    jobs, scheduler: the number of local workers, or a Dask address, cluster or client.
    redo: labels of solvers whose stored rows are dropped first.
    mix_machines: allow a problem's rows to come from different machines.
    settings: the fields of `Settings`, such as `gtol` and `time_limit`, and the filters `kind`,
        `min_n`, `max_n` and `classification`.
    """
    if os.name != "posix":
        raise ValueError("the runner needs POSIX process groups: use Linux, macOS or WSL")
    wanted = selection.Filter(**{key: settings.pop(key, None) for key in selection.KEYS})
    for name in settings.keys() - {field.name for field in fields(Settings)}:
        raise unknown("setting", name, experiment_file.KEYS)
    suites = labels.listed(suites) or ([] if problems is not None else ["quick"])
    if problems is None and [str(name).lower() for name in suites] == ["quick"]:
        settings.setdefault("time_limit", QUICK_TIME_LIMIT)
    shared, jobs = Settings(**settings), whole_number("jobs", jobs, 1)
    if scheduler is not None and jobs > 1:
        raise ValueError("give jobs or a scheduler, not both: a cluster has its own workers")
    _require_backend(shared.backend)
    gathered = cases.gather(suites, problems, shared.backend, Path.cwd())
    if not (chosen := wanted.apply(gathered, shared)):
        raise ValueError(f"none of the {len(gathered)} problems passes these filters")
    kinds = {case.kind or "constrained" for case in chosen}
    entrants = registry.choose(solvers, kinds, shared, Path.cwd())
    redo = labels.listed(redo)
    for label in set(redo) - {solver.label for solver in entrants}:
        raise unknown("solver to redo", label, [solver.label for solver in entrants])
    for item in (*chosen, *entrants):
        _require_picklable(item)
    if jobs > usable_cores():
        _warn(f"{jobs} jobs share {usable_cores()} cores, which makes times unreliable.")

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        stack.enter_context(store.locked(folder))
        if stale := identity.check(folder, chosen, redo):
            _warn(f"the stored rows of {', '.join(stale)} are for S2MPJ's faulty translation.")
        metadata = store.join(folder, _description(chosen, entrants, shared), redo)
        stored = store.read_records(folder) if metadata["sessions"] else []
        kept = [record for record in stored if record["solver"] not in redo]
        if tasks := _remaining(chosen, entrants, shared, kept):
            pool: Any = Local(jobs) if scheduler is None else Cluster(scheduler)
            stack.enter_context(closing(pool))
            machines = pool.machines()
            tasks = [_placed(task, machines, mix_machines) for task in tasks]
            _add_session(metadata, machines, jobs if scheduler is None else None)
            store.begin(folder, metadata, kept)
            total = len(chosen) * len(entrants)
            try:
                _execute(pool, tasks, folder, metadata, total, progress)
            except KeyboardInterrupt:
                store.export(folder)
                raise
        return store.export(folder)


def default_folder(suites: Any, problems: Any, rescale: int | None = None) -> Path:
    """Where the command line keeps results when it is not told."""
    names = [Path(name).resolve().name for name in labels.listed(suites)]
    names += ["problems"] * (problems is not None)
    name = re.sub(r"[^\w.+-]", "_", "+".join(names)) or "quick"
    return Path("results", name if rescale is None else f"{name}-rescale{rescale}")


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def _require_backend(backend: str) -> None:
    if backend != "builtin":
        import ancg_cutest

        usable, text = ancg_cutest.backend_status()[backend]
        if not usable:
            raise ValueError(text)


def _require_picklable(item: Any) -> None:
    try:
        cloudpickle.dumps(item)
    except Exception as error:
        raise ValueError(
            f"{item.label!r} cannot be sent to a worker process ({error}). CasADi objects cannot; "
            "pass a function that builds them."
        ) from None


def _description(chosen: list[Case], solvers: list[Solver], settings: Settings) -> Record:
    return {
        "settings": asdict(settings),
        "solvers": {
            solver.label: {"method": solver.name, "options": dict(sorted(solver.options.items()))}
            for solver in solvers
        },
        "models": {case.label: case.digest for case in chosen if case.digest},
    }


def _remaining(
    chosen: list[Case], solvers: list[Solver], settings: Settings, records: list[Record]
) -> list[Task]:
    """Large problems come first, so that no worker is left alone with one at the end."""
    done = {(record["problem"], record["solver"]) for record in records}
    timed_on = {record["problem"]: record["machine"] for record in records if "time" in record}
    tasks = [
        Task(case, missing, settings, timed_on.get(case.label))
        for case in chosen
        if (missing := tuple(s for s in solvers if (case.label, s.label) not in done))
    ]
    return sorted(tasks, key=lambda task: -(task.case.n or 0))


def _placed(task: Task, machines: Record, mix_machines: bool) -> Task:
    if task.machine is None or task.machine in machines:
        return task
    if mix_machines:
        return replace(task, machine=None)
    raise ValueError(
        f"the stored times of {task.case.label} are from {task.machine}, and this run has only "
        f"{', '.join(machines)}. Times from different machines do not compare. Run there, or "
        "choose another folder, or pass --mix-machines if the hardware is the same."
    )


def _add_session(metadata: Record, machines: Record, jobs: int | None) -> None:
    earlier = [old for session in metadata["sessions"][-1:] for old in session["machines"].values()]
    changes = {
        f"{package} {old['versions'][package]} -> {version}"
        for old in earlier
        for new in machines.values()
        for package, version in new["versions"].items()
        if old["versions"].get(package, version) != version
    }
    if changes:
        _warn(f"stored results came from other versions ({', '.join(sorted(changes))}).")
    started = datetime.now(UTC).isoformat(timespec="seconds")
    metadata["sessions"].append({"started": started, "jobs": jobs, "machines": machines})


def _execute(
    pool: Any, tasks: Sequence[Task], folder: Path, metadata: Record, total: int, visible: bool
) -> None:
    session = len(metadata["sessions"]) - 1
    machines = metadata["sessions"][session]["machines"]
    done = total - sum(len(task.solvers) for task in tasks)
    with _progress_bar(total, done, visible) as advance:
        for records in pool.run(tasks):
            store.append(folder, [record | {"session": session} for record in records])
            if records[0]["machine"] not in (*machines, ""):
                # It joined the cluster after the start.
                machines |= pool.machines()
                store.write_metadata(folder, metadata)
            advance(records)


@contextmanager
def _progress_bar(total: int, done: int, visible: bool) -> Iterator[Callable[[list[Record]], None]]:
    """A bar on a terminal; in a log file, a line for every twentieth of the run."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, quiet=not visible, markup=False, highlight=False)
    live = console.is_terminal or console.is_jupyter
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        refresh_per_second=2,
        disable=not (visible and live),
    )
    if done:
        console.print(f"{done} of {total} solves are already stored.")
    line = bar.add_task("starting", total=total, completed=done)

    def advance(records: list[Record]) -> None:
        nonlocal done
        before, done = done, done + len(records)
        bar.update(line, completed=done, description=records[-1]["problem"])
        if not live and 20 * done // total > 20 * before // total:
            console.print(f"{done}/{total} solves")

    with bar:
        yield advance
