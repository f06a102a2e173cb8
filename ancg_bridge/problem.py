"""The one problem type that every source produces and every method takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import MethodType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import differences
from .linalg.kernels import EPS
from .linalg.matrices import Matrix, Pattern, Vector
from .validation import as_bounds, as_hessian, as_matrix, as_scalar, as_sizes, as_vector


def _checked(function: Any, convert: Callable[..., Any], what: str, *expected: Any) -> Any:
    """Wrap a user's callable so that it cannot reach the solver's arrays, nor they its own."""
    if function is None:
        return None
    if not callable(function):
        raise TypeError(f"{what} must be callable, not {type(function).__name__}")

    def call(*vectors: Any) -> Any:
        return convert(function(*[np.array(v, dtype=np.float64) for v in vectors]), what, *expected)

    return call


def _shallow_copy(original: Any) -> Any:
    """`copy.copy` would show in the time of a small solve."""
    other = object.__new__(type(original))
    other.__dict__ = vars(original).copy()
    return other


def _limits(old: Any, lower: Any, upper: Any, size: int, what: str) -> tuple[Vector, Vector]:
    if lower is None and upper is None:
        return old.lower, old.upper
    lower, upper = old.lower if lower is None else lower, old.upper if upper is None else upper
    return as_bounds(lower, upper, size, what)


def _symmetric_pattern(sparsity: Any, n: int) -> Pattern:
    """A sparse matrix counts with all that it stores, and a dense one with its nonzeros."""
    import scipy.sparse as sp

    if isinstance(sparsity, Pattern):
        sparsity = Matrix(sparsity, np.ones(sparsity.indices.size))
    pattern, data = as_matrix(sparsity, "hessian_sparsity", (n, n))
    stored = sp.issparse(sparsity) or isinstance(sparsity, Matrix)
    half = Matrix(pattern, np.ones(data.size) if stored else 1.0 * (data != 0)).tocsr()
    return Matrix.of(half + half.T).pattern


class Constraints:
    """`lower <= values(x) <= upper`, with the Lagrangian L(x, y) = f(x) + y . values(x).

    jacobian(x): dense, SciPy sparse or `Matrix`; finite differences if absent.
    hessian(x, y), hvp(x, y, v): second derivatives of L, the objective included. Both are optional.
    names: one label per constraint, for messages.
    hessian_pattern: an attribute; the `Pattern` of `hessian`, if that is known and has no long
        rows. It spares the evaluation that would find it.
    """

    hessian_pattern: Pattern | None = None

    def __init__(
        self,
        values: Callable[[Vector], Any],
        lower: ArrayLike,
        upper: ArrayLike,
        jacobian: Callable[[Vector], Any] | None = None,
        *,
        hessian: Callable[[Vector, Vector], Any] | None = None,
        hvp: Callable[[Vector, Vector, Vector], Any] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.m = int(np.size(upper) if (size := np.size(lower)) == 1 else size)
        self.lower, self.upper = as_bounds(lower, upper, self.m, "constraint")
        if names is not None and len(names) != self.m:
            raise ValueError(f"{len(names)} names for {self.m} constraints")
        self.values = values
        self.jacobian: Any = jacobian
        self.hessian = hessian
        self.hvp = hvp
        self.names = names


class Problem:
    """Minimise `objective(x)` subject to `lower <= x <= upper` and `constraints`.

    gradient(x), hvp(x, v): missing ones come from `hessian` or from finite differences, so both
        attributes can always be called. `given` names the derivatives that were supplied.
    hessian(x): a dense array, a SciPy sparse matrix, a `Hessian` or a LinearOperator. The attribute
        returns one of the last two, and is None for a matrix-free problem.
    typical_x: the size of each variable, or one for all. The default test takes a variable for zero
        when it is negligible beside that.
    hessian_sparsity: a matrix that is nonzero wherever the Hessian of the Lagrangian may be, or a
        `Pattern`; one triangle will do. With it, a few gradients give the whole Hessian.
    curvature: an attribute; "differences" or "quasi-newton" if that stands in for the Hessian.
    gradients_per_hessian: an attribute; what such differences cost.
    columns: an attribute of the copy that a solve makes; its latest `Columns`.
    largest_solution: an attribute; the largest |x| that earlier solves of this model have found.
    source: the model behind the callables, for tools that can use it directly. Methods never do.
    not_finite_hint: an attribute; advice to add to the message when a derivative is NaN.
    constant_objective: an attribute; whether the source knows that f does not depend on x.
    epsilon: an attribute; the rounding unit of the model's arithmetic, by default a double's.
    variable_names: an attribute; one label per variable, for messages.
    analyses: an attribute; what solves have learnt from the sparsity patterns, kept for the next
        one. Problems that differ only in their data may share it.
    trusted: skip the copies and checks around each call. For adapters, whose callables leave their
        arguments alone, take contiguous float64 vectors, and return a float, a fresh vector, a
        `Hessian` or (the Jacobian) a `Matrix`.
    """

    curvature = ""
    gradients_per_hessian = 0
    columns: Any = None
    hessian_sparsity: Pattern | None = None

    def __init__(
        self,
        objective: Callable[[Vector], Any],
        x0: ArrayLike,
        gradient: Callable[[Vector], Any] | None = None,
        hvp: Callable[[Vector, Vector], Any] | None = None,
        *,
        hessian: Callable[[Vector], Any] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        constraints: Constraints | None = None,
        name: str = "problem",
        source: Any = None,
        trusted: bool = False,
        typical_x: ArrayLike | None = None,
        hessian_sparsity: Any = None,
    ) -> None:
        self.name = name
        self.constant_objective = False
        self.source = source
        self.trusted = trusted
        self.not_finite_hint = ""
        self._failure = [""]  # Copies share it.
        self.variable_names: Sequence[str] | None = None
        self.analyses: dict[str, Any] = {}
        self.epsilon = EPS
        self.x0 = as_vector(x0, "x0")
        self.n = n = self.x0.size
        if n == 0:
            raise ValueError("x0 is empty: the problem has no variables")
        self.lower, self.upper = as_bounds(lower, upper, n, "variable")
        self.typical_x = None if typical_x is None else as_sizes(typical_x, n)
        self.largest_solution = 0.0
        if hessian_sparsity is not None:
            self.hessian_sparsity = _symmetric_pattern(hessian_sparsity, n)
        supplied: dict[str, Any] = {"gradient": gradient, "hvp": hvp, "hessian": hessian}
        supplied["jacobian"] = constraints and constraints.jacobian
        self.given = frozenset(key for key, value in supplied.items() if value is not None)
        if not trusted:
            objective = _checked(objective, as_scalar, "the objective")
            gradient = _checked(gradient, as_vector, "the gradient", n)
            hvp = _checked(hvp, as_vector, "the Hessian product", n)
            hessian = _checked(hessian, as_hessian, "the Hessian", n)
        self.objective: Callable[[Vector], float] = objective
        self.gradient: Callable[[Vector], Vector] = gradient or self._difference_gradient
        self.hvp: Callable[[Vector, Vector], Vector] = hvp or self._derived_hvp
        self.hessian: Callable[[Vector], Any] | None = hessian
        self.constraints: Constraints | None = None
        if constraints is not None and constraints.m:
            self.constraints = c = _shallow_copy(constraints)
            if not trusted:
                c.values = _checked(c.values, as_vector, "the constraint function", c.m)
                c.jacobian = _checked(c.jacobian, as_matrix, "the constraint Jacobian", (c.m, n))
                c.hessian = _checked(c.hessian, as_hessian, "the Lagrangian's Hessian", n)
                c.hvp = _checked(c.hvp, as_vector, "the Lagrangian's Hessian product", n)
            c.jacobian = c.jacobian or self._difference_jacobian

    @property
    def m(self) -> int:
        """The number of constraints, bounds apart."""
        return self.constraints.m if self.constraints else 0

    @property
    def has_bounds(self) -> bool:
        return bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)

    @property
    def is_square(self) -> bool:
        """Whether it has at least as many equalities as variables that can move."""
        rows, free = self.constraints, np.count_nonzero(self.lower < self.upper)
        return bool(rows and np.count_nonzero(rows.lower == rows.upper) >= free)

    @property
    def last_failure(self) -> str:
        """Why an evaluation last gave NaN, if its source knows."""
        return self._failure[0]

    @last_failure.setter
    def last_failure(self, reason: str) -> None:
        self._failure[0] = reason

    @property
    def has_first_derivatives(self) -> bool:
        return "gradient" in self.given and (not self.constraints or "jacobian" in self.given)

    def without_second_derivatives(self) -> Problem:
        """A shallow copy."""
        other = _shallow_copy(self)
        other.given, other.hvp = self.given - {"hessian", "hvp"}, other._derived_hvp
        other.hessian, other.curvature, other.gradients_per_hessian = None, "", 0
        if self.constraints:
            other.constraints = rows = _shallow_copy(self.constraints)
            rows.hessian = rows.hvp = rows.hessian_pattern = None
        return other

    def with_limits(
        self, lower: Any = None, upper: Any = None, row_lower: Any = None, row_upper: Any = None
    ) -> Problem:
        """A shallow copy with other bounds on x and on the constraints. None keeps a side."""
        other, rows = _shallow_copy(self), self.constraints
        other.lower, other.upper = _limits(self, lower, upper, self.n, "variable")
        if rows is None:
            if any(side is not None and np.size(side) for side in (row_lower, row_upper)):
                raise ValueError(f"{self.name} has no constraints to take these bounds")
        else:
            other.constraints = own = _shallow_copy(rows)
            own.lower, own.upper = _limits(rows, row_lower, row_upper, rows.m, "constraint")
        # Finite differences must keep to the new bounds.
        for owner, name in ((other, "gradient"), (other, "hvp"), (other.constraints, "jacobian")):
            if getattr(function := getattr(owner, name, None), "__self__", None) is self:
                setattr(owner, name, MethodType(function.__func__, other))  # type: ignore[union-attr]
        return other

    def with_hessian(self, hessian: Callable[[Vector], Any]) -> Problem:
        """A shallow copy whose Hessian comes from a function that needs no checks."""
        other = _shallow_copy(self)
        other.hessian = hessian
        return other

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n={self.n}, m={self.m})"

    def _difference_gradient(self, x: Vector) -> Vector:
        return differences.partials(self.objective, as_vector(x, "x"), self.lower, self.upper)

    def _difference_jacobian(self, x: Vector) -> Matrix:
        assert self.constraints is not None
        x = as_vector(x, "x")
        return Matrix.of(differences.partials(self.constraints.values, x, self.lower, self.upper))

    def _derived_hvp(self, x: Vector, v: Vector) -> Vector:
        x, v = as_vector(x, "x", self.n), as_vector(v, "v", self.n)
        if self.hessian is not None:
            return as_vector(self.hessian(x).dot(v), "the Hessian product", self.n)
        exact = "gradient" in self.given
        g = self.gradient(x)
        return differences.directional(self.gradient, x, g, v, self.lower, self.upper, exact)
