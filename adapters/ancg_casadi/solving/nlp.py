"""A model in any form that `casadi.nlpsol` takes, and the named functions that it makes of one."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca

from ancg_bridge.validation import unknown

from ..derivatives.symbols import Symbols, symbols
from .options import DERIVATIVES, Settings

_MULTIPLIED = ["x", "p", "lam:f", "lam:g"]
# The inputs and outputs of each, in the words of `Function.factory`.
FUNCTIONS = {
    "nlp_f": (["x", "p"], ["f"]),
    "nlp_g": (["x", "p"], ["g"]),
    "nlp_grad": (_MULTIPLIED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (["x", "p"], ["f", "grad:f:x"]),
    "nlp_hess_l": (_MULTIPLIED, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (["x", "p"], ["g", "jac:g:x"]),
}


def _plain(expression: Any) -> Any:
    """The expression behind a list or a `casadi.tools` struct."""
    if isinstance(expression, list | tuple):
        return ca.veccat(*map(_plain, expression))
    return getattr(expression, "cat", expression)


def _known_form(source: Any) -> Any:
    """A dictionary or a Function."""
    if isinstance(source, ca.NlpBuilder):
        return {"x": ca.vertcat(*source.x), "f": source.f, "g": ca.vertcat(*source.g)}
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        return ca.external("nlp", ca.Importer(path, "shell") if path.endswith(".c") else path)
    return ca.external("nlp", source) if isinstance(source, ca.Importer) else source


def _expressions(source: Any) -> dict[str, Any]:
    if isinstance(source, ca.Function):
        if (source.n_in(), source.n_out()) != (2, 2):
            raise ValueError(f"an nlp function must map (x, p) to (f, g), but this is {source}")
        x, p = source.sx_in() if source.is_a("SXFunction") else source.mx_in()
        f, g = source(x, p)
        return {"x": x, "p": p, "f": f, "g": g}
    if not isinstance(source, Mapping):
        raise TypeError(
            "nlp must be a dictionary, a Function, an NlpBuilder or the path of compiled code, "
            f"not {type(source).__name__}"
        )
    for key in source:
        if key not in ("x", "p", "f", "g"):
            raise unknown("nlp field", key, "xpfg")
    if "x" not in source:
        raise ValueError("nlp has no variables 'x'")
    return {"f": 0} | {key: _plain(value) for key, value in source.items() if value is not None}


def _negated(key: str, function: ca.Function) -> ca.Function:
    """A user's derivative, for the negative of the objective."""
    inputs = function.mx_in()
    if key == "hess_lag":
        outputs = function.call([*inputs[:2], -inputs[2], inputs[3]])
    else:
        outputs = [-output if key == "grad_f" else output for output in function.call(inputs)]
    return ca.Function(key, inputs, outputs)


class Nlp:
    """source: the model as `casadi.nlpsol` takes it. expressions: its x, f and any of p and g."""

    def __init__(self, source: Any, settings: Settings) -> None:
        source = _known_form(source)
        self.expressions = _expressions(source)
        self.source = source if isinstance(source, ca.Function) else self.expressions
        self._settings = settings
        self._functions = {DERIVATIVES[key]: value for key, value in settings.given.items()}
        self._common, self._specific = (
            settings.for_ipopt.get(key) or {} for key in ("common_options", "specific_options")
        )
        compiled = isinstance(source, ca.Function) and source.class_name() == "External"
        # Compiled code has no other derivatives, and these options act on no other functions.
        self.by_name = compiled or bool(self._common or self._specific)

    @cached_property
    def oracle(self) -> ca.Function:
        """The function from (x, p) to (f, g)."""
        if isinstance(self.source, ca.Function) and not self.source.class_name().endswith(
            "XFunction"
        ):
            return self.source
        x, p, f, g = (self.expressions.get(key, ca.DM(0, 0)) for key in "xpfg")
        kind = type(x)
        f, g = kind(f), kind(g)
        outputs = [kind(0) if f.is_empty() else f, kind(0, 1) if g.is_empty() else g]
        return ca.Function("nlp", [x, kind(p)], outputs, ["x", "p"], ["f", "g"])

    def function(self, name: str) -> ca.Function:
        if name not in self._functions:
            if name not in FUNCTIONS:
                raise unknown("function", name, FUNCTIONS)
            oracle, options = self.oracle, self._common | self._specific.get(name, {})
            if self._settings.expand:
                oracle = oracle.expand()
            sums = {"gamma": ["f", "g"]}
            self._functions[name] = oracle.factory(name, *FUNCTIONS[name], sums, options)
        return self._functions[name]

    def flattened(self) -> tuple[Symbols, dict[str, ca.Function]]:
        """What to minimise, and the derivatives that need not be built."""
        settings, parts, given = self._settings, dict(self.expressions), self._settings.given
        expand = settings.expand
        if self.by_name:
            x, p = self.oracle.mx_in()
            f, g = (self.function(k).call([x, p], False, True)[0] for k in ("nlp_f", "nlp_g"))
            parts, expand = {"x": x, "p": p, "f": f, "g": g}, False
            left_out = ["hess_lag"] if settings.hessian == "limited-memory" else []
            given = {k: self.function(n) for k, n in DERIVATIVES.items() if k not in left_out}
        x = parts["x"]
        empty = isinstance(x, ca.SX | ca.MX) and not x.nnz()
        if empty:
            parts["x"] = type(x).sym("unused")
        model = symbols(**parts, expand=expand, jit=bool(settings.jit))
        if empty:
            layouts = model.layouts | {"x": x.sparsity()}
            model = model._replace(x=type(model.x)(0, 1), layouts=layouts)
        if settings.maximise:
            return model._replace(f=-model.f), {k: _negated(k, f) for k, f in given.items()}
        return model, given
