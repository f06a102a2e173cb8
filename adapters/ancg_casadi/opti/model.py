"""A `casadi.Opti` stack as a model for `nlpsol`, in its user's scaling (`set_linear_scale`)."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge.linalg.matrices import Vector

from ..solving.nlp import Nlp
from ..solving.numeric import InputError, NumericSolver
from ..solving.options import Settings
from .hooks import callback_of
from .lines import label, source


@contextmanager
def opened(opti: ca.Opti) -> Iterator[ca.OptiAdvanced]:
    """The same stack with its advanced methods, where `opti.advanced` is a copy."""
    stack = ca.OptiAdvanced(opti)
    try:
        yield stack
    finally:
        # Making that view has cleared the stack's callback, as `solve_prepare` needs it to.
        if (callback := callback_of(opti)) is not None:
            opti.callback_class(callback)


def _scales(stack: ca.OptiAdvanced) -> list[ca.DM]:
    return [stack.x_linear_scale, stack.x_linear_scale_offset, stack.g_linear_scale]


def _structure(settings: Settings) -> tuple[Any, ...]:
    """The settings that decide how a model is built."""
    return (
        settings.expand, settings.hessian, settings.jit, settings.detect_simple_bounds,
        settings.maximise, {key: hash(function) for key, function in settings.given.items()},
        repr([settings.for_ipopt.get(key) for key in ("common_options", "specific_options")]),
    )  # fmt: skip


def _check_variables(stack: ca.OptiAdvanced) -> None:
    for variable in stack.active_symvar(ca.OPTI_VAR):
        if stack.get_meta(variable).domain != ca.OPTI_DOMAIN_REAL:
            raise InputError(f"integer variables are not supported: {stack.describe(variable)}")


def _check_constraints(stack: ca.OptiAdvanced) -> None:
    for constraint in stack.constraints():
        kind = stack.get_meta_con(constraint).type
        if kind == ca.OPTI_PSD:
            raise InputError(
                "Psd constraints not implemented: matrix inequalities are not supported. For one "
                f"by elements, use casadi.vec on both sides: {stack.describe(constraint)}"
            )
        if kind == ca.OPTI_UNKNOWN:
            raise InputError(
                f"Constraint type unknown: it needs ==, <= or >=: {stack.describe(constraint)}"
            )


class OptiModel:
    """`numeric` solves for (x - x_offset) / x_scale, with f / f_scale and g / g_scale."""

    def __init__(self, stack: ca.OptiAdvanced, settings: Settings) -> None:
        _check_variables(stack)
        _check_constraints(stack)
        # Expressions are told apart by their addresses, which must not be used again.
        self._expressions = x, p, f, g = stack.x, stack.p, stack.f, stack.g
        self._scales, self.f_scale = _scales(stack), stack.f_linear_scale
        self._settings = settings
        self.x_scale, self.x_offset, self.g_scale = (np.array(s.nonzeros()) for s in self._scales)
        x = x if x.numel() else ca.MX(0, 1)
        if (self.x_scale != 1).any() or self.x_offset.any():
            unscaled, x = ca.Function("unscaled", [x, p], [f, g]), ca.MX.sym("x", x.numel())
            f, g = unscaled.call([x * self.x_scale + self.x_offset, p], True, False)
        if (self.g_scale != 1).any():
            g = g / self.g_scale
        nlp, copy = Nlp({"x": x, "p": p, "f": f / self.f_scale, "g": g}, settings), stack.advanced
        labels = [partial(label, part, copy) for part in "gx"]
        self.numeric = NumericSolver("solver", nlp, settings, labels=labels)
        self.program = self.numeric.program
        self.program.wording.update(
            x_unit=self.x_scale,
            x_offset=self.x_offset,
            row_unit=self.g_scale,
            row_source=partial(source, copy),
        )

    def fits(self, stack: ca.OptiAdvanced) -> bool:
        """Whether a stack that another solver has seen since is still the same model."""
        _check_variables(stack)
        now = (stack.x, stack.p, stack.f, stack.g)
        return (
            list(map(hash, self._expressions)) == list(map(hash, now))
            and self.f_scale == stack.f_linear_scale
            and all(map(ca.is_equal, self._scales, _scales(stack)))
        )

    def adopt(self, settings: Settings) -> bool:
        """Take these settings, if what was built is right for them."""
        if settings is not self._settings:
            if _structure(settings) != _structure(self._settings):
                return False
            self.numeric.use(settings)
            self._settings = settings
        return True

    def data(self, stack: ca.OptiAdvanced) -> dict[str, Vector]:
        try:
            stack.solve_prepare()
        except RuntimeError as error:
            if "value to a parameter" not in str(error):
                raise
            raise InputError(f"a parameter has no value. {error}") from None
        data = {
            key: np.array(value.nonzeros() if key in ("x0", "p") else value.elements())
            for key, value in stack.arg().items()
        }
        data["lam_g0"] *= self.g_scale / self.f_scale
        free = np.full(self.x_scale.size, np.inf)
        return data | {"lbx": -free, "ubx": free, "lam_x0": np.zeros(free.size)}
