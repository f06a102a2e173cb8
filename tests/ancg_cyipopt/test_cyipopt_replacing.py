"""Standing in for cyipopt, and the clients that are installed."""

import importlib.util
import subprocess
import sys
from types import ModuleType

import pytest

import ancg_cyipopt

CLIENTS = {
    "cyipopt": """
from cyipopt import minimize_ipopt
print(minimize_ipopt(lambda x: (x[0] - 2) ** 2, [0], bounds=[(0, 1)]).x[0])
""",
    "cvxpy": """
import cvxpy as cp
x = cp.Variable()
cp.Problem(cp.Maximize(cp.log(x)), [x**2 <= 1]).solve(nlp=True)
print(x.value)
""",
    "optimagic": """
import numpy as np, optimagic as om
print(om.minimize(lambda x: (x[0] - 1) ** 2, np.zeros(1), algorithm="ipopt").params[0])
""",
    "opty": """
import numpy as np, opty, sympy as sm
t = sm.Symbol("t"); x, u = (sm.Function(name)(t) for name in "xu")
weights = np.repeat([0.0, 1.0], 11)
problem = opty.Problem(
    lambda z: weights @ z**2, lambda z: 2 * weights * z, sm.Matrix([x.diff(t) - u]), [x], 11, 0.1,
    instance_constraints=[x.func(0.0), x.func(1.0) - 1], time_symbol=t, backend="numpy",
)
print(problem.solve(np.zeros(22))[0][16])
""",
}


@pytest.mark.parametrize("client", CLIENTS)
def test_a_script_runs_unchanged(client, tmp_path):
    if client != "cyipopt" and importlib.util.find_spec(client) is None:
        pytest.skip(f"{client} is not installed")
    check = "import cyipopt; assert cyipopt.Problem.__module__ == 'ancg_cyipopt.problem'"
    (script := tmp_path / "script.py").write_text(CLIENTS[client] + check)
    command = [sys.executable, "-m", "cutest_runs", "python", str(script)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(1, abs=1e-5)


def test_it_can_be_found_and_imported_only_within_the_block(monkeypatch):
    monkeypatch.delitem(sys.modules, "cyipopt", raising=False)
    with ancg_cyipopt.replace_ipopt():
        from cyipopt.exceptions import CyIpoptEvaluationError

        assert importlib.util.find_spec("cyipopt") is not None
        assert CyIpoptEvaluationError is ancg_cyipopt.CyIpoptEvaluationError
    assert "cyipopt" not in sys.modules


def test_a_cyipopt_that_is_loaded_is_changed_in_place_and_put_back(monkeypatch):
    real = ModuleType("cyipopt")
    vars(real).update(__file__="cyipopt/__init__.py", Problem="theirs")
    monkeypatch.setitem(sys.modules, "cyipopt", real)
    with ancg_cyipopt.replace_ipopt():
        assert real.Problem is ancg_cyipopt.Problem
    assert real.Problem == "theirs" and not hasattr(real, "minimize_ipopt")
