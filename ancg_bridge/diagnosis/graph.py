"""What an adapter that holds the model's expressions can add to a diagnosis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import Any, NamedTuple, Protocol

from ..linalg.matrices import Vector
from ..problem import Constraints

# The row that stands for the objective.
OBJECTIVE = -1


class Operation(NamedTuple):
    """text: what it is, with its operands' values. rows: where it is used. variables: in it."""

    text: str
    rows: Sequence[int]
    variables: Sequence[int]


class Unreadable(Exception):
    """The expressions cannot be taken apart. The argument says why."""


class Graph(Protocol):
    # Whether the user wrote any of the derivatives.
    has_supplied_derivatives: bool

    def first_not_finite(self, row: int, x: Vector) -> Operation | None:
        """The operation at which the row, or else a derivative of it, stops being finite."""

    def kinks(self, x: Vector, reach: Vector) -> list[Operation]:
        """The operations that are not smooth within about `reach` of x."""

    def rows(self, rows: Sequence[int]) -> Constraints | None:
        """Only these rows, with no objective in their Hessian, if they can be had cheaply."""


@singledispatch
def graph_of(source: Any) -> Graph | None:
    """An adapter registers the type of its `Problem.source` here."""
    return None
