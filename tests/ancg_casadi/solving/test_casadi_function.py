"""`nlpsol` as a `casadi.Function`: in graphs, in other forms, and where it cannot go."""

import copy
import gc
import pickle
import shutil
import subprocess
import weakref

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ancg_casadi import nlpsol

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-11, "print_time": False}


def cube_root(kind=ca.SX):
    """x = p ** (1 / 3) if g is held at 0, and x = 5 if it is free."""
    x, p = kind.sym("x"), kind.sym("p")
    return {"x": x, "p": p, "f": (x - 5) ** 2, "g": x**3 - p}


def solver(nlp=None, **options):
    return nlpsol("S", "ancg-plus", nlp or cube_root(), options)


def test_it_has_the_signature_and_defaults_of_casadis_solver():
    ours, theirs = solver(), ca.nlpsol("S", "ipopt", cube_root())
    assert isinstance(ours, ca.Function)
    assert (ours.name(), ours.name_in()) == (theirs.name(), theirs.name_in())
    assert ours.name_out() == theirs.name_out()
    for i in range(8):
        assert ours.sparsity_in(i) == theirs.sparsity_in(i)
        assert ours.default_in(i) == theirs.default_in(i)
    for name in theirs.get_function():
        inputs = [0.3 + i for i in range(theirs.get_function(name).n_in())]
        found, expected = (ca.vcat(s.get_function(name).call(inputs)) for s in (ours, theirs))
        assert_allclose(found, expected)


@pytest.mark.parametrize("kind", [ca.MX, ca.SX])
def test_a_symbolic_call_keeps_the_default_bounds(kind):
    s, p = solver(), kind.sym("p")
    both = ca.Function("both", [p], [s(p=p, x0=1, ubg=0)["x"], s(p=p)["x"]])
    assert_allclose(ca.vcat(both(8)).T, [[2, 5]], atol=1e-7)
    assert s.stats()["success"]


@pytest.mark.parametrize("how", ["serial", "thread", "side by side"])
def test_many_solves_in_one_call(how):
    many = solver() if how == "side by side" else solver().map(3, how)
    assert_allclose(many(p=ca.DM([[1, 8, 27]]), x0=1, ubg=0)["x"], [[1, 2, 3]], atol=1e-7)


def test_a_graph_keeps_its_solver_alive_and_no_longer():
    s, p = solver(), ca.MX.sym("p")
    numeric = weakref.ref(s._numeric)
    slope = ca.Function("slope", [p], [ca.jacobian(s(p=p, x0=1, ubg=0)["x"], p)])
    del s
    solver()(p=p), gc.collect()
    assert float(slope(8)) == pytest.approx(1 / 12)
    del slope
    solver()(p=p), gc.collect()
    assert numeric() is None


def test_a_failure_inside_a_graph_raises_if_asked_to():
    p = ca.MX.sym("p")
    found = solver(error_on_fail=True)(p=p, lbx=3, ubg=0)["x"]
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        ca.Function("F", [p], [found])(8)


def test_an_nlp_builder(tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    model, builder = pyo.ConcreteModel(), ca.NlpBuilder()
    model.x = pyo.Var(initialize=1)
    model.f, model.g = pyo.Objective(expr=(model.x - 5) ** 2), pyo.Constraint(expr=model.x**3 <= 8)
    model.write(str(tmp_path / "model.nl"))
    builder.import_nl(str(tmp_path / "model.nl"))
    found = solver(builder)(x0=builder.x_init, ubg=builder.g_ub)
    assert float(found["x"]) == pytest.approx(2)


def test_copies_and_pickles_solve():
    s = solver(max_iter=77)
    for other in (copy.copy(s), copy.deepcopy(s), pickle.loads(pickle.dumps(s))):
        assert float(other(p=8, x0=1, ubg=0)["x"]) == pytest.approx(2)
        assert other.stats()["success"]


def test_what_needs_c_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    s, p = solver(), ca.MX.sym("p")
    for function in (s, ca.Function("F", [p], [s(p=p)["x"]]).map(2)):
        for method, *arguments in (["generate", "f.c"], ["serialize"], ["save", "f.casadi"]):
            with pytest.raises(RuntimeError, match="runs in Python"):
                getattr(function, method)(*arguments)
        with pytest.raises(RuntimeError, match="C code"):
            ca.CodeGenerator("f.c").add(function)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_model_alone_can_be_compiled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver().generate_dependencies("nlp.c")
    subprocess.run(["cc", "-shared", "-fPIC", "nlp.c", "-o", "nlp.so"], check=True)
    found = solver(str(tmp_path / "nlp.so"))(p=8, x0=1, ubg=0)
    assert_allclose(ca.vertcat(found["x"], found["lam_g"], found["lam_p"]).T, [[2, 0.5, 0.5]])


def test_a_model_with_no_variables():
    p = ca.SX.sym("p")
    s = solver({"x": ca.SX(0, 1), "p": p, "f": p**2, "g": 2 * p})
    found = s(p=3, ubg=6)
    assert (found["f"], found["g"], found["lam_p"], found["x"].shape) == (9, 6, -6, (0, 1))
    assert s.stats()["return_status"] == "Solve_Succeeded"
    s(p=3, ubg=5)
    assert s.stats()["return_status"] == "Infeasible_Problem_Detected"
    s(p=np.nan)
    assert s.stats()["return_status"] == "Invalid_Number_Detected"


@pytest.mark.filterwarnings("ignore:.*meant for IPOPT")
def test_a_negative_objective_scale_maximises():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": -ca.sumsqr(x - p), "g": x[0] * x[1]}
    options = QUIET | {"ipopt.obj_scaling_factor": -1}
    inputs = {"p": 3, "x0": [0.4, 1], "ubx": [0.25, 9], "ubg": 0.5}
    theirs = ca.nlpsol("S", "ipopt", nlp, options)
    own = {"grad_f": "nlp_grad_f", "hess_lag": "nlp_hess_l"}
    for given in ({}, {key: theirs.get_function(name) for key, name in own.items()}):
        ours = nlpsol("S", "ancg-plus", nlp, options | given)
        found = ours(**inputs)
        assert ours.stats()["iterations"]["obj"][-1] == found["f"]
        for key, value in theirs(**inputs).items():
            assert_allclose(found[key], value, atol=1e-6, err_msg=key)


def test_options_for_the_derivative_functions_are_passed_on(capsys):
    options = {"specific_options": {"nlp_hess_l": {"final_options": {"print_in": True}}}}
    assert float(solver(**options)(p=8, x0=1, ubg=0)["x"]) == pytest.approx(2)
    assert "nlp_hess_l" in capsys.readouterr().out
