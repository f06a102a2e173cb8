"""The compiled passes over a tape at one point. `w` is the array of all slots."""

# ruff: noqa: E701
from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ancg_bridge.jit.compiling import inner_exactly
from ancg_bridge.jit.pointers import by_pointer
from ancg_bridge.linalg.matrices import Vector

from .operations import ABSENT, FIRST_VARIABLE, NEEDS_SLOTS, SOURCES, Op

# Unsigned, so that Numba does not test each index for its sign.
Table = NDArray[np.uint32]

_ERF_SLOPE = 2 / math.sqrt(math.pi)
# What `w` has for its point, and the places in `Sweep.known`.
NOTHING, VALUES, PARTIALS = range(3)
HAS, _VERSION = range(2)


class Sweep(NamedTuple):
    """A tape, and the numbers of one thread. `first` is the slot of the first operation.

    known: what `w` has, and how often p has changed. used: empty unless there are branches.
    """

    operations: Table
    first: int
    with_partials: Table
    outputs: Table
    parameters: Vector
    x: Vector
    w: Vector
    known: Any
    used: Any


class Job(NamedTuple):
    """What one function `needs` of `w`; a plan, whose workspace is w[begin:end]; and its results.

    made_for: has no entry unless the results depend on p alone, and then the version of p.
    """

    needs: int
    steps: Table
    begin: int
    end: int
    places: Table
    out: Vector
    made_for: Any


@inner_exactly
def _adopt(values: Vector, w: Vector, first: int) -> bool:
    """Whether anything changed, if only the sign of a zero."""
    changed = False
    for i in range(values.size):
        new, old = values[i], w[first + i]
        changed |= (new != old) | (math.copysign(1.0, new) != math.copysign(1.0, old))
        w[first + i] = new
    return changed


@inner_exactly
def locate(sweep: Sweep, job: Job) -> bool:
    """Put x and p into `w`. False if the job's results are up to date, and need nothing of it."""
    known = sweep.known
    if _adopt(sweep.parameters, sweep.w, FIRST_VARIABLE + sweep.x.size):
        known[HAS], known[_VERSION] = NOTHING, known[_VERSION] + 1
    if job.made_for.size and job.made_for[0] == known[_VERSION]:
        return False
    if _adopt(sweep.x, sweep.w, FIRST_VARIABLE):
        known[HAS] = NOTHING
    return True


@inner_exactly
def move(operations: Table, first: int, w: Vector, begin: int, end: int) -> None:
    """Compute the results of these operations."""
    for position in range(begin, end):
        k = np.uint64(position)
        op, a, b = operations[k, 0], w[operations[k, 1]], w[operations[k, 2]]
        # fmt: off
        if op == Op.MUL: r = a * b
        elif op == Op.ADD: r = a + b
        elif op == Op.SUB: r = a - b
        elif op == Op.DIV: r = a / b
        elif op == Op.NEG: r = -a
        elif op == Op.TWICE: r = 2 * a
        elif op == Op.SQ: r = a * a
        elif op == Op.SQRT: r = math.sqrt(a)
        elif op == Op.INV: r = 1 / a
        elif op == Op.POW or op == Op.CONSTPOW: r = a**b
        elif op == Op.EXP: r = math.exp(a)
        elif op == Op.EXPM1: r = math.expm1(a)
        elif op == Op.LOG: r = math.log(a)
        elif op == Op.LOG1P: r = math.log1p(a)
        elif op == Op.ERF: r = math.erf(a)
        elif op == Op.HYPOT: r = math.hypot(a, b)
        elif op == Op.SIN: r = math.sin(a)
        elif op == Op.COS: r = math.cos(a)
        elif op == Op.TAN: r = math.tan(a)
        elif op == Op.ASIN: r = math.asin(a)
        elif op == Op.ACOS: r = math.acos(a)
        elif op == Op.ATAN: r = math.atan(a)
        elif op == Op.ATAN2: r = math.atan2(a, b)
        elif op == Op.SINH: r = math.sinh(a)
        elif op == Op.COSH: r = math.cosh(a)
        elif op == Op.TANH: r = math.tanh(a)
        elif op == Op.ASINH: r = math.asinh(a)
        elif op == Op.ACOSH: r = math.acosh(a)
        elif op == Op.ATANH: r = math.atanh(a)
        elif op == Op.FABS: r = abs(a)
        elif op == Op.FMIN: r = np.fmin(a, b)
        elif op == Op.FMAX: r = np.fmax(a, b)
        elif op == Op.FMOD: r = np.fmod(a, b)
        elif op == Op.COPYSIGN: r = math.copysign(a, b)
        elif op == Op.IF_ELSE_ZERO: r = b if a != 0 else 0.0
        elif op == Op.LT: r = 1.0 * (a < b)
        elif op == Op.LE: r = 1.0 * (a <= b)
        elif op == Op.EQ: r = 1.0 * (a == b)
        elif op == Op.NE: r = 1.0 * (a != b)
        elif op == Op.NOT: r = 1.0 * (a == 0)
        elif op == Op.AND: r = 1.0 * ((a != 0) & (b != 0))
        elif op == Op.OR: r = 1.0 * ((a != 0) | (b != 0))
        elif op == Op.FLOOR: r = np.floor(a)
        elif op == Op.CEIL: r = np.ceil(a)
        else: r = np.sign(a)
        # fmt: on
        w[np.uint64(first + position)] = r


