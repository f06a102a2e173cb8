"""The group-partially-separable form of a CUTEst problem, read from S2MPJ.

Elements are functions of a few variables. Group i has the value `scale_i * g_i(u_i)`, with

    u = linear @ x + weights @ elements(x) - constants.

The objective is a sum of groups plus `x' quadratic x / 2`, and each constraint is one group.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ancg_bridge.linalg.matrices import Vector

from . import s2mpj, tracing
from .outline import Outline, without_huge

Indices = NDArray[np.intp]

# With so few sets of parameter values, each is traced alone: x**p is far cheaper once p is known.
_FEW_VALUES = 4


class Batch(NamedTuple):
    """All uses of one traced function, with a row of `arguments` and `params` for each.

    The arguments of elements are indices of variables, and that of a group is its own index.
    """

    kernel: ca.Function
    arguments: Indices
    params: Vector


@dataclass(frozen=True)
class Structure:
    """`weights` has a column per element, batch after batch. Groups in no batch have g(u) = u."""

    outline: Outline
    elements: list[Batch]
    groups: list[Batch]
    linear: sp.csr_array
    weights: sp.csr_array
    constants: Vector
    scales: Vector
    quadratic: sp.csr_array
    objective_groups: Indices
    constraint_groups: Indices


def read(name: str, params: s2mpj.Params, least_squares: bool) -> Structure:
    problem, namespace = s2mpj.construct(name, params)
    namespace.update(tracing.SYMBOLIC_GLOBALS)
    n, objective = problem.n, np.asarray(problem.objgrps, dtype=np.intp)
    constraints = np.asarray(getattr(problem, "congrps", []), dtype=np.intp)
    count = objective.size + constraints.size
    scales = _numbers(getattr(problem, "gscale", []), count, 1.0)
    scales = 1 / np.where(abs(scales) > 1e-15, scales, 1.0)
    outline = read_outline(problem)
    constraints = np.sort(constraints)
    elements, weights = _elements(problem, count)
    linear = _matrix(getattr(problem, "A", None), (count, n))
    quadratic = _matrix(getattr(problem, "H", None), (n, n))
    if least_squares:
        has_objective = bool(linear[objective].nnz or weights[objective].nnz or quadratic.nnz)
        outline = outline.without_equations(has_objective)
        objective, constraints, scales = constraints, constraints[:0], scales**2
    return Structure(
        outline,
        elements,
        list(_groups(problem, count, least_squares)),
        linear,
        weights,
        _numbers(getattr(problem, "gconst", []), count, 0.0),
        scales,
        quadratic,
        objective,
        constraints,
    )


def read_outline(problem: Any) -> Outline:
    n, m = problem.n, problem.m
    # S2MPJ sorts constraints by their sense. Fortran CUTEst keeps the order of the SIF file.
    order = np.argsort(getattr(problem, "congrps", []))
    return Outline(
        _numbers(problem.x0, n, 0.0),
        without_huge(_numbers(problem.xlower, n, 0.0)),
        without_huge(_numbers(problem.xupper, n, np.inf)),
        without_huge(_numbers(getattr(problem, "clower", []), m, -np.inf)[order]),
        without_huge(_numbers(getattr(problem, "cupper", []), m, np.inf)[order]),
        [str(problem.cnames[i]) for i in order],
    )


def _padded(items: Any, size: int) -> list[Any]:
    return [*items[:size], *[None] * (size - len(items))]


def _numbers(values: Any, size: int, default: float) -> Vector:
    """S2MPJ leaves an entry None, or cuts the array short, where the default holds."""
    entries = _padded([] if values is None else np.ravel(values).tolist(), size)
    return np.array([default if entry is None else entry for entry in entries], dtype=float)


def _matrix(given: Any, shape: tuple[int, int]) -> sp.csr_array:
    matrix = sp.csr_array(shape if given is None else given, dtype=float)
    matrix.resize(shape)
    matrix.eliminate_zeros()
    return matrix


def _elements(problem: Any, group_count: int) -> tuple[list[Batch], sp.csr_array]:
    rows: list[int] = []
    used: list[int] = []
    weights: list[float] = []
    given_weights = _padded(getattr(problem, "grelw", []), group_count)
    for group, members in enumerate(getattr(problem, "grelt", [])):
        if members is not None and len(members):
            rows += [group] * len(members)
            used += members
            weights += [
                1.0 if w is None else w for w in _padded(given_weights[group] or [], len(members))
            ]

    # SIF files often define the same element many times over. It is evaluated once.
    params = _padded(getattr(problem, "elpar", []), len(getattr(problem, "elftype", [])))
    by_type: dict[str, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    for element in sorted(set(used)):
        use = (tuple(problem.elvar[element]), tuple(params[element] or ()))
        by_type[problem.elftype[element]][use].append(element)

    batches, column, columns = [], [0] * len(params), 0
    for kind, uses in by_type.items():
        copies = list(uses.values())
        for members, batch in _batches(partial(_element_value, problem, kind), list(uses)):
            batches.append(batch)
            for member in members:
                for element in copies[member]:
                    column[element] = columns
                columns += 1
    entries = (weights, (rows, [column[element] for element in used]))
    shape = (group_count, columns)
    return batches, _matrix(sp.coo_array(entries, shape=shape) if used else None, shape)


def _groups(problem: Any, count: int, squared: bool) -> Iterator[Batch]:
    by_type = defaultdict(list)
    params = _padded(getattr(problem, "grpar", []), count)
    for group, kind in enumerate(_padded(getattr(problem, "grftype", []), count)):
        kind = None if kind == "TRIVIAL" else kind
        if kind or squared:
            by_type[kind].append(((group,), tuple(params[group] or ())))
    for kind, uses in by_type.items():
        for _, batch in _batches(partial(_group_value, problem, kind, squared), uses):
            yield batch


def _element_value(problem: Any, kind: str, variables: list[Any], params: list[Any]) -> Any:
    problem.elpar = [params]
    return getattr(problem, kind)(problem, 1, np.array(variables, dtype=object)[:, None], 0)


def _group_value(
    problem: Any, kind: str | None, squared: bool, variables: list[Any], params: list[Any]
) -> Any:
    problem.grpar = [params]
    value = getattr(problem, kind)(problem, 1, variables[0], 0) if kind else variables[0]
    return value * value if squared else value


def _batches(
    function: Callable[..., Any], uses: Sequence[tuple[Any, Any]]
) -> list[tuple[Sequence[int], Batch]]:
    """Trace one type of function for its uses. Each batch comes with the uses that it holds."""
    arguments = np.array([use[0] for use in uses], dtype=np.intp)
    width = max(len(use[1]) for use in uses)
    params = np.array([_padded(use[1], width) for use in uses], dtype=float)
    by_value = defaultdict(list)
    for i, use in enumerate(uses):
        by_value[use[1]].append(i)

    def batch(members: Sequence[int]) -> tuple[Sequence[int], Batch]:
        known = [p[0] if (p == p[0]).all() else None for p in params[members].T]
        kernel = tracing.trace(function, arguments.shape[1], known)
        return members, Batch(kernel, arguments[members], params[members])

    if len(by_value) > _FEW_VALUES:
        try:
            return [batch(range(len(uses)))]
        except tracing.NeedsValue:
            pass
    return [batch(members) for members in by_value.values()]
