"""`Solver` and `multistart`, on Python's functions."""

import gc
import weakref
from math import log

import numpy as np
import pytest

from ancg_bridge import Constraints, Problem, Solver, multistart, solve
from ancg_bridge.methods.interior import analysis, iterate

INF = np.inf


def on_a_disc(radius=1.0, **box):
    disc = Constraints(
        lambda x: [x @ x], -INF, radius**2, lambda x: [2 * x],
        hessian=lambda x, y: 2 * (1 + y[0]) * np.eye(2),
    )  # fmt: skip
    target = np.array([2.0, 1.0])
    return Problem(
        lambda x: (x - target) @ (x - target), [0.3, 0.1], lambda x: 2 * (x - target),
        constraints=disc, **box,
    )  # fmt: skip


def wells(**box):
    """Four minima, near (+-1, +-1). The tilt orders them."""
    tilt = np.array([0.2, 0.1])
    return Problem(
        lambda x: np.sum((x * x - 1) ** 2) + tilt @ x, [0.9, 0.9],
        lambda x: 4 * x * (x * x - 1) + tilt, hessian=lambda x: np.diag(12 * x * x - 4), **box,
    )  # fmt: skip


def test_each_solve_is_that_of_a_new_problem():
    solver = Solver(on_a_disc(), gtol=1e-9)
    for data, fresh in [
        ({}, on_a_disc()),
        ({"upper": [0.5, INF]}, on_a_disc(upper=[0.5, INF])),
        ({"constraint_upper": 4.0, "x0": [-1, 0]}, on_a_disc(2.0)),
        ({"lower": 0.6}, on_a_disc(lower=0.6)),
        ({"lower": 2.0}, on_a_disc(lower=2.0)),
        ({}, on_a_disc()),
    ]:
        found, expected = solver.solve(**data), solve(fresh, x0=data.get("x0"), gtol=1e-9)
        assert (
            found.status
            == expected.status
            == ("infeasible" if data.get("lower") == 2 else "converged")
        )
        assert (found.x.tolist(), found.nit) == (expected.x.tolist(), expected.nit)


def test_bounds_that_are_changed_in_place_count():
    solver, upper = Solver(on_a_disc()), np.array([0.5, 3.0])
    first = solver.solve(upper=upper)
    upper[0] = 0.25
    assert (first.x[0], solver.solve(upper=upper).x[0]) == pytest.approx((0.5, 0.25))


def test_it_sets_up_once_and_frees_its_memory_with_no_collector(monkeypatch):
    made = []
    for kind in (analysis.Analysis, iterate.Iterate):

        def watched(self, *arguments, make=kind.__init__):
            made.append(weakref.ref(self))
            make(self, *arguments)

        monkeypatch.setattr(kind, "__init__", watched)
    solver = Solver(on_a_disc())
    results = [solver.solve([0.1 * k, 0.2]) for k in range(4)]
    assert len(made) == 2 and all(result.success for result in results)
    gc.disable()
    try:
        del solver
        assert [alive() for alive in made] == [None, None]
    finally:
        gc.enable()


def test_differences_keep_to_the_bounds_of_each_solve():
    def objective(x):
        assert x[0] <= 0.5
        return (x[0] - 1) ** 2

    assert Solver(Problem(objective, [0.0])).solve(upper=0.5).x == pytest.approx([0.5])


def test_a_callback_may_use_the_solver_and_holds_for_one_solve():
    solver, inner = Solver(on_a_disc()), []
    plain = solver.solve()
    watched = solver.solve(callback=lambda _: inner.append(solver.solve(upper=0.1)))
    assert watched.x.tolist() == plain.x.tolist() and len(inner) == plain.nit
    assert solver.solve(max_time=0).status == "max_time"
    assert solver.solve().success and len(inner) == plain.nit


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Solver(wells(), gtoll=1), "Did you mean 'gtol'"),
        (lambda: Solver(wells(), x0=[1, 1]), "x0 is an argument of Solver.solve"),
        (lambda: Solver(wells(), threads=0), "threads must be a whole number from 1 up"),
        (lambda: Solver(wells()).solve([1, 2, 3]), r"x0 has shape \(3,\)"),
        (lambda: Solver(wells(upper=1)).solve(lower=2), "crossed bounds on variable 0"),
        (lambda: Solver(wells()).solve(constraint_upper=1), "has no constraints"),
        (lambda: Solver(wells(), "ancg").solve(lower=0), "does not support"),
        (lambda: multistart(wells(), starts=0), "starts must be a whole number"),
        (lambda: multistart(wells(), workers=1.5), "workers must be a whole number"),
        (lambda: multistart(wells(), seed=-1), "seed must be a whole number"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("box", [{}, {"lower": -2, "upper": 2}, {"lower": -1e9, "upper": 1e9}])
def test_multistart_lists_each_minimum_once_and_the_lowest_first(box):
    minima = multistart(wells(**box))
    assert [np.sign(found.x).tolist() for found in minima] == [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def test_the_seed_decides_the_results_and_the_workers_do_not():
    def points(**keywords):
        return [found.x.tolist() for found in multistart(wells(), 8, **keywords)]

    assert points(workers=1) == points(workers=3) != points(seed=1)
    assert [found.x.tolist() for found in multistart(wells(), 1)] == [solve(wells()).x.tolist()]


def test_starts_outside_the_domain_are_skipped_and_failures_leave_their_best():
    (only,) = multistart(Problem(lambda x: x[0] - log(x[0]), [0.5]), 8)
    assert only.x == pytest.approx([1], abs=1e-4)
    (failure,) = multistart(on_a_disc(lower=2.0), 3)
    assert failure.status == "infeasible"


def test_a_callback_ends_the_search_with_the_minima_so_far():
    firsts = []

    def stop_in_the_second_solve(at):
        firsts.extend([at] * (at.nit == 1))
        if len(firsts) == 2:
            raise StopIteration

    (only,) = multistart(wells(), callback=stop_in_the_second_solve)
    assert only.success and len(firsts) == 2