@inner_exactly
def differentiate(operations: Table, first: int, w: Vector, chosen: Table) -> None:
    """Compute the partial derivatives of the chosen operations. Kinks are as in CasADi."""
    for i in range(chosen.size):
        k = chosen[i]
        op, a, b, r = operations[k, 0], w[operations[k, 1]], w[operations[k, 2]], w[first + k]
        da = db = aa = ab = bb = 0.0
        if op == Op.DIV:
            da = 1 / b
            db, ab = -r * da, -da * da
            bb = -2 * db * da
        elif op == Op.SQ:
            da = 2 * a
        elif op == Op.SQRT:
            da = 0.5 / r
            aa = -0.5 * da / a
        elif op == Op.INV:
            da, aa = -r * r, 2 * r * r * r
        elif op == Op.POW or op == Op.CONSTPOW:
            lowered = a ** (b - 1)
            da = b * lowered if b != 0 else 0.0
            aa = b * (b - 1) * a ** (b - 2) if b * (b - 1) != 0 else 0.0
            if op == Op.POW:
                log = math.log(a)
                db, ab, bb = r * log, lowered * (1 + b * log), r * log * log
        elif op == Op.EXP:
            da = aa = r
        elif op == Op.EXPM1:
            da = aa = math.exp(a)
        elif op == Op.LOG or op == Op.LOG1P:
            da = 1 / (a + (op == Op.LOG1P))
            aa = -da * da
        elif op == Op.ERF:
            da = _ERF_SLOPE * math.exp(-a * a)
            aa = -2 * a * da
        elif op == Op.HYPOT:
            da, db = a / r, b / r
            aa, ab, bb = db * db / r, -da * db / r, da * da / r
        elif op == Op.SIN:
            da, aa = math.cos(a), -r
        elif op == Op.COS:
            da, aa = -math.sin(a), -r
        elif op == Op.TAN:
            da = 1 + r * r
            aa = 2 * r * da
        elif op == Op.ASIN or op == Op.ACOS:
            da = (1.0 if op == Op.ASIN else -1.0) / math.sqrt(1 - a * a)
            aa = a * da * da * da
        elif op == Op.ATAN:
            da = 1 / (1 + a * a)
            aa = -2 * a * da * da
        elif op == Op.ATAN2:
            da, db = b / (a * a + b * b), -a / (a * a + b * b)
            aa, ab, bb = 2 * da * db, db * db - da * da, -2 * da * db
        elif op == Op.SINH:
            da, aa = math.cosh(a), r
        elif op == Op.COSH:
            da, aa = math.sinh(a), r
        elif op == Op.TANH:
            da = 1 - r * r
            aa = -2 * r * da
        elif op == Op.ASINH or op == Op.ACOSH:
            da = 1 / math.sqrt(a * a + (1.0 if op == Op.ASINH else -1.0))
            aa = -a * da * da * da
        elif op == Op.ATANH:
            da = 1 / (1 - a * a)
            aa = 2 * a * da * da
        elif op == Op.FABS:
            da = np.sign(a)
        elif op == Op.FMIN or op == Op.FMAX:
            da = 0.5 if a == b else 1.0 * (r == a)
            db = 1 - da if a == a and b == b else np.nan
        elif op == Op.FMOD:
            da, db = 1.0, (r - a) / b
        elif op == Op.COPYSIGN:
            da = math.copysign(1.0, a) * math.copysign(1.0, b)
        else:
            db = 1.0 * (a != 0)
        at = operations[k, 3]
        w[at], w[at + 1], w[at + 2], w[at + 3], w[at + 4] = da, db, aa, ab, bb


