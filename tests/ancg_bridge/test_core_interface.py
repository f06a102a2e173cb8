"""SciPy's conventions, the log, the derivative checker, and errors."""

import numpy as np
import pytest
import scipy.optimize as so

from ancg_bridge import Constraints, Problem, check_derivatives, minimize, scipy_method, solve


def test_scipy_method_takes_args_options_and_both_kinds_of_callback():
    seen = []
    for callback in (seen.append, lambda intermediate_result: seen.append(intermediate_result.x)):
        seen.clear()
        result = so.minimize(
            lambda x, shift: so.rosen(x - shift),
            [0.0, 0.0],
            args=(1.0,),
            method=scipy_method,
            jac=lambda x, shift: so.rosen_der(x - shift),
            hessp=lambda x, v, shift: so.rosen_hess_prod(x - shift, v),
            tol=1e-9,
            callback=callback,
            options={"method": "ancg", "maxiter": 5000},
        )
        assert isinstance(result, so.OptimizeResult)
        assert (result.status, result.method, result.nit) == (0, "ancg", len(seen))
        assert seen[-1] == pytest.approx([2, 2], abs=1e-8)


def test_jac_true_evaluates_each_point_once():
    points = []

    def both(x):
        points.append(tuple(x))
        return so.rosen(x), so.rosen_der(x)

    assert minimize(both, [-1.2, 1], jac=True, hess=so.rosen_hess).success
    assert len(points) == len(set(points))


def test_the_log_has_a_line_per_iteration(rosenbrock, capsys):
    result = solve(rosenbrock(), verbose=True, max_iter=5)
    header, *rows, closing = capsys.readouterr().out.splitlines()
    assert header.split()[:3] == ["iter", "objective", "gradient"]
    assert [float(row.split()[1]) for row in rows] == pytest.approx([r.fun for r in result.history])
    assert closing == result.message


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "ancg-pls"}, "'ancg-pls'.*'ancg-plus'"),
        ({"maxiter": 3}, "'maxiter'.*'max_iter'"),
        ({"method": "ancg", "nu": 0.5}, "ancg option 'nu'"),
        ({"method": "ancg-holder", "nu": 2}, "nu must"),
        ({"gtol": -1}, "gtol"),
        ({"gtol": "tight"}, "gtol"),
        ({"absolute_tol": None}, "absolute_tol"),
        ({"max_time": "1"}, "max_time"),
        ({"saddle_check": "no"}, "saddle_check"),
        ({"x0": [1, 2, 3]}, r"x0 has shape \(3,\), expected \(2,\)"),
        ({"x0": [1j, 2]}, "x0 must hold real"),
    ],
)
def test_a_bad_request_is_named(rosenbrock, keywords, message):
    with pytest.raises(ValueError, match=message):
        solve(rosenbrock(), **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objective": lambda x: x}, "objective must be a scalar"),
        ({"gradient": lambda x: np.ones(3)}, "gradient has shape"),
        ({"hessian": lambda x: np.eye(3)}, "Hessian has shape"),
        ({"hvp": lambda x, v: np.eye(2)}, "Hessian product has shape"),
        ({"lower": [0, 2], "upper": 1}, "crossed bounds on variable 1"),
        ({"lower": [0, np.nan]}, "lower bound of variable 1"),
        ({"x0": []}, "no variables"),
        ({"constraints": Constraints(lambda x: x, 0, 1)}, "constraint function has shape"),
    ],
)
def test_a_bad_problem_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        solve(Problem(**{"objective": so.rosen, "x0": [-1.2, 1]} | keywords))


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({}, []),
        ({"hessian": lambda x: np.triu(so.rosen_hess(x))}, ["Hessian"]),
        ({"hvp": lambda x, v: 1.01 * so.rosen_hess_prod(x, v)}, ["Hessian product"]),
        ({"constraints": Constraints(np.prod, 0, 1, np.ones_like)}, ["constraint Jacobian"]),
    ],
)
def test_the_checker_names_the_wrong_derivative(wrong, named):
    right = {"gradient": so.rosen_der, "hvp": so.rosen_hess_prod, "hessian": so.rosen_hess}
    report = check_derivatives(Problem(so.rosen, [-1.2, 1, 0.3], **right | wrong))
    assert [check.name for check in report.checks if check.error > report.tolerance] == named
    assert report.ok == (not named)


def test_the_checker_points_to_the_variable():
    report = check_derivatives(Problem(lambda x: x @ x, [1, 2, 3], lambda x: x * [2, 2, -2]))
    assert "WRONG along variable 2" in str(report)
