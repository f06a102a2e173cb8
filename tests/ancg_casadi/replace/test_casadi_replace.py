"""Scripts for IPOPT under `replace_ipopt`, against IPOPT itself."""

import warnings

import casadi as ca
import numpy as np
import pytest
from casadi import nlpsol as imported_before
from numpy.testing import assert_allclose

from ancg_bridge.ipopt_style import options as ipopt_options
from ancg_casadi import replace_ipopt, solve_opti

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def is_ours(stats):
    return "message" in stats


def rosenbrock():
    x = ca.SX.sym("x", 2)
    return {"x": x, "f": 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, "g": ca.sumsqr(x)}


def solved(options=QUIET, name="ipopt"):
    solver = imported_before("S", name, rosenbrock(), options)
    solver(x0=[-1.2, 1], ubg=1)
    return solver.stats()


def disc(kind=ca.Opti, **ipopt):
    opti = kind()
    x, radius = opti.variable(2), opti.parameter()
    opti.set_value(radius, 1)
    opti.minimize(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    opti.subject_to(ca.sumsqr(x) <= radius**2)
    opti.solver("ipopt", {"print_time": False}, QUIET["ipopt"] | ipopt)
    return opti, x, radius


def test_it_replaces_only_ipopt_and_only_until_the_end():
    opti, _, _ = disc()
    qp = {"qpsol": "qrqp", "qpsol_options": {"error_on_fail": False}, "max_iter": 2}
    with pytest.raises(KeyError), replace_ipopt():
        with replace_ipopt():
            assert is_ours(solved())
        assert is_ours(solved()) and is_ours(opti.solve().stats())
        assert not is_ours(solved(qp, "sqpmethod"))
        other = opti.copy()
        other.solver("sqpmethod", qp)
        assert not is_ours(other.solve_limited().stats()) and not is_ours(other.stats())
        raise KeyError
    assert is_ours(opti.stats())
    assert not (is_ours(solved()) or is_ours(opti.solve().stats()) or is_ours(opti.debug.stats()))


def test_a_plain_call_takes_effect_at_once():
    undo = replace_ipopt()
    try:
        assert is_ours(solved())
    finally:
        undo.close()


@pytest.fixture
def replaced():
    with replace_ipopt():
        yield


def test_it_prints_what_ipopt_would(replaced, capsys, tmp_path):
    solved()
    assert not capsys.readouterr().out
    stats = solved({"ipopt.output_file": str(tmp_path / "log.txt")})
    out, log = capsys.readouterr().out, (tmp_path / "log.txt").read_text()
    assert out.startswith(log) and "nlp_grad_f" in out
    heading, *rows = (line.split() for line in log.splitlines())
    assert heading[:5] == ["iter", "objective", "inf_pr", "inf_du", "lg(mu)"]
    printed = [float(row[1]) for row in rows if row[0].isdigit()]
    assert_allclose(printed, stats["iterations"]["obj"], rtol=1e-7)


def test_ignored_options_warn_once_in_a_process(replaced, monkeypatch):
    monkeypatch.setattr(ipopt_options, "_warned", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solved(QUIET | {"ipopt.max_iter": 99})
        assert not caught
        solved(QUIET | {"ipopt.linear_solver": "ma57", "min_lam": 0})
        disc(mu_strategy="adaptive")[0].solve()
    assert len(caught) == 1 and "linear_solver, min_lam" in str(caught[0].message)


def test_limits_and_the_options_file(replaced, tmp_path, monkeypatch):
    for option, status in (("max_cpu_time", "CpuTime"), ("max_wall_time", "WallTime")):
        stats = solved(QUIET | {f"ipopt.{option}": 1e-9})
        assert stats["return_status"] == f"Maximum_{status}_Exceeded"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_bytes(b"\xef\xbb\xbf# Don't go on\r\nmax_iter\t2 # here\r\n")
    assert solved()["iter_count"] == 2
    with pytest.raises(ValueError, match="'soon' is not a value of IPOPT's option max_cpu_time"):
        solved({"ipopt.max_cpu_time": "soon"})


def test_bad_bounds_are_a_runtime_error_and_huge_ones_are_none(replaced):
    x = ca.SX.sym("x")
    solver = ca.nlpsol("S", "ipopt", {"x": x, "f": -x}, QUIET)
    with pytest.raises(RuntimeError, match="crossed bounds"):
        solver(lbx=1, ubx=0)
    solver(ubx=2e19)
    assert not solver.stats()["success"]


def test_a_subclass_that_calls_its_base_by_name(replaced):
    class Stack(ca.Opti):
        def solve(self):
            return "wrapped", ca.Opti.solve(self)

        def stats(self):
            return super().stats()["status"]

    opti, _, _ = disc(Stack)
    label, solution = opti.solve()
    assert (label, opti.stats(), type(opti)) == ("wrapped", "converged", Stack)
    assert isinstance(solution, ca.OptiSol) and is_ours(solution.opti.stats())


def test_a_limit_fails_solve_but_not_solve_limited(replaced):
    opti, x, _ = disc(max_iter=1)
    with pytest.raises(RuntimeError, match="return_status is 'Maximum_Iterations_Exceeded'"):
        opti.solve()
    assert opti.return_status() == opti.debug.stats()["return_status"]
    assert "Maximum_Iterations_Exceeded" in str(opti)
    first = opti.solve_limited()
    opti.solver("ipopt", QUIET)
    assert opti.solve().stats()["success"] and first.stats()["iter_count"] == 1
    opti.subject_to(x[0] ** 3 >= 8)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        opti.solve_limited()


def test_stats_and_infeasibilities_are_those_of_the_last_solve(capsys):
    opti, x, _ = disc()
    opti.solve()
    opti.set_initial(x, [3, 4])
    solve_opti(opti, {"max_iter": 0, "error_on_fail": False})
    assert opti.stats()["return_status"] == "Maximum_Iterations_Exceeded"
    opti.debug.show_infeasibilities(1e-3)
    out = capsys.readouterr().out
    assert "25 <= 1 (viol 24)" in out and "ca.sumsqr(x) <= radius**2" in out
    assert_allclose(opti.debug.casadi_solver.get_function("nlp_g")([3, 4], 1), 25)


def test_callbacks_see_the_start_and_multipliers_and_can_be_cleared():
    (opti, _, _), seen = disc(), []
    opti.callback(lambda i: seen.append((i, opti.debug.value(opti.lam_g), opti.debug.stats())))
    with replace_ipopt():
        solution = opti.solve()
    count = solution.stats()["iter_count"] + 1
    assert [i for i, _, stats in seen if stats["iter_count"] == i] == list(range(count))
    assert seen[-1][1] == pytest.approx(0.121496557, rel=1e-5)
    assert len(seen) == count < (opti.solve(), len(seen))[1]  # IPOPT still has the callback.
    seen.clear()
    opti.callback()
    solve_opti(opti)
    assert not seen


def test_an_error_in_a_callback_stops_the_solve_and_ctrl_c_the_script(replaced):
    opti, _, _ = disc()
    opti.callback(lambda i: 1 / (2 - i))
    with pytest.warns(match="by zero"), pytest.raises(RuntimeError, match="User_Requested_Stop"):
        opti.solve()

    def interrupt(i):
        raise KeyboardInterrupt

    opti.callback(interrupt)
    with pytest.raises(KeyboardInterrupt):
        opti.solve()


@pytest.mark.parametrize("scaled", [False, True])
def test_to_function_and_its_derivative(scaled):
    opti, x, radius = disc(tol=1e-12)
    outputs = [x, opti.lam_g, opti.f]
    expected = opti.to_function("F", [radius, x], outputs)
    if scaled:
        opti.set_linear_scale(x, 7, 0.5)
        opti.minimize(opti.f, 30)
    with replace_ipopt():
        found = opti.to_function("F", [radius, x], outputs, ["r", "x0"], ["x", "lam", "f"])
        named = opti.to_function("F", {"r": radius, "x": x}, ["r"], ["x"])
    assert_allclose(ca.vcat(found(0.8, 0.1)), ca.vcat(expected(0.8, 0.1)), atol=1e-6)
    assert is_ours(found.stats())
    slope = (expected(0.8 + 1e-5, 0.1)[0] - expected(0.8 - 1e-5, 0.1)[0]) / 2e-5
    assert_allclose(named.factory("J", ["r"], ["jac:x:r"])(0.8), slope, atol=1e-5)


def test_a_stack_with_no_variables(replaced):
    opti = ca.Opti()
    p = opti.parameter()
    opti.set_value(p, 3)
    opti.minimize(p**2)
    opti.solver("ipopt", QUIET)
    assert np.isclose(opti.solve().value(opti.f), 9)


@pytest.mark.parametrize(
    ("option", "as_bound"),
    [("detect_simple_bounds", True), ("ancg-plus.detect_simple_bounds", False)],
)
def test_only_our_own_block_keeps_a_bound_as_a_row(replaced, option, as_bound):
    """The start is outside the row, where the root is undefined. Only a bound moves it inside."""
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": x - 4 * ca.sqrt(x), "g": x}
    solver = ca.nlpsol("S", "ipopt", nlp, QUIET | {option: False, "show_eval_warnings": False})
    solution = solver(x0=-1, lbg=1)
    assert solver.stats()["success"] == as_bound
    assert (float(solution["x"]) == pytest.approx(4)) == as_bound
