"""The default back end: S2MPJ's problems, traced into CasADi."""

from __future__ import annotations

import hashlib
from functools import cache
from importlib.metadata import version

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Matrix, OnPattern
from ancg_bridge.problem import Constraints, Problem
from ancg_casadi.derivatives.buffers import evaluator, scalar_evaluator

from . import functions, hessians, repairs, s2mpj, structure
from .cache import cached
from .catalogue import resolve as resolve
from .catalogue import select
from .products import products_of
from .source import Source

# Raise this with any change to what `functions.build` returns, so that old entries are not read.
_CACHE_REVISION = 2


def status() -> tuple[bool, str]:
    try:
        count = sum(s2mpj.path(name).exists() for name in {entry.name for entry in select()})
    except ImportError as error:
        return False, str(error)
    return count > 0, f"{count} S2MPJ problems from optiprofiler {version('optiprofiler')}"


def load(name: str, params: s2mpj.Params, least_squares: bool, label: str) -> Problem:
    text = hashlib.sha256(s2mpj.path(name).read_bytes()).hexdigest()
    if name in repairs.REPAIRS:
        text += f" with repair {repairs.REVISION}"
    key = (_versions(), text, sorted(params.items()), least_squares)
    built = cached(name, (key, _CACHE_REVISION), lambda: _build(name, params, least_squares, label))
    outline = built.outline
    hessian = hessians.evaluate(evaluator(built.hessian), built.hessian_layout)
    return Problem(
        scalar_evaluator(built.objective),
        outline.x0,
        evaluator(built.gradient),
        products_of(hessian),
        hessian=hessian,
        lower=outline.lower,
        upper=outline.upper,
        constraints=_constraints(built),
        name=label,
        source=Source(built),
        trusted=True,
    )


@cache
def _versions() -> tuple[str, ...]:
    return ca.__version__, *map(version, ("ancg-bridge", "optiprofiler", "numpy"))


def _build(name: str, params: s2mpj.Params, least_squares: bool, label: str) -> functions.Functions:
    try:
        return functions.build(structure.read(name, params, least_squares))
    except NotImplementedError as error:
        raise NotImplementedError(
            f"{label} cannot be traced: {error}. Load it with backend='pycutest'."
        ) from None


def _constraints(built: functions.Functions) -> Constraints | None:
    if built.constraints is None:
        return None
    pattern, jacobian = built.constraints.jacobian_pattern, evaluator(built.constraints.jacobian)
    layout, objective_factor = built.constraints.hessian_layout, np.ones(1)
    hessian = hessians.evaluate(evaluator(built.constraints.hessian, [objective_factor]), layout)
    constraints = Constraints(
        evaluator(built.constraints.values),
        built.outline.constraint_lower,
        built.outline.constraint_upper,
        OnPattern(Matrix, pattern, jacobian),
        hessian=hessian,
        hvp=products_of(hessian),
        names=built.outline.constraint_names,
    )
    if layout.folded or not layout.rows.shape[0]:
        constraints.hessian_pattern = layout.sparse
    return constraints
