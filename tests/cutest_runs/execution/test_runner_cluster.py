"""A real Dask cluster on loopback."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import cutest_runs

distributed = pytest.importorskip("distributed")

EXPERIMENT = {"problems": "BOX3,BEALE,ROSENBR", "time_limit": 300, "repeat_time": 0}
SOLVERS = ["l-bfgs-b", "mine:gate"]
SAME = ["problem", "n", "solver", "solved", "status", "fun", "gnorm", "nit", "nfev", "machine"]


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as started:
        yield started


def test_a_killed_dask_worker_loses_nothing(project, cluster, blocked, wait_for, running):
    (project / "closed").touch()
    where = {"scheduler": cluster.scheduler_address, "out": "far"}
    with ThreadPoolExecutor() as pool:
        future = pool.submit(cutest_runs.run, **EXPERIMENT, solvers=SOLVERS, **where)
        pids = blocked()
        (project / "closed").unlink()
        os.kill(psutil.Process(pids[0]).ppid(), signal.SIGKILL)
        far = future.result(timeout=180)
    wait_for(lambda: not any(map(running, pids)), 10)
    assert not [p for p in psutil.Process().children(True) if _is_worker(p)]

    near = cutest_runs.run(**EXPERIMENT, solvers=SOLVERS)
    assert len(far) == 6
    assert far.solved.all()
    assert far[SAME].equals(near[SAME])
    assert len((project / "far/records.jsonl").read_text().splitlines()) == 6

    more = cutest_runs.run(**EXPERIMENT, solvers=[*SOLVERS, "bfgs"], **where)
    assert list(more.session) == [0, 0, 1] * 3


def test_a_killed_runner_frees_the_cluster(
    project, cluster, start_runner, blocked, wait_for, running
):
    (project / "closed").touch()
    words = ["--problems", "BEALE", "--solvers", "mine.py:gate", "--time-limit", "300"]
    runner = start_runner(*words, "--scheduler", cluster.scheduler_address)
    pids = blocked()
    runner.kill()
    wait_for(lambda: not any(map(running, pids)), 60)


def _is_worker(process):
    try:
        return "cutest_runs.execution.worker" in process.cmdline()
    except psutil.Error:
        return False
