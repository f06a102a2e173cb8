"""A model, traced to a function of x and of its parameters, and that function's derivatives.

The parameters are all the arrays that the model uses, whether it got them as arguments or holds
them in a closure. So data are not compiled in, and a solution can be differentiated by any of them.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from .trees import Tree

# How many models keep their compiled code.
_KEPT = 32


class Linearised:
    """`function(x, ...)` with its derivative by x, in two compiled parts: one for each point, and
    one for each product there.

    Inputs that the products read are passed again, since XLA would copy them as results.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._at, self._times = function, jax.jit(self._split), jax.jit(self._apply)

    def _split(self, x: Any, *rest: Any) -> tuple[Any, list[Any]]:
        value, linear = jax.linearize(lambda x: self._function(x, *rest), x)
        residuals, self._structure = jax.tree.flatten(linear)
        places = {id(leaf): i for i, leaf in enumerate(jax.tree.leaves(rest))}
        self._inputs = [places.get(id(residual)) for residual in residuals]
        return value, [r for r, i in zip(residuals, self._inputs, strict=True) if i is None]

    def _apply(self, residuals: list[Any], rest: Any, v: Any) -> Any:
        own, inputs = iter(residuals), jax.tree.leaves(rest)
        leaves = [next(own) if i is None else inputs[i] for i in self._inputs]
        return self._structure.unflatten(leaves)(v)

    def __call__(self, x: Any, *rest: Any) -> tuple[Any, Callable[[Any], Any]]:
        value, residuals = self._at(x, *rest)
        return value, partial(self._times, residuals, rest)


class Program:
    """Each function is compiled at its first call. All take the parameters p last."""

    def __init__(self, jaxpr: Any) -> None:
        self._jaxpr = jaxpr
        self.values = jax.jit(self.evaluate)
        self.gradient = jax.jit(jax.grad(lambda x, p: self.evaluate(x, p)[0]))
        self.curvature = Linearised(jax.grad(self.lagrangian))
        self.forward = Linearised(lambda x, p: self.evaluate(x, p)[1])
        self.backward = Linearised(self._pull_back)

    def evaluate(self, x: Any, p: Any) -> list[Any]:
        """f and the constraints."""
        return jax.core.eval_jaxpr(self._jaxpr, p, x)

    def lagrangian(self, x: Any, y: Any, p: Any) -> Any:
        f, c = self.evaluate(x, p)
        return f + y @ c if c.size else f

    def _pull_back(self, y: Any, x: Any, p: Any) -> Any:
        return jax.vjp(lambda x: self.evaluate(x, p)[1], x)[1](y)[0]


_programs: OrderedDict[str, Program] = OrderedDict()


def _shared(program: Program, x: Any, y: Any, p: Any) -> Program:
    """An earlier program that computes the same, if there is one.

    The key is the code, not the function: a new closure compiles nothing, and a changed global
    is seen. The code does not show what a callback calls.
    """
    shapes = [jax.ShapeDtypeStruct(jnp.shape(v), jnp.result_type(v)) for v in p]
    slope = jax.jit(jax.value_and_grad(program.lagrangian), keep_unused=True)
    code = slope.lower(x, y, shapes).as_text()
    if "callback" in code:
        return program
    _programs[code] = program = _programs.pop(code, program)
    if len(_programs) > _KEPT:
        _programs.popitem(last=False)
    return program


class Traced:
    """`fun` and `rows` at arguments like those of `variables`."""

    def __init__(
        self, fun: Callable[[Any], Any], rows: Callable[[Any], Any], variables: Tree
    ) -> None:
        self.variables = variables

        def flat(x: Any) -> tuple[Any, Any]:
            f, values = fun(point := variables.shaped(x)), rows(point)
            if not jnp.isscalar(f) and getattr(f, "size", 0) != 1:
                found = f"shape {f.shape}" if hasattr(f, "shape") else type(f).__name__
                raise ValueError(f"fun must return a scalar, not {found}")
            self.objective, self.rows = Tree("fun(x)", f), Tree("constraints", values)
            return jnp.reshape(self.objective.flat([f]), ()), self.rows.flat(
                jax.tree.leaves(values)
            )

        x = jax.ShapeDtypeStruct((len(variables.layout),), variables.dtype)
        closed = jax.make_jaxpr(flat)(x)
        self.parameters = list(closed.consts)
        self.epsilon = max(tree.epsilon for tree in (variables, self.objective, self.rows))
        y = jax.ShapeDtypeStruct((len(self.rows.layout),), self.rows.dtype)
        self.program = _shared(Program(closed.jaxpr), x, y, self.parameters)