@inner_exactly
def silence(sweep: Sweep) -> None:
    """Zero what only untaken branches of if_else use, since it may be NaN."""
    operations, first, w, used = sweep.operations, sweep.first, sweep.w, sweep.used
    if not used.size:
        return
    for i in range(used.size):
        used[i] = False
    for i in range(sweep.outputs.size):
        used[sweep.outputs[i]] = True
    for k in range(operations.shape[0] - 1, -1, -1):
        op, a, b, at = operations[k, 0], operations[k, 1], operations[k, 2], operations[k, 3]
        if used[first + k]:
            used[a] |= SOURCES[op, 0] != ABSENT
            used[b] |= SOURCES[op, 1] != ABSENT and (op != Op.IF_ELSE_ZERO or w[at + 1] != 0)
        else:
            w[first + k] = 0.0
            if NEEDS_SLOTS[op]:
                w[at] = w[at + 1] = w[at + 2] = w[at + 3] = w[at + 4] = 0.0


@inner_exactly
def accumulate(steps: Table, w: Vector, branches: bool, begin: int, end: int) -> None:
    """Take these steps of a plan.

    With `branches`, zero times NaN is zero: an untaken one may multiply by a missing parameter.
    """
    for position in range(begin, begin if branches else end):
        k = np.uint64(position)
        w[steps[k, 0]] += w[steps[k, 1]] * w[steps[k, 2]]
    for i in range(begin, end if branches else begin):
        a, b = w[steps[i, 1]], w[steps[i, 2]]
        w[steps[i, 0]] += a * b if a != 0 and b != 0 else 0.0


@inner_exactly
def gather(sweep: Sweep, job: Job) -> None:
    for i in range(job.places.size):
        job.out[i] = sweep.w[job.places[i]]
    if job.made_for.size:
        job.made_for[0] = sweep.known[_VERSION]


@by_pointer
@inner_exactly
def evaluate(sweep: Sweep, job: Job) -> int:
    """Fill the job's `out`, with only those passes that `w` still lacks at this point."""
    operations, w, known = sweep.operations, sweep.w, sweep.known
    if not locate(sweep, job):
        return 0
    if known[HAS] < VALUES:
        move(operations, sweep.first, w, 0, operations.shape[0])
    if known[HAS] < PARTIALS <= job.needs:
        differentiate(operations, sweep.first, w, sweep.with_partials)
        silence(sweep)
    known[HAS] = max(known[HAS], job.needs)
    for i in range(job.begin, job.end):
        w[np.uint64(i)] = 0.0
    accumulate(job.steps, w, sweep.used.size > 0, 0, job.steps.shape[0])
    gather(sweep, job)
    return 0
