"""Compile a SIF file with pycutest and open the result, keeping clear of pycutest's own cache.

That cache has no lock, takes a half-built folder for a finished one, and deletes one size of a
problem to build another. Builds also print, and leave the working directory changed if they fail.
So each runs in its own process and folder, and is moved into our cache once it is complete.
"""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest import mock

from filelock import FileLock

from . import cache as disk
from .s2mpj import Params
from .sif import read, with_values

_INSTALL = (
    "The 'pycutest' back end needs Fortran CUTEst (SIFDecode, CUTEst, the SIF files and gfortran; "
    "see https://jfowkes.github.io/pycutest/_build/html/install.html) and `pip install "
    "'ancg-bridge[pycutest]'`. The default back end, 'builtin', needs neither."
)
_BUILD = "import pycutest; pycutest.import_problem('PROBLEM', 'p')"


class Library:
    """One problem's compiled module. Its Fortran state is shared by all who hold it.

    hessian_point: where the Hessian that the module holds was evaluated, if it is still valid.
    """

    def __init__(self, module: Any) -> None:
        self.module = module
        with contextlib.chdir(Path(module.__file__).parent):
            self.info = module.setup()
        self.hessian_point: object = None
        weakref.finalize(self, module.terminate)


_open_libraries: weakref.WeakValueDictionary[Path, Library] = weakref.WeakValueDictionary()


def installation(sif_folder: Path | None = None) -> tuple[Path, Path]:
    """The Fortran library and the folder of SIF files. With `sif_folder`, MASTSIF is not needed."""
    folders = {"MASTSIF": str(sif_folder)} if sif_folder else {}
    search_path = sys.path.copy()
    try:
        # Importing pycutest warns unless it has a cache folder, and adds that to `sys.path`.
        with mock.patch.dict(os.environ, folders, PYCUTEST_CACHE=tempfile.gettempdir()):
            from pycutest import system_paths

            return Path(system_paths.get_cutest_path()), Path(system_paths.get_mastsif_path())
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"{_INSTALL} ({error})") from None
    finally:
        sys.path[:] = search_path


def open_library(sif: Path, params: Params) -> Library:
    archive, _ = installation(sif.parent)
    key = (
        hashlib.sha256(sif.read_bytes()).hexdigest(),
        sorted(params.items()),
        (str(archive), archive.stat().st_mtime),
        (sys.implementation.cache_tag, version("numpy"), version("pycutest")),
    )
    folder = disk.folder() / "pycutest" / disk.entry_name(sif.stem, key)
    if (library := _open_libraries.get(folder)) is None:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not _intact(folder):
                _build(sif, params, folder)
        library = _open_libraries[folder] = Library(_module(folder))
    return library


def _checksum(folder: Path) -> bytes:
    files = [folder / "__init__.py", folder / "OUTSDIF.d", *sorted(folder.glob("*.so"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _intact(folder: Path) -> bool:
    try:
        return (folder / "checksum").read_bytes() == _checksum(folder)
    except OSError:
        return False


def _build(sif: Path, params: Params, folder: Path) -> None:
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        Path(scratch, "PROBLEM.SIF").write_text(with_values(read(sif), params), encoding="latin-1")
        run = subprocess.run(
            [sys.executable, "-c", _BUILD],
            env=os.environ | {"PYCUTEST_CACHE": scratch, "MASTSIF": scratch},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        if run.returncode:
            # The decoder and the compiler print the cause before Python's traceback.
            cause = run.stdout.partition("Traceback")[0].strip() or run.stdout
            raise RuntimeError(f"pycutest could not build {sif.stem}:\n{cause[-2000:]}")
        built = Path(scratch, "pycutest_cache_holder", "p")
        shutil.rmtree(built / "build", ignore_errors=True)
        (built / "checksum").write_bytes(_checksum(built))
        shutil.rmtree(folder, ignore_errors=True)
        built.rename(folder)


@cache
def _module(folder: Path) -> Any:
    name = f"_ancg_fortran_{disk.entry_name(folder.name, folder)}"
    spec = importlib.util.spec_from_file_location(name, folder / "__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
