"""A model's Jacobian and Hessian, each in the form that costs least."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ancg_bridge import Hessian, Matrix, Pattern
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.methods import hessian as dense

from .assembly import Assembly, from_columns
from .model import Model
from .sparsity import Product, products_to_detect, typical_length

# A matrix that this many products give in full is not worth a pattern.
_FEW = 30
# With constraints, the interior method is worth this many products for each Hessian.
_CONSTRAINED = 500
# Without, CG often needs no more products than this for a step.
_UNCONSTRAINED = 30
# What the search for a pattern costs, in products: a guess with its colouring, and as a multiple of
# those that a detection takes, each of whose results is scanned.
_GUESS, _DETECTION = 100, 2
# A step of fewer products than this would gain nothing from a matrix, which takes some too.
_LONG_STEP = 15
# A pattern is sought at this share of each variable's size from x, where no entry is 0 by chance.
_AWAY = 1e-2


class Operator(NamedTuple):
    matvec: Product

    def dot(self, v: Vector) -> Vector:
        return self.matvec(v)


class Derivatives:
    def __init__(self, model: Model, lower: Vector, upper: Vector, assemble: bool) -> None:
        self._model, self._lower, self._upper, self._assemble = model, lower, upper, assemble
        self._n, self._m = len(model.variables), len(model.rows)
        self._jacobian: Assembly | None = None
        self._hessian: Assembly | None = None
        self._jacobian_part: tuple[Pattern, Pattern] | None = None
        self._products = self._before_step = 0
        self._guessed, self._sought = False, not assemble

    def _near(self, x: Vector) -> Vector:
        """x itself, if the model is not defined beside it."""
        size = np.minimum(np.where(x == 0, 1.0, np.abs(x)), self._upper - self._lower)
        step = _AWAY * size * np.random.default_rng(0).uniform(0.5, 1, x.size)
        near = np.where(x + step <= self._upper, x + step, x - step)
        with suppress(ArithmeticError, ValueError):
            if np.isfinite(np.append(*self._model.values(near))).all():
                return near
        return x

    def _bordered(self, x: Vector) -> Product:
        """The symmetric matrix [0, J'; J, 0]."""
        (forward, backward), n = self._model.slopes(x), self._n
        return lambda v: np.concatenate([backward(v[n:]), forward(v[:n])])

    def jacobian(self, x: Vector) -> Matrix:
        n, m = self._n, self._m
        if self._jacobian is None and min(n, m) > _FEW:
            self._jacobian = Assembly(n + m, min(n, m) / 2, self._model.epsilon)
            self._jacobian.learn(self._bordered(self._near(x)))
        if self._jacobian and (whole := self._jacobian(self._bordered(x))):
            first = whole.pattern.indptr[n]
            if self._jacobian_part is None or self._jacobian_part[0] is not whole.pattern:
                rows = whole.pattern.indptr[n:] - first, whole.pattern.indices[first:]
                self._jacobian_part = whole.pattern, Pattern(*rows, (m, n))
            return Matrix(self._jacobian_part[1], whole.data[first:])
        forward, backward = self._model.slopes(x)
        return Matrix.of(from_columns(backward, m) if m <= n else from_columns(forward, n).T)

    def _seek_pattern(self, x: Vector, limit: int) -> bool:
        y = np.random.default_rng(0).uniform(1, 2, self._m)
        times, self._sought = self._model.curvature(self._near(x), y), True
        self._hessian = Assembly(self._n, limit, self._model.epsilon)
        return typical_length(times, self._n) <= limit and self._hessian.learn(times)

    def of_lagrangian(self, x0: Vector) -> Callable[[Vector, Vector], Hessian] | None:
        """None if it would take too many products."""
        if not self._assemble:
            return None
        sparse = self._n > _FEW and self._seek_pattern(x0, min(self._n // 2, _CONSTRAINED))
        return self._of_lagrangian if sparse or self._n <= _CONSTRAINED else None

    def _of_lagrangian(self, x: Vector, y: Vector) -> Hessian:
        times = self._model.curvature(x, y)
        if self._hessian and (matrix := self._hessian(times)):
            return Hessian(matrix)
        return dense.from_columns(from_columns(times, self._n))

    def _guess_pattern(self, x: Vector) -> None:
        self._guessed, assembly = True, Assembly(self._n, _UNCONSTRAINED, self._model.epsilon)
        if assembly.guess(self._model.curvature(self._near(x), np.empty(0))):
            self._hessian, self._sought = assembly, True

    def of_objective(self, x: Vector) -> Any:
        """Products, until CG has used as many as it takes to find out if the matrix is sparse."""
        last_step, self._before_step = self._products - self._before_step, self._products
        if not self._sought and self._n > _FEW and last_step >= _LONG_STEP:
            if self._products > _GUESS and not self._guessed:
                self._guess_pattern(x)
            if self._products > _DETECTION * products_to_detect(self._n) and not self._sought:
                self._seek_pattern(x, _UNCONSTRAINED)
        times = self._model.curvature(x, np.empty(0))
        if self._hessian and (matrix := self._hessian(times)):
            return Hessian(matrix)

        def counted(v: Vector) -> Vector:
            self._products += 1
            return times(v)

        return Operator(counted)
