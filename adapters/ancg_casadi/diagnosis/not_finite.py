"""The first operation of an expression whose value, or else derivative, is not finite."""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from .listing import Listing

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_INFIX = {ca.OP_ADD: "+", ca.OP_SUB: "-", ca.OP_MUL: "*", ca.OP_DIV: "/"}
_POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
# Their derivatives are finite wherever their operands are.
_TAME = frozenset(
    {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_NEG, ca.OP_TWICE, ca.OP_SQ, ca.OP_SIN, ca.OP_COS}
    | {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_CALL}
)


def _described(listing: Listing, k: int) -> str:
    code, values = listing.codes[k], [f"{listing.values[a]:.6g}" for a in listing.operands[k]]
    if code == ca.OP_CALL:
        return f"the call of {listing.name_of_call(k)!r} on {', '.join(values[:5])}"
    if code in _INFIX:
        return f"{'the division ' * (code == ca.OP_DIV)}{values[0]} {_INFIX[code]} {values[1]}"
    if code == ca.OP_INV:
        return f"the division 1 / {values[0]}"
    return f"{'pow' if code in _POWERS else _NAMES[code]} of {' and '.join(values)}"


@cache
def _derivatives(code: int, varies: tuple[bool, ...]) -> ca.Function:
    """The first and second derivatives of an operation, by the operands that depend on x."""
    operands = [ca.SX.sym("a") for _ in varies]
    value = ca.SX.unary(code, *operands) if len(varies) == 1 else ca.SX.binary(code, *operands)
    by = ca.vertcat(*(a for a, moves in zip(operands, varies, strict=True) if moves))
    second, first = ca.hessian(value, by)
    return ca.Function(
        "of", [ca.vertcat(*operands)], [ca.densify(first), ca.densify(ca.vec(second))]
    )


def _in_value(listing: Listing, k: int) -> tuple[int, str]:
    while bad := [a for a in listing.operands[k] if not np.isfinite(listing.values[a])]:
        k = bad[-1] if listing.codes[k] == ca.OP_IF_ELSE_ZERO else min(bad)
    value = listing.values[k]
    if k in listing.inputs:
        return k, f"entry {listing.inputs[k][1]} of the parameters is {value}"
    if listing.codes[k] == ca.OP_CONST:
        return k, f"it has the constant {value}"
    return k, _described(listing, k)


def _in_derivative(listing: Listing, root: int) -> tuple[int, str] | None:
    live = sorted(k for k in listing.below([root], taken_only=True) if listing.varies[k])
    groups: dict[tuple[int, tuple[bool, ...]], list[int]] = {}
    for k in live:
        if listing.codes[k] not in _TAME:
            varies = tuple(listing.varies[a] for a in listing.operands[k])
            groups.setdefault((listing.codes[k], varies), []).append(k)
    faults = []
    for key, nodes in groups.items():
        operands = listing.values[[listing.operands[k] for k in nodes]]
        for order, found in enumerate(_derivatives(*key)(operands.T)):
            bad = np.flatnonzero(~np.isfinite(found.full()).all(axis=0))
            faults += [(order, nodes[at]) for at in bad[:1]]
    if not faults:
        return None
    order, k = min(faults)
    if not np.isfinite(listing.values[k]):  # As under an fmax, which drops a NaN but not its slope.
        k, text = _in_value(listing, k)
        return k, f"{text} in the derivative"
    return k, f"{_described(listing, k)} in the {'second ' * order}derivative"


def first_not_finite(listing: Listing) -> tuple[int, str] | None:
    """The node and what to say of it, for a listing with one output."""
    root = listing.outputs[0]
    if not np.isfinite(listing.values[root]):
        return _in_value(listing, root)
    return _in_derivative(listing, root)
