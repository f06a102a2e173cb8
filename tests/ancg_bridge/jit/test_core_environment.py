"""Numba's switches, and its clock when threads compile."""

import os
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

from numba.core.compiler_lock import global_compiler_lock
from packaging.requirements import Requirement

from ancg_bridge.jit import records
from ancg_bridge.jit.compiling import compile_clock, fixed_types


def test_a_disabled_compiler_is_named():
    command = [sys.executable, "-c", "from ancg_bridge import solve"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert done.returncode and b"NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_a_compilation_counts_before_it_has_ended():
    before = compile_clock.seconds
    compile_clock.on_start(None)
    try:
        time.sleep(0.01)
        assert compile_clock.seconds > before
    finally:
        compile_clock.on_end(None)


def test_types_are_looked_up_only_while_no_other_thread_compiles():
    locked = []

    def seen_as(kind):
        locked.append(global_compiler_lock.is_locked())
        return kind

    routine = SimpleNamespace(compile=lambda types: abs, targetoptions={}, py_func=abs)
    assert fixed_types(routine, seen_as)(-2.0) == 2.0
    assert locked == [True]


def test_threads_that_make_their_first_record_at_once_get_one_type(monkeypatch):
    class Counts:
        steps: int = 0

    hints = records.get_type_hints
    monkeypatch.setattr(records, "get_type_hints", lambda kind: time.sleep(0.05) or hints(kind))
    with ThreadPoolExecutor(3) as pool:
        assert len(set(map(type, pool.map(records.new_record, [Counts] * 3)))) == 1


def test_the_declared_range_of_numba_leaves_out_what_cannot_run_the_pipeline():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    (numba,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "numba")
    assert list(numba.specifier.filter(["0.61.2", "0.62.0", "1.0.0"])) == ["0.62.0"]
