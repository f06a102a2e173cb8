"""The pycutest back end, against a real installation of Fortran CUTEst."""

import gc
import os
import re
import shutil
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import ancg_cutest
from ancg_cutest import cache, fortran_build

INSTALLED, _ = ancg_cutest.backend_status()["pycutest"]
needs_fortran = pytest.mark.skipif(not INSTALLED, reason="Fortran CUTEst is not installed")

# A real parameter, a size that the SIF file does not list, and fixed variables.
TORSION = ("TORSION1", {"Q": 7, "C": 2.5})


@pytest.fixture(autouse=True)
def _quick_compiles(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


def fortran(name, params=None, **options):
    return ancg_cutest.load(name, params, backend="pycutest", **options)


def in_new_process(code, **options):
    command = [sys.executable, "-W", "error", "-c", "import ancg_cutest\n" + code]
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_without_it_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pycutest", None)
    with pytest.raises(ImportError, match=r"gfortran.*pip install 'ancg-bridge\[pycutest\]'"):
        fortran("ROSENBR")
    assert not ancg_cutest.backend_status()["pycutest"][0]


@needs_fortran
def test_pycutest_without_its_sif_folder_gets_the_same_advice():
    environment = {key: value for key, value in os.environ.items() if key != "MASTSIF"}
    run = in_new_process("ancg_cutest.load('HS71', backend='pycutest')", env=environment)
    assert "ImportError: The 'pycutest' back end needs" in run.stderr


@needs_fortran
def test_parallel_first_loads_are_silent_and_leave_the_working_directory_alone(tmp_path):
    code = (
        "import os; here = os.getcwd(); p = ancg_cutest.load('hs104', backend='pycutest')\n"
        "print(p.m, os.getcwd() == here, 'PYCUTEST_CACHE' in os.environ)"
    )
    environment = {key: value for key, value in os.environ.items() if key != "PYCUTEST_CACHE"}
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: in_new_process(code, cwd=tmp_path, env=environment), "ab"))
    assert [(run.stdout, run.stderr) for run in runs] == [("5 True False\n", "")] * 2
    assert not list(tmp_path.iterdir())


@needs_fortran
@pytest.mark.parametrize(
    ("name", "params", "least_squares"),
    [("HS104", {}, False), (*TORSION, False), ("BOXBOD", {}, False), ("BOXBOD", {}, True)],
)
def test_both_back_ends_give_the_same_problem(name, params, least_squares):
    def everything(p):
        x, v, y = p.x0 + 0.1, np.cos(np.arange(p.n)), np.sin(np.arange(p.m) + 1)
        parts = [p.x0, p.lower, p.upper, p.objective(x), p.gradient(x), p.hvp(x, v)]
        parts.append(p.hessian(x).toarray())
        if c := p.constraints:
            parts += [c.lower, c.upper, c.values(x), c.jacobian(x).toarray(), c.hvp(x, y, v)]
            parts.append(c.hessian(x, y).toarray())
        return parts

    ours = everything(ancg_cutest.load(name, params, least_squares=least_squares))
    theirs = everything(fortran(name, params, least_squares=least_squares))
    for actual, expected in zip(theirs, ours, strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-12)


@needs_fortran
def test_strided_and_misshapen_vectors():
    problem = fortran("HS104")
    x = np.linspace(1, 2, 2 * problem.n)[::2]
    np.testing.assert_array_equal(problem.gradient(x), problem.gradient(x.copy()))
    with pytest.raises(ValueError, match="expected \\(8,\\)"):
        problem.objective(x[:3])


@needs_fortran
def test_products_stay_right_when_another_holder_evaluates_between_them():
    first = fortran("HS104")
    x, v = first.x0, np.ones(first.n)
    expected = first.hessian(x).toarray() @ v
    second = fortran("HS104")
    for disturb in (lambda _: None, second.gradient, second.hessian, lambda z: second.hvp(z, v)):
        first.hvp(x, v)
        disturb(x / 2)
        np.testing.assert_allclose(first.hvp(x, v), expected)


@needs_fortran
def test_a_problem_is_freed_with_its_last_holder_and_loads_again():
    gc.collect()
    first, second = fortran(*TORSION), fortran(*TORSION)
    value = first.objective(first.x0)
    (library,) = map(weakref.ref, fortran_build._open_libraries.values())
    del first
    gc.collect()
    assert second.objective(second.x0) == value
    del second
    gc.collect()
    assert library() is None
    again = fortran(*TORSION)
    assert again.objective(again.x0) == value


@needs_fortran
def test_a_half_built_folder_is_rebuilt(tmp_path, monkeypatch):
    fortran(*TORSION)
    shutil.copytree(cache.folder() / "pycutest", tmp_path / "pycutest")
    monkeypatch.setenv("ANCG_CACHE", str(tmp_path))
    (binary,) = tmp_path.glob("pycutest/TORSION1*/*.so")
    binary.write_bytes(b"")
    assert fortran(*TORSION).n == 196


@needs_fortran
def test_default_sizes_hold_in_any_edition_and_other_sizes_stay_cached(tmp_path, monkeypatch):
    fortran(*TORSION)
    text = (fortran_build.installation()[1] / "TORSION1.SIF").read_text(encoding="latin-1")
    edition, count = re.subn(r"(?m)^( IE Q +)\d+ +\$", r"\g<1>9              $", text)
    assert count == 1
    (tmp_path / "TORSION1.SIF").write_text(edition, encoding="latin-1")
    monkeypatch.setenv("MASTSIF", str(tmp_path))
    assert fortran("TORSION1").n == ancg_cutest.entry("TORSION1").n == 16
    assert len(list(cache.folder().glob("pycutest/TORSION1*/*.so"))) == 2


@needs_fortran
def test_a_failed_build_leaves_nothing_behind(tmp_path, monkeypatch, empty_cache):
    (tmp_path / "BROKEN.SIF").write_text("NAME          BROKEN\nNONSENSE\n")
    monkeypatch.setenv("MASTSIF", str(tmp_path))
    here = Path.cwd()
    with pytest.raises(RuntimeError, match="could not build BROKEN"):
        fortran("broken")
    assert Path.cwd() == here
    assert not [path for path in (empty_cache / "pycutest").iterdir() if path.is_dir()]


@needs_fortran
def test_unknown_names_suggest_the_near_ones():
    with pytest.raises(ValueError, match="Did you mean 'ROSENBR'"):
        fortran("ROSENBROCK")
    with pytest.raises(ValueError, match="Did you mean 'N/2'"):
        fortran("MODBEALE", {"N2": 3})


@needs_fortran
@pytest.mark.parametrize(
    ("name", "params", "n"), [("JNLBRNG1", {"PT": 6, "PY": 7}, 42), ("LISWET1", {"N": 20}, 23)]
)
def test_parameters_whose_lines_alternate(name, params, n):
    assert fortran(name, params).n == n
