"""A CasADi model as the `Graph` that the core's diagnosis asks its questions of."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Constraints
from ancg_bridge.diagnosis.graph import OBJECTIVE, Operation, Unreadable
from ancg_bridge.linalg.matrices import Vector

from ..derivatives import graphs
from ..derivatives.model import Model
from .kinks import NOT_SMOOTH, kinks
from .listing import Listing
from .not_finite import first_not_finite


class Expressions:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.has_supplied_derivatives = bool(model._given.functions) or (
            model.tape is None and self._hides_derivatives()
        )

    @cached_property
    def _whole(self) -> ca.Function:
        x, p, f, g = self._model.symbols[:4]
        return ca.Function("whole", [x, p], [f, g])

    def _hides_derivatives(self) -> bool:
        """A callback, or a Function with its own Jacobian, may have a wrong one too."""
        return bool(self._model.symbols.callbacks) or graphs.has_own_derivatives(self._whole)

    @cached_property
    def _scalar(self) -> tuple[Any, ...]:
        """x, p, f and g as SX."""
        if isinstance(self._model.symbols.x, ca.SX):
            return self._model.symbols[:4]
        x, p = (ca.SX.sym(k, v.numel()) for k, v in zip("xp", self._model.symbols[:2], strict=True))
        try:
            return x, p, *map(ca.densify, self._whole.call([x, p], True, False))
        except RuntimeError:
            raise Unreadable("CasADi cannot expand the model into scalar operations") from None

    def _function(self, output: ca.SX) -> ca.Function:
        return ca.Function("part", list(self._scalar[:2]), [ca.densify(output)])

    def first_not_finite(self, row: int, x: Vector) -> Operation | None:
        f, g = self._scalar[2:]
        function = self._function(f if row == OBJECTIVE else g[row])
        listing = Listing(function, x, self._model.parameters)
        if (found := first_not_finite(listing)) is None:
            return None
        return Operation(found[1], [row], listing.entries(found[:1]))

    def kinks(self, x: Vector, reach: Vector) -> list[Operation]:
        f, g = self._scalar[2:]
        function = self._function(ca.vertcat(g, f))
        if not any(
            function.instruction_id(k) in NOT_SMOOTH for k in range(function.n_instructions())
        ):
            return []
        listing = Listing(function, x, self._model.parameters)
        texts = dict(kinks(listing, reach))
        return [
            Operation(
                texts[k], [i if i < g.numel() else OBJECTIVE for i in rows], listing.entries([k])
            )
            for k, rows in (listing.users(texts) if texts else {}).items()
        ]

    def rows(self, rows: Sequence[int]) -> Constraints | None:
        if self.has_supplied_derivatives:
            return None
        symbols, parameters = self._model.symbols, self._model.parameters
        kind = type(symbols.x)
        part = Model(symbols._replace(f=kind(0), g=symbols.g[list(rows)]), self._model._mode)
        part.parameters[:] = parameters
        free, zero = np.full(part.n, np.inf), np.zeros(part.m)
        return part.problem(np.zeros(part.n), -free, free, zero, zero, "rows").constraints
