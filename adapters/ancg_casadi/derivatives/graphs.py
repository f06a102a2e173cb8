"""Look inside MX graphs: whether expanding them to SX pays, and which callbacks they call."""

from __future__ import annotations

import gc
import math
from typing import Any

import casadi as ca

# Expansion costs about a microsecond per scalar operation, and each derivative as much again.
_ALWAYS_EXPANDED = 10_000
_NEVER_EXPANDED = 1_000_000
# An MX node costs about as much to evaluate as this many SX operations.
_NODE_OVERHEAD = 30
# Beyond this many nodes, a check for failure adds nothing noticeable to an evaluation.
_SHORT_GRAPH = 300

_GRAPHS = ("SXFunction", "MXFunction")
# CasADi's wheels have no OpenMP, and run such a map serially. One over threads is left as it is.
_MAPS = ("Map", "OmpMap")
_HEX_AS_LETTERS = str.maketrans("0123456789abcdef", "abcdefghijklmnop")
_ROOTS = frozenset({ca.OP_SQRT, ca.OP_HYPOT, ca.OP_NORM2, ca.OP_NORMF})
_JUMPS = frozenset(
    getattr(ca, f"OP_{name}")
    for name in (
        "LT", "LE", "EQ", "NE", "NOT", "AND", "OR", "FLOOR", "CEIL", "SIGN", "COPYSIGN", "FMOD",
        "REMAINDER", "IF_ELSE_ZERO",
    )
)  # fmt: skip
# SX would drop these, or replace them by something slower or less stable.
_KEPT_AS_MX = frozenset(
    {ca.OP_SOLVE, ca.OP_INVERSE, ca.OP_DETERMINANT, ca.OP_BSPLINE, ca.OP_EINSTEIN}
    | {ca.OP_ASSERTION, ca.OP_MONITOR}
)


def _size(function: ca.Function, known: dict[int, tuple[float, float]]) -> tuple[float, float]:
    """The operations that `function` would have as SX (inf if it should not be), and its nodes."""
    key = hash(function)
    if key not in known:
        if function.is_a("SXFunction") and not function.find_functions():
            known[key] = (function.n_instructions(),) * 2
        elif function.class_name() in _MAPS:
            info = function.info()
            operations, nodes = _size(info["f"], known)
            known[key] = (info["n"] * operations, info["n"] * nodes)
        elif function.is_a("MXFunction"):
            known[key] = _graph_size(function, known)
        else:
            known[key] = (math.inf, 1)
    return known[key]


def _graph_size(
    function: ca.Function, known: dict[int, tuple[float, float]]
) -> tuple[float, float]:
    operations, nodes = 0.0, float(function.n_instructions())
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        if code in _KEPT_AS_MX or operations > _NEVER_EXPANDED:
            return math.inf, nodes
        if code in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST):
            continue
        node = function.instruction_MX(k)
        if code == ca.OP_CALL:
            inner_operations, inner_nodes = _size(node.which_function(), known)
            operations += inner_operations
            nodes += inner_nodes
        elif code == ca.OP_MTIMES:
            left, right = node.dep(1), node.dep(2)
            operations += 2 * left.nnz() * right.nnz() / max(right.size1(), 1)
        elif code in (ca.OP_BILIN, ca.OP_DOT, ca.OP_NORMF):
            operations += 2 * node.dep(0).nnz()
        else:
            operations += node.nnz()
    return operations, nodes


def expansion_pays(function: ca.Function) -> bool:
    """True for graphs of many small nodes. Large matrix operations are faster left as they are."""
    operations, nodes = _size(function, {})
    return operations <= min(max(_ALWAYS_EXPANDED, _NODE_OVERHEAD * nodes), _NEVER_EXPANDED)


def node_count(function: ca.Function) -> int:
    """The nodes that a symbolic derivative of `function` has to visit."""
    graphs = (f for f in (function, *function.find_functions()) if f.class_name() in _GRAPHS)
    return sum(graph.n_instructions() for graph in graphs)


def has_roots(x: Any, p: Any, f: Any, g: Any) -> bool:
    """Whether f or g takes a square root or a Euclidean norm."""
    return _uses(_ROOTS, ca.Function("whole", [x, p], [f, g]), {})


def rows_without_jumps(x: Any, p: Any, g: Any, rows: list[int]) -> list[int]:
    """A step has no derivative to give it away, so its operation is looked for."""
    called: dict[int, bool] = {}

    def search(rows: list[int]) -> list[int]:
        if not rows or not _uses(_JUMPS, ca.Function("rows", [x, p], [g[rows]]), called):
            return rows
        halves = (rows[: len(rows) // 2], rows[len(rows) // 2 :]) if rows[1:] else ()
        return [row for half in halves for row in search(half)]

    return search(rows)


def _uses(operations: frozenset[int], whole: ca.Function, called: dict[int, bool]) -> bool:
    """`called` keeps the answers for the functions that it calls, so that each is read once."""

    def has(graph: ca.Function) -> bool:
        nodes = range(graph.n_instructions() if graph.class_name() in _GRAPHS else 0)
        return any(graph.instruction_id(k) in operations for k in nodes)

    if has(whole):
        return True
    for function in whole.find_functions():
        if (key := hash(function)) not in called:
            called[key] = has(function)
        if called[key]:
            return True
    return False


def as_serialised(data: bytes) -> str:
    """CasADi writes each byte as two letters from a to p, the low half first."""
    return data[::-1].hex()[::-1].translate(_HEX_AS_LETTERS)


def has_own_derivatives(function: ca.Function) -> bool:
    """Whether it calls an expression whose derivatives are not those of its operations."""
    graphs = (f for f in function.find_functions() if f.class_name() in _GRAPHS)
    return any(map(_overrides_derivatives, graphs))


def _overrides_derivatives(graph: ca.Function) -> bool:
    if not (all(graph.is_diff_in()) and all(graph.is_diff_out())):
        return True
    try:
        # The cache holds the options custom_jacobian and cache, but also the derivatives that
        # CasADi has made for others. Only the former are serialised.
        if cached := graph.cache():
            text = graph.serialize()
            if any(as_serialised(entry.name().encode()) in text for entry in cached.values()):
                return True
        return graph.forward(1).class_name() not in _GRAPHS  # Finite differences.
    except RuntimeError:
        return True


def called_out(function: ca.Function) -> list[ca.Function]:
    """What it calls besides expressions, such as an integrator, a table or a callback."""
    return [f for f in function.find_functions() if f.class_name() not in _GRAPHS + _MAPS]


def calls_out(function: ca.Function) -> bool:
    return bool(called_out(function))


def python_callbacks(function: ca.Function) -> list[ca.Callback]:
    """The Python objects behind the callbacks in `function`, which CasADi does not keep alive."""
    called = {hash(f) for f in function.find_functions() if f.class_name() == "CallbackInternal"}
    if not called:
        return []
    alive = (item for item in gc.get_objects() if issubclass(type(item), ca.Callback))
    return [callback for callback in alive if hash(callback) in called]


def may_fail(function: ca.Function) -> bool:
    """False for plain arithmetic, which at worst gives NaN. A long graph is not searched."""
    if function.find_functions() or not any(map(function.is_a, _GRAPHS)):
        return True
    if function.is_a("SXFunction"):
        return False
    nodes = function.n_instructions()
    return nodes > _SHORT_GRAPH or any(
        function.instruction_id(k) in _KEPT_AS_MX for k in range(nodes)
    )
