"""What the loop expects of a method."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, ClassVar, NamedTuple

from ..linalg.matrices import Vector
from ..oracle import Oracle, Point, Stop


class Step(NamedTuple):
    """The next iterate, how it was reached, and the regularisation constant after it.

    If it took several steps, `earlier` has the history rows of the others, without their numbers.
    The interior method gives the fields of a `Barrier` for each step, the last included.
    """

    point: Point
    kind: str
    step_size: float
    gamma: float
    earlier: Sequence[tuple[Any, ...]] = ()
    barrier: Sequence[tuple[Any, ...]] = ()


class Duals(NamedTuple):
    """A warm start for the multipliers. None is no guess."""

    constraints: Vector | None = None
    bounds: Vector | None = None


class Method:
    """One solve's state. A method supplies only its step; it raises `Stop` when it has none."""

    Options: ClassVar[Any]
    handles_constraints: ClassVar[bool] = False
    # Set if the constraints cannot be met, and the method has gone on with a wider tolerance.
    conflict: Stop | None = None
    # Whether the last point may be a saddle that `escape` would not see.
    may_be_saddle = False

    def __init__(self, oracle: Oracle, options: Any) -> None:
        self.oracle = oracle
        self.options = options

    def start(self, x: Vector) -> Point:
        return self.oracle.start(x)

    def set_up(self, x: Vector, point: Point) -> Point:
        """As `start`, when the caller has the `point` at x. Returns what to take a step from."""
        return self.start(x)

    def step(self, point: Point) -> Step:
        raise NotImplementedError

    def steps(self, point: Point, budget: float) -> Step:
        """At most `budget` steps, none but the last of which may end the solve."""
        return self.step(point)

    def escape(self, point: Point) -> Step | None:
        """A step away from a point that passes the stopping test, or None to accept it."""
        return None

    def best(self, point: Point) -> Point:
        """`point`, or a better iterate that a run of steps has passed through."""
        return point


def require(name: str, value: Any, interval: str, low: float, high: float = math.inf) -> None:
    """Check that an option lies between low and high; `interval` is "()", "[)", "(]" or "[]"."""
    real: Any = type(value) in (float, int) or isinstance(value, Real)
    above = real and (value >= low if interval[0] == "[" else value > low)
    if not (above and (value <= high if interval[1] == "]" else value < high)):
        raise ValueError(
            f"{name} must be a number in {interval[0]}{low:g}, {high:g}{interval[1]}, not {value!r}"
        )
