"""Importing this package registers `SolverFactory("ancg")`."""

from importlib.util import find_spec

if find_spec("pyomo") is None:
    raise ModuleNotFoundError(
        "ancg_pyomo needs Pyomo: pip install 'ancg-bridge[pyomo]'", name="pyomo"
    )

from .replacing import replace_ipopt
from .solver import AncgSolver

__all__ = ["AncgSolver", "replace_ipopt"]
