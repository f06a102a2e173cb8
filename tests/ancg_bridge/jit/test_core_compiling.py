"""The cache of compiled code, and loops that are interpreted until they are hot."""

import os
import subprocess
import sys

import numpy as np
import pytest

from ancg_bridge.jit.compiling import exactly, on_spans

NOTICE = "compiling the solver's loops"
SMALL_KERNELS = """
import numpy as np
from ancg_bridge.linalg import kernels
print(kernels.any_bound(np.zeros(2), np.ones(2)), kernels.norm(np.array([3.0, 4.0])))
"""
SAME_SOLVES = """
import numpy as np
from ancg_bridge import Constraints, Problem, solve
disc = Constraints(lambda x: [x @ x], -np.inf, 1, lambda x: [2 * x],
                   hessian=lambda x, y: 2 * (1 + y[0]) * np.eye(2))
problem = Problem(lambda x: (x - 2) @ (x - 2), [0.3, 0], lambda x: 2 * x - 4, upper=[0.5, 3],
                  constraints=disc)
answers = set()
for _ in range(15):
    problem.analyses.clear()
    answers.add(solve(problem, gtol=1e-9).x.tobytes())
print(len(answers))
"""


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr.count(NOTICE)


def test_compiling_is_announced_once_and_a_damaged_file_is_replaced(tmp_path):
    answer, cache = ["True", "5.0"], {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(SMALL_KERNELS, **cache) == (answer, 1)
    assert python(SMALL_KERNELS, **cache) == (answer, 0)
    for file in tmp_path.rglob("*.bin"):
        file.write_bytes(file.read_bytes()[:100])
    assert python(SMALL_KERNELS, **cache) == (answer, 1)


def test_a_cache_that_cannot_be_written_to(tmp_path):
    (tmp_path / "file").touch()
    assert python(SMALL_KERNELS, NUMBA_CACHE_DIR=str(tmp_path / "file")) == (["True", "5.0"], 1)


def test_the_answer_is_the_same_before_and_after_the_loops_get_hot():
    assert python(SAME_SOLVES)[0] == ["1"]


def _row_sums(table, out):
    for i in range(table.shape[0]):
        row = table[i]
        for j in range(row.size):
            out[i] += table[i, j] + row[j]


def test_spans_index_as_arrays_do_and_must_be_contiguous():
    table, out = np.arange(12.0).reshape(3, 4), np.zeros(3)
    on_spans(exactly(_row_sums))(table, out)
    assert out.tolist() == (2 * table.sum(axis=1)).tolist()
    with pytest.raises(TypeError, match="contiguous"):
        on_spans(exactly(_row_sums))(table[:, ::2], out)
