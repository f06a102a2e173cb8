"""The `pycutest` back end: the Fortran CUTEst library.

It calls the compiled module that pycutest builds. pycutest's own wrapper around that drops fixed
variables, is shared and reset by later loads, and spends most of its time in SciPy's constructors.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ancg_bridge.linalg.matrices import Hessian, Matrix, Pattern, Vector
from ancg_bridge.problem import Constraints, Problem
from ancg_bridge.validation import unknown

from . import s2mpj, sif
from .catalogue import checked_params
from .fortran_build import Library, installation, open_library
from .outline import Outline, without_huge
from .products import products_of

_MAX_HESSIAN_ENTRIES = 5_000_000


def status() -> tuple[bool, str]:
    try:
        archive, folder = installation()
    except ImportError as error:
        return False, str(error)
    return True, f"{archive}, with {len(_sif_files())} SIF files in {folder}"


def resolve(name: str, params: Mapping[str, Any]) -> tuple[str, dict[str, int | float]]:
    """As `catalogue.resolve`, for any problem in the installed SIF folder, or for a path."""
    if sif.is_path(name):
        if not Path(name).is_file():
            raise FileNotFoundError(f"there is no file {name}")
        return name, checked_params(Path(name).stem, params, sif.defaults(sif.read(Path(name))))
    files = _sif_files()
    if (found := s2mpj.spellings(files).get(str(name).strip().upper())) is None:
        raise unknown("CUTEst problem", name, files)
    return found, checked_params(found, params, sif.defaults(sif.read(files[found])))


def file_of(name: str) -> Path | None:
    """The installed SIF file of the problem with this CUTEst name."""
    return _sif_files().get(name)


def load(name: str, params: s2mpj.Params, least_squares: bool, label: str) -> Problem:
    if sif.is_path(name):
        library = open_library(Path(name), params)
    else:
        file = _sif_files()[name]
        library = open_library(file, {**_built_in_defaults(name, file), **params})
    info, module = library.info, library.module
    n, m = info["n"], info["m"]
    lower, upper, low, high = (
        without_huge(info.get(side, np.empty(0))) for side in ("bl", "bu", "cl", "cu")
    )
    # pycutest garbles the names of constraints, so they go without.
    outline = Outline(info["x"], lower, upper, low, high, [])
    gradient = _evaluation(library, module.grad, n)
    assembled = info["nnzh"] <= _MAX_HESSIAN_ENTRIES
    functions: dict[str, Any] = {
        "objective": _evaluation(library, module.obj, n),
        "gradient": gradient,
        "hessian": _hessian(library, module.isphess, n) if assembled else None,
    }
    product = _product(library)
    if not m:
        functions["hvp"] = product
    else:
        no_multipliers = np.zeros(m)
        functions["hvp"] = lambda x, v: product(x, no_multipliers, v)
        triplets, gather = _evaluation(library, module.scons, n), _compressor((m, n))

        def jacobian(x: Vector) -> Matrix:
            _, columns, rows, values = triplets(x)
            return gather(rows, columns, values)

        functions["constraints"] = Constraints(
            _evaluation(library, module.cons, n),
            outline.constraint_lower,
            outline.constraint_upper,
            jacobian,
            hessian=_hessian(library, module.sphess, n, m) if assembled or least_squares else None,
            hvp=product,
        )
    if least_squares:
        outline = outline.without_equations(
            gradient(outline.x0 + np.sin(np.arange(1, n + 1))).any()
        )
        functions = _sum_of_squares(functions["constraints"])
    return Problem(
        x0=outline.x0,
        lower=outline.lower,
        upper=outline.upper,
        name=label,
        trusted=True,
        **functions,
    )


def _sif_files() -> dict[str, Path]:
    folder = installation()[1]
    return _listing(folder, folder.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _listing(folder: Path, changed: int) -> dict[str, Path]:
    return {s2mpj.cutest_name(file.stem): file for file in folder.glob("*.SIF")}


def _built_in_defaults(name: str, file: Path) -> s2mpj.Params:
    """Editions of a SIF file differ in their default sizes, but a label must mean one problem."""
    ours = s2mpj.parameters(name) if s2mpj.path(name).exists() else {}
    theirs = sif.defaults(sif.read(file))
    return {key: ours[key] for key, value in theirs.items() if ours.get(key, value) != value}


def _contiguous(vectors: tuple[Any, ...], sizes: tuple[int, ...]) -> list[Vector]:
    """The module reads raw memory, so a strided array would give wrong values silently."""
    arrays = [np.ascontiguousarray(vector, dtype=np.float64) for vector in vectors]
    for array, size in zip(arrays, sizes, strict=True):
        if array.shape != (size,):
            raise ValueError(f"got a vector of shape {array.shape}, expected ({size},)")
    return arrays


def _evaluation(library: Library, function: Callable[..., Any], *sizes: int) -> Callable[..., Any]:
    def evaluate(*vectors: Any) -> Any:
        library.hessian_point = None
        return function(*_contiguous(vectors, sizes))

    return evaluate


def _product(library: Library) -> Callable[..., Vector]:
    """(x, v) or (x, y, v) -> H v, with the module's last Hessian as long as that is valid."""
    n, m, hprod = library.info["n"], library.info["m"], library.module.hprod
    sizes = (n, m, n) if m else (n, n)

    def product(*vectors: Any) -> Vector:
        *point, direction = _contiguous(vectors, sizes)
        key = [vector.tobytes() for vector in point]
        if key == library.hessian_point:
            return hprod(direction)
        library.hessian_point = None
        result = hprod(direction, *point)
        library.hessian_point = key
        return result

    return product


def _hessian(library: Library, function: Callable[..., Any], *sizes: int) -> Callable[..., Hessian]:
    triplets, gather = _evaluation(library, function, *sizes), _compressor((sizes[0], sizes[0]))
    return lambda *point: Hessian(gather(*triplets(*point)))


def _compressor(shape: tuple[int, int]) -> Callable[[Any, Any, Vector], Matrix]:
    """Triplets -> `Matrix`. The pattern is worked out again only if the positions change."""
    positions, pattern, slots = None, None, None

    def compress(rows: Any, columns: Any, values: Vector) -> Matrix:
        nonlocal positions, pattern, slots
        if (key := (rows.tobytes(), columns.tobytes())) != positions:
            flat, slots = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
            ones = sp.csr_array((np.ones(flat.size), np.divmod(flat, shape[1])), shape=shape)
            positions, pattern = key, Pattern(ones.indptr, ones.indices, shape)
        assert pattern is not None and slots is not None
        return Matrix(pattern, np.bincount(slots, values).astype(np.float64, copy=False))

    return compress


def _sum_of_squares(equations: Constraints) -> dict[str, Any]:
    twos = np.full(equations.m, 2.0)

    def objective(x: Vector) -> float:
        residuals = equations.values(x)
        return float(residuals @ residuals)

    def gradient(x: Vector) -> Vector:
        pattern, data = equations.jacobian(x)
        terms = data * np.repeat(2 * equations.values(x), np.diff(pattern.indptr))
        return np.bincount(pattern.indices, terms, pattern.shape[1]).astype(np.float64, copy=False)

    def hessian(x: Vector) -> Hessian:
        assert equations.hessian is not None
        curvature = equations.hessian(x, 2 * equations.values(x))
        return Hessian(curvature.sparse, equations.jacobian(x), twos.copy())

    return {
        "objective": objective,
        "gradient": gradient,
        "hessian": hessian,
        "hvp": products_of(hessian),
    }
