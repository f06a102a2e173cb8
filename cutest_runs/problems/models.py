"""A user's own models: Python files, saved CasADi functions and models, and AMPL files."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ancg_bridge import Problem
from ancg_bridge.validation import unknown

from ..user_code import import_file

SUFFIXES = (".py", ".casadi", ".ancg", ".nl")
_NAMES = ("problem", "nlp", "opti")


def load(path: Path) -> Problem:
    """A .py file defines one of `_NAMES`. A .casadi file holds a Function from x to f."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    suffix = path.suffix.lower()
    if suffix == ".ancg":
        from ancg_casadi import saved

        return saved.load(path)
    if suffix == ".nl":
        from ancg_ampl import nl

        return as_problem(nl.read(path), path.stem)
    if suffix == ".casadi":
        import casadi as ca

        return as_problem(ca.Function.load(str(path)), path.stem)
    module = import_file(path)
    for name in _NAMES:
        model = getattr(module, name, None)
        # `from ancg_casadi import problem` does not define a model.
        if model is not None and not getattr(model, "__module__", "").startswith("ancg_casadi"):
            return as_problem(model, path.stem)
    raise ValueError(f"{path.name} must define `problem`, `nlp` or `opti`")


def as_problem(model: Any, name: str) -> Problem:
    """A `Problem` from one, a CasADi model, or a function that builds either."""
    if isinstance(model, Problem):
        return model
    import casadi as ca

    if isinstance(model, ca.Opti):
        from ancg_casadi.opti.lines import name_after

        problem = _from_nlp(_opti_as_nlp(model), name)
        name_after(model.advanced, problem)
        return problem
    if isinstance(model, ca.Function):
        if model.n_in() != 1 or model.n_out() != 1:
            raise ValueError(f"{name} must map x to f, but it is {model}")
        x = (ca.SX if model.is_a("SXFunction") else ca.MX).sym("x", model.sparsity_in(0))
        return _from_nlp({"x": x, "f": model.call([x], True, False)[0]}, name)
    if isinstance(model, Mapping):
        return _from_nlp(model, name)
    if callable(model):
        return as_problem(model(), name)
    raise ValueError(f"{name} is a {type(model).__name__}, not a Problem, nlp dictionary or Opti")


def _opti_as_nlp(opti: Any) -> dict[str, Any]:
    import casadi as ca

    stack = opti.advanced
    if any(stack.get_meta(v).domain != ca.OPTI_DOMAIN_REAL for v in ca.symvar(opti.x)):
        raise ValueError("integer variables are not supported")
    nlp = {"x": opti.x, "f": opti.f, "x0": opti.value(opti.x, opti.initial())}
    if opti.np:
        nlp |= {"p": opti.p, "p0": opti.value(opti.p)}
    if opti.ng:
        nlp |= {"g": opti.g, "lbg": opti.value(opti.lbg), "ubg": opti.value(opti.ubg)}
    return nlp


def _from_nlp(nlp: Mapping[str, Any], name: str) -> Problem:
    import ancg_casadi

    known = inspect.signature(ancg_casadi.problem).parameters
    for key in nlp.keys() - known.keys():
        raise unknown(f"key of {name}'s nlp", key, known)
    for key in {"x", "f"} - nlp.keys():
        raise ValueError(f"{name}'s nlp has no {key!r}")
    return ancg_casadi.problem(**{"name": name, **nlp})
