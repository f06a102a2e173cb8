"""Numba's switches, and its clock when threads compile."""

import os
import subprocess
import sys
import time

from ancg_bridge.jit.compiling import compile_clock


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
