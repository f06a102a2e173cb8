"""The CasADi functions of a built-in problem: what the cache holds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from ancg_bridge.linalg.matrices import Pattern

from . import hessians
from .derivatives import Groups
from .outline import Outline
from .structure import Structure
from .vectorised import product

# A vector operation costs about as much to start as this many scalar operations take.
_OPERATIONS_PER_NODE = 20


@dataclass(frozen=True)
class ConstraintFunctions:
    """`hessian` is that of the Lagrangian, and takes (x, multipliers, factor of the objective)."""

    values: ca.Function
    jacobian: ca.Function
    jacobian_pattern: Pattern
    hessian: ca.Function
    hessian_layout: hessians.Layout


@dataclass(frozen=True)
class Functions:
    """Each function returns one dense vector."""

    outline: Outline
    objective: ca.Function
    gradient: ca.Function
    hessian: ca.Function
    hessian_layout: hessians.Layout
    constraints: ConstraintFunctions | None


def build(structure: Structure) -> Functions:
    x = ca.MX.sym("x", structure.outline.x0.size)
    groups, quadratic = Groups(structure, structure.objective_groups, x), structure.quadratic
    objective = groups.combination(sp.csr_array(np.ones((1, groups.count))))
    if quadratic.nnz:
        objective += ca.dot(x, product(quadratic, [x])) / 2
    hessian, layout = hessians.build(groups, quadratic)
    return Functions(
        structure.outline,
        _function("objective", [x], objective),
        _function("gradient", [x], groups.gradient(quadratic)),
        _function("hessian", [x], hessian),
        layout,
        _constraint_functions(structure, x) if structure.constraint_groups.size else None,
    )


def _constraint_functions(structure: Structure, x: ca.MX) -> ConstraintFunctions:
    objective, constraints = structure.objective_groups, structure.constraint_groups
    groups = Groups(structure, constraints, x)
    jacobian = groups.jacobian()
    y, factor = ca.MX.sym("y", groups.count), ca.MX.sym("factor")
    hessian, layout = hessians.build(
        Groups(structure, np.concatenate([constraints, objective]), x),
        structure.quadratic,
        ca.vertcat(y, ca.repmat(factor, objective.size, 1)),
        factor,
    )
    return ConstraintFunctions(
        _function("constraints", [x], groups.combination(sp.eye_array(groups.count).tocsr())),
        _function("jacobian", [x], jacobian.nonzeros),
        hessians.as_pattern(jacobian.pattern),
        _function("lagrangian_hessian", [x, y, factor], hessian),
        layout,
    )


def _function(name: str, inputs: list[ca.MX], output: Any) -> ca.Function:
    """Vector operations, or scalar ones where the vectors are too short to pay."""
    function = ca.Function(name, inputs, [ca.densify(ca.MX(output))])
    nodes = function.n_instructions()
    steps = [k for k in range(nodes) if function.instruction_id(k) != ca.OP_OUTPUT]
    entries = sum(function.instruction_MX(k).nnz() for k in steps)
    if entries > 10 * _OPERATIONS_PER_NODE * nodes:
        return function
    scalar = function.expand(name, {"cse": True})
    return (
        scalar if scalar.n_instructions() < _OPERATIONS_PER_NODE * nodes + entries / 4 else function
    )
