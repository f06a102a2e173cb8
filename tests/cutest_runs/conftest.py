import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's working folder, with their solvers in `mine.py`."""
    shutil.copy(Path(__file__).with_name("user_solvers.py"), tmp_path / "mine.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("mine", None)


@pytest.fixture
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.02)
        return value

    return wait


@pytest.fixture
def running():
    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return alive


@pytest.fixture
def blocked(project, wait_for):
    """Wait until `mine:gate` blocks, and return the pids of its worker and of that one's child."""

    def pids():
        wait_for((project / "blocked").exists)
        found = [int(word) for word in (project / "blocked").read_text().split()]
        (project / "blocked").unlink()
        return found

    return pids


@pytest.fixture
def start_runner(project):
    started = []

    def start(*words, **options):
        command = [sys.executable, "-m", "cutest_runs", "run", *words, "--no-report"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, env=os.environ, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
