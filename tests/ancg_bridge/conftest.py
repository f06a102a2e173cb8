"""Problems with known answers, shared by the tests of the core."""

import math
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

from ancg_bridge import METHODS, Problem
from ancg_bridge.oracle import Curvature, Oracle
from ancg_bridge.validation import as_hessian


@pytest.fixture(params=list(METHODS))
def method(request):
    return request.param


@pytest.fixture(scope="session")
def rosenbrock():
    def build(n=2, assembled=True, **keywords):
        second = {"hessian": rosen_hess} if assembled else {"hvp": rosen_hess_prod}
        return Problem(rosen, np.resize([-1.2, 1.0], n), rosen_der, **second, **keywords)

    return build


@pytest.fixture(scope="session")
def separable():
    """The sum of f(x_i), from f and its two derivatives."""

    def build(f, df, d2f, x0, assembled=True, **keywords):
        second = {"hvp": lambda x, v: d2f(x) * v}
        if assembled:
            second = {"hessian": lambda x: sp.diags_array(d2f(x) * np.ones(x.size))}
        return Problem(lambda x: np.sum(f(x)), x0, df, **second, **keywords)

    return build


@pytest.fixture(scope="session")
def quartic():
    """x.Ax / 2 - b.x + weight sum x^4 / 4, for a dense or sparse A."""

    def build(a, b, x0, weight=1.0, assembled=True, **keywords):
        diagonal = sp.diags_array if sp.issparse(a) else np.diag
        second = {"hvp": lambda x, v: a @ v + 3 * weight * x**2 * v}
        if assembled:
            second = {"hessian": lambda x: a + diagonal(3 * weight * x**2)}
        return Problem(
            lambda x: x @ (a @ x) / 2 - b @ x + weight * np.sum(x**4) / 4,
            x0,
            lambda x: a @ x - b + weight * x**3,
            **second,
            **keywords,
        )

    return build


@pytest.fixture(scope="session")
def curvature():
    """A dense matrix as the methods see a Hessian."""

    def build(h, assembled=True):
        n = len(h)
        oracle = Oracle(Problem(np.sum, np.zeros(n)), 0.0, math.inf)
        return Curvature(oracle, as_hessian(h, "H", n) if assembled else lambda v: h @ v)

    return build


@pytest.fixture(scope="session")
def recorded():
    """Make a problem note its calls, as a count for each function's name and argument."""

    def record(problem):
        calls = {name: Counter() for name in ("objective", "gradient", "hessian", "hvp")}
        for name, counter in calls.items():
            if (function := getattr(problem, name)) is not None:

                def call(*vectors, function=function, counter=counter):
                    counter[tuple(np.concatenate(vectors))] += 1
                    return function(*vectors)

                setattr(problem, name, call)
        return calls

    return record
