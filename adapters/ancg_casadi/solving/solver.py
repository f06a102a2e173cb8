"""A stand-in for `casadi.nlpsol`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca

from ancg_bridge.ipopt_style.options import warn_once
from ancg_bridge.linalg.matrices import Vector
from ancg_bridge.validation import unknown

from ..derivatives.symbols import Symbols, from_floats, numbers
from ..embedding import PythonFunction, anchored
from . import function_hooks
from .nlp import FUNCTIONS, Nlp
from .numeric import INPUTS, OUTPUTS, InputError, NumericSolver
from .options import Settings, read_options

# CasADi puts the name of a node into its warning when `jit` cannot compile it.
_NODE_NAME = "ancg_solver_that_runs_only_in_Python"
_BOUNDS = [(k, key) for k, (key, (_, default)) in enumerate(INPUTS.items()) if default]


def _graph(numeric: NumericSolver) -> ca.Function:
    """A callback that solves, inside a Function that has the defaults which a callback cannot."""

    @cache
    def sensitivity() -> Any:
        from ..sensitivity.implicit import Sensitivity

        return Sensitivity(numeric.program.name, numeric.program.model.symbols)

    layouts = {key: numeric.layouts[part] for key, (part, _) in INPUTS.items()}
    node = PythonFunction(
        _NODE_NAME,
        layouts,
        {key: numeric.layouts[part] for key, part in OUTPUTS.items()},
        numeric.evaluate_in_graph,
        lambda *columns: sensitivity().forward(*columns),
        lambda *columns: sensitivity().reverse(*columns),
        passive=("x0", "lam_x0", "lam_g0"),
    )
    node.numeric, function_hooks.nodes[hash(node)] = numeric, node
    x0, *others = inputs = [ca.MX.sym(*port) for port in layouts.items()]
    outputs = numeric.signed(node.call([anchored(node, x0), *others]))
    # Inlined, its derivatives reuse the solution where they would otherwise solve again.
    options = {"default_in": [default for _, default in INPUTS.values()], "always_inline": True}
    name = ca.Function.fix_name(numeric.program.name)
    return ca.Function(name, inputs, outputs, list(INPUTS), list(OUTPUTS), options)


def _is_for_casadi(value: Any, layout: ca.Sparsity) -> bool:
    """Whether an input is symbolic, or holds the numbers for several solves side by side."""
    value = getattr(value, "cat", value)
    if isinstance(value, list | tuple):
        return any(isinstance(entry, ca.SX | ca.MX) for entry in value)
    shape: Any = getattr(value, "shape", ())
    return isinstance(value, ca.SX | ca.MX) or (len(shape) == 2 and shape[0] == layout.size1())


class _Reader:
    """A Function reads all of its inputs in a third of the time that it takes to ask each DM."""

    def __init__(self, layouts: Mapping[str, ca.Sparsity]) -> None:
        ports = [ca.MX.sym(key, layouts[part]) for key, (part, _) in INPUTS.items()]
        self._read = ca.Function("inputs", ports, []).nz_from_in
        self._defaults = {key: ca.DM(default) for key, (_, default) in INPUTS.items()}
        self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(p.nnz() for p in ports)])]

    def vectors(self, inputs: Mapping[str, ca.DM]) -> list[Vector] | None:
        """None if one has a wrong shape, or is an empty bound, which CasADi would take for 0."""
        given = self._defaults | dict(inputs)
        try:
            whole = from_floats(self._read(list(given.values())))
        except RuntimeError:
            return None
        vectors = [whole[part] for part in self._parts]
        for k, key in _BOUNDS:
            if vectors[k].size and not vectors[k][0] and not given[key].numel():
                return None
        return vectors


class Solver(ca.Function):
    """What `nlpsol` returns. model: the flattened model, or a solver that is already built."""

    def __init__(self, name: str, model: Symbols | NumericSolver, settings: Settings) -> None:
        if isinstance(model, Symbols):
            nlp = Nlp(dict(zip("xpfg", model[:4], strict=True)), settings)
            model = NumericSolver(name, nlp, settings, model)
        self._numeric = model
        self._ports = []
        for key, (part, default) in INPUTS.items():
            layout = model.layouts[part]
            dense_shape = layout.shape if layout.is_dense() else None
            self._ports.append((key, layout, dense_shape, layout.nnz(), default))

    @cached_property
    def _reader(self) -> _Reader | None:
        dense = all(dense_shape for _, _, dense_shape, _, _ in self._ports)
        return _Reader(self._numeric.layouts) if dense else None

    @cached_property
    def this(self) -> Any:
        """The C++ object, which CasADi looks up here. Numeric calls never need it."""
        return _graph(self._numeric).this

    def __call__(self, *positional: Any, **named: Any) -> Any:
        if positional and named:
            raise TypeError("give the inputs either all by position or all by name")
        return tuple(self.call(positional)) if positional else self.call(named)

    def call(self, inputs: Any, *inlining: bool) -> Any:
        """A dictionary of inputs gives a dictionary, and a list of all eight gives a list.

        Numbers go straight to the solver, which is faster than the way through CasADi.
        """
        by_name = type(inputs) is dict or isinstance(inputs, Mapping)
        if not by_name and len(inputs) != len(INPUTS):
            raise TypeError(f"expected the inputs {', '.join(INPUTS)}; got {len(inputs)}")
        vectors = self._vectors(inputs if by_name else dict(zip(INPUTS, inputs, strict=True)))
        if vectors is None:
            return super().call(inputs, *inlining)
        x, f, g, lam_x, lam_g, lam_p = outputs = self._numeric.as_dm(
            self._numeric.evaluate(*vectors)
        )
        if by_name:
            return {"f": f, "g": g, "lam_g": lam_g, "lam_p": lam_p, "lam_x": lam_x, "x": x}
        return outputs

    def _vectors(self, inputs: Mapping[str, Any]) -> list[Vector] | None:
        """None if they are not the numbers for one solve."""
        all_dm = True
        for key, given in inputs.items():
            if key not in INPUTS:
                raise InputError(*unknown("input", key, INPUTS).args)
            all_dm = all_dm and type(given) is ca.DM
        if all_dm and self._reader and (found := self._reader.vectors(inputs)):
            return found
        vectors = []
        for key, layout, dense_shape, size, default in self._ports:
            value: Any = inputs.get(key)
            value = getattr(value, "cat", value) if type(value) is not ca.DM else value
            if type(value) is ca.DM:
                shape, entries = value.size(), value.nonzeros()
                if shape == dense_shape and len(entries) == size:
                    vectors.append(from_floats(entries))
                    continue
                if shape == (1, 1) and entries:
                    vectors.append(from_floats(entries).repeat(size))
                    continue
            try:
                vectors.append(numbers(value, layout, key, default))
            except Exception as error:
                if _is_for_casadi(value, layout):
                    return None
                if isinstance(error, ValueError):
                    raise InputError(*error.args) from None
                raise
        return vectors

    def stats(self, memory: int = 0) -> dict[str, Any]:
        """CasADi's keys for the last solve, and ours.

        Those are "status", "message", "route", "attempts" and "diagnosis".
        """
        return self._numeric.stats()

    def oracle(self) -> ca.Function:
        return self._numeric.nlp.oracle

    def has_function(self, name: str) -> bool:
        return name in FUNCTIONS

    def get_function(self, name: str | None = None) -> Any:
        """One of CasADi's functions such as "nlp_jac_g", or with no name the list of them."""
        return list(FUNCTIONS) if name is None else self._numeric.nlp.function(name)

    def generate_dependencies(self, file: str, opts: Mapping[str, Any] | None = None) -> str:
        """Write C code for the model and its derivatives. `nlpsol` takes the compiled library."""
        generator = ca.CodeGenerator(file, dict(opts or {}))
        for function in (self.oracle(), *map(self.get_function, FUNCTIONS)):
            generator.add(function)
        return generator.generate()

    def __copy__(self) -> Solver:
        """As in CasADi, a copy of a Function is the same Function."""
        return self

    def __deepcopy__(self, memo: Any = None) -> Solver:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling stores the model and the settings, from which the solver is built again."""
        return _build, (self.name(), self.oracle(), self._numeric.program.settings)


def _build(name: str, nlp: Any, settings: Settings) -> Solver:
    return Solver(name, NumericSolver(name, Nlp(nlp, settings), settings), settings)


def nlpsol(name: str, method: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> Solver:
    """As `casadi.nlpsol`, with a method such as "ancg-plus" in the place of "ipopt".

    nlp: a dictionary with x and any of f, p and g, a Function from (x, p) to (f, g), an
    NlpBuilder, or the library compiled from `generate_dependencies`.
    Derivatives are built during the first call and kept for later ones.
    """
    settings = read_options(method, opts)
    if notice := settings.notice():
        warnings.warn(notice, stacklevel=2)
    return _build(name, nlp, settings)


def in_ipopts_place(method: str, name: str, nlp: Any, opts: Any = None) -> Solver:
    """What `casadi.nlpsol(name, "ipopt", nlp, opts)` gives after `replace_ipopt`."""
    settings = read_options(method, opts, in_ipopts_place=True)
    warn_once(settings.ignored)
    solver = _build(name, nlp, settings)
    _refuse_as_ipopt_does(solver._numeric, settings)
    return solver


def _refuse_as_ipopt_does(numeric: NumericSolver, settings: Settings) -> None:
    """We could solve these, but the script may go back to IPOPT."""
    if min(shape := numeric.layouts["g"].shape) > 1:
        raise InputError(f"g must be a dense vector, but has shape {shape}")
    if not numeric.layouts["x"].is_dense():
        raise InputError("x must be a dense vector, but has structural zeros")
    f = numeric.nlp.expressions["f"]
    if isinstance(f, ca.SX | ca.MX) and not f.is_dense():
        raise InputError("f must be dense, but is a structural zero: use casadi.densify(f)")
    hessian = settings.given.get("hess_lag")
    if hessian is not None and not hessian.sparsity_out(0).is_triu():
        raise InputError("hess_lag: the Hessian must be upper triangular: use casadi.triu")
