"""A routine with `fixed_types` trusts its arguments, so no odd array of a user's may reach one."""

import numpy as np
import pytest

from ancg_bridge import Constraints, Hessian, Matrix, Problem, solve
from ancg_bridge.linalg.matrices import full_pattern

LAYOUTS = {
    "strided": lambda v: np.repeat(np.asarray(v, dtype=float), 2)[::2],
    "reversed": lambda v: np.asarray(v, dtype=float)[::-1].copy()[::-1],
    "single": lambda v: np.asarray(v, dtype=np.float32),
    "big-endian": lambda v: np.asarray(v, dtype=">f8"),
}


def solved(odd, how):
    """Every array but the gradient is exact in single precision, so the steps must be the same."""
    row, target = np.array([1.0, 2.0, 4.0]), np.array([3.0, -1.0, 2.0])
    sparse = Matrix(full_pattern(3, 3), odd([4, 1, 0, 1, 3, 0, 0, 0, 2]))
    hessian = Hessian(sparse, Matrix(full_pattern(1, 3), odd([1, 1, 2])), odd([0.5]))
    dense = np.array([[4.5, 1.5, 1], [1.5, 3.5, 1], [1, 1, 4]])
    rows, options = None, {}
    if how != "bounds":
        rows = Constraints(
            lambda x: [row @ x, x[0]], odd([1, -8]), odd([1, 8]),
            lambda x: Matrix(full_pattern(2, 3), odd([*row, 1, 0, 0])),
            hessian=lambda x, y: hessian,
        )  # fmt: skip
        options = {"constrained": how, "multipliers": odd([1, 0])}
    problem = Problem(
        lambda x: (x - target) @ dense @ (x - target) / 2, odd([1, 0.5, 0.25]),
        lambda x: dense @ (x - target), hessian=lambda x: hessian, lower=odd([-4, 0, -2]),
        upper=odd([8, 4, 2]), constraints=rows, typical_x=odd([1, 2, 4]),
    )  # fmt: skip
    return solve(problem, bound_multipliers=odd([0, -1, 0]), **options)


@pytest.mark.parametrize("how", ["bounds", "interior", "lagrangian"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layout_of_an_array_changes_no_step(layout, how):
    plain = solved(lambda v: np.array(v, dtype=float), how)
    odd = solved(LAYOUTS[layout], how)
    assert plain.success and (odd.status, odd.nit) == (plain.status, plain.nit)
    assert odd.x == pytest.approx(plain.x, abs=1e-12)


def test_data_that_do_not_fill_their_pattern_are_refused():
    short = Hessian(Matrix(full_pattern(2, 2), np.ones(3)))
    with pytest.raises(
        ValueError, match=r"the data of the Hessian has shape \(3,\), expected \(4,\)"
    ):
        solve(Problem(lambda x: x @ x, [1, 2], lambda x: 2 * x, hessian=lambda x: short))
