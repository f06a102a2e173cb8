"""The two families, against CasADi's derivatives of the paper's formulas."""

import pickle
import tracemalloc

import casadi as ca
import numpy as np
import pytest

from ancg_bridge import solve
from cutest_runs.paper import families, infeasibility
from cutest_runs.paper.families import Instance


def formula(instance, data, x):
    def plus(t):
        return ca.if_else(t > 0, t**instance.p, 0)

    if instance.name == "repu":
        return ca.sumsqr(plus(ca.DM(data.a) @ x) - data.b) / instance.terms
    total = 0
    for triangle, b, c in zip(*data, strict=True):
        a = np.zeros((instance.n, instance.n))
        a[np.tril_indices(instance.n)] = triangle
        total += plus(ca.bilin(ca.DM(a + np.tril(a, -1).T), x, x) + ca.dot(ca.DM(b), x) + c)
    return total / instance.terms


@pytest.mark.parametrize("p", [2.25, 3.0])
@pytest.mark.parametrize("name", families.FAMILIES)
def test_derivatives_match_casadi(name, p):
    instance, x = Instance(name, 40, p, 1), ca.SX.sym("x", 40)
    data = instance.draw()
    if name == "infeasibility":
        data.c[:2] = -1, 1  # Near 0, one term is then off and another on.
    f = formula(instance, data, x)
    reference = ca.Function("reference", [x], [f, *ca.hessian(f, x)])
    problem, v = instance.problem(data), np.cos(np.arange(40.0))
    for point in (problem.x0, v, 1e-3 * v):
        value, hessian, gradient = (np.array(out).squeeze() for out in reference(point))
        assert problem.objective(point) == pytest.approx(value, rel=1e-11)
        for ours, theirs in (
            (problem.gradient(point), gradient),
            (problem.hessian(point).toarray(), hessian),
            (problem.hvp(point, v), hessian @ v),
        ):
            assert np.linalg.norm(ours - theirs) <= 1e-11 * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", families.FAMILIES)
def test_a_suite_is_seeded_and_can_be_sent_to_a_worker(name):
    suite = families.suite(name)
    assert len({instance.label for instance in suite}) == 120
    values = [i.load().objective(np.ones(100)) for i in (suite[0], suite[4])]
    assert pickle.loads(pickle.dumps(suite[0])).load().objective(np.ones(100)) == values[0]
    assert values[0] != values[1]


def test_products_make_no_pass_over_the_matrices(monkeypatch):
    passes = []
    for name in ("_products", "_add_matrices"):
        kernel = getattr(infeasibility, name)
        monkeypatch.setattr(infeasibility, name, lambda *a, k=kernel: passes.append(k) or k(*a))
    problem = Instance("infeasibility", 50, 2.5, 0).load()
    for v in np.eye(50):
        problem.hvp(problem.x0 + 1, v)
    assert len(passes) == 2
    result = solve(problem, "ancg", gtol=1e-4)
    assert result.success and len(passes) - 2 == result.nfev + result.nhev


def test_the_matrices_are_never_held_at_full_size():
    instance = Instance("infeasibility", 300, 2.5, 0)
    solve(Instance("infeasibility", 10, 2.5, 0).load(), "ancg")  # The compiler allocates too.
    tracemalloc.start()
    try:
        assert solve(instance.load(), "ancg", gtol=1e-4).success
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.6 * 8 * instance.terms * instance.n**2
