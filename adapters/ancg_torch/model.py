"""Derivatives by autograd. Each point's graph is built once, and serves all of its products."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils import _pytree as pytree

from ancg_arrays.model import Model
from ancg_arrays.sparsity import Product
from ancg_bridge.linalg.matrices import Vector

from .tensors import Tree

Tensors = Sequence[torch.Tensor | None]


def _pull_back(
    outputs: Tensors, inputs: Sequence[torch.Tensor], seeds: Tensors, with_graph: bool = False
) -> Tensors:
    """The gradient of seeds . outputs. An output without a graph is a constant."""
    pairs = zip(outputs, seeds, strict=True)
    live = [(output, seed) for output, seed in pairs if output is not None and output.requires_grad]
    if not live:
        return [None] * len(inputs)
    return torch.autograd.grad(
        [output for output, _ in live], inputs, [seed for _, seed in live],
        retain_graph=True, create_graph=with_graph, allow_unused=True,
    )  # fmt: skip


class _Graph:
    """The model at x. `gradient` is that of f, once it has been needed."""

    gradient: Tensors | None = None

    def __init__(self, x: Vector, f: torch.Tensor, rows: list[torch.Tensor]) -> None:
        self.x, self.f, self.rows = x.copy(), f, rows


class TorchModel(Model):
    """The parameters of a module, or any other `Parameter`s, are written in place.

    That ends the graph of the point before, so a product first returns to its own point.
    """

    def __init__(self, fun: Callable[[Any], Any], rows: Callable[[Any], Any], x0: Any) -> None:
        self._fun, self._rows = fun, rows
        tree = list(x0) if isinstance(x0, Iterator) else x0
        if is_module := isinstance(x0, torch.nn.Module):
            tree = {name: p for name, p in x0.named_parameters() if p.requires_grad}
        self.of_variables = Tree("x", tree)
        self.variables, given = self.of_variables.layout, pytree.tree_leaves(tree)
        if not self.variables:
            raise ValueError(
                "x0 has no variables: it is empty, or no parameter requires a gradient"
            )
        self._leaves = [
            leaf if isinstance(leaf, torch.nn.Parameter) else leaf.detach().clone().requires_grad_()
            for leaf in given
        ]
        for name, leaf in zip(self.variables.names, self._leaves, strict=True):
            if not leaf.requires_grad:
                raise ValueError(f"{name} is a frozen Parameter: leave it out of x0")
        if len(set(map(id, self._leaves))) < len(given):
            raise ValueError("x0 holds a Parameter twice")
        self._argument = x0 if is_module else self.of_variables.of_leaves(self._leaves)
        self._graph: _Graph | None = None
        self.x0 = self.of_variables.flat(given)

    @torch.enable_grad()
    def inspect(self, x: Vector) -> None:
        """Find the shapes of the results at x, and refuse a function that autograd cannot serve."""
        self.move_to(x)
        f, values = self._fun(self._argument), self._rows(self._argument)
        precision, self.of_rows = Tree("fun(x)", f).epsilon, Tree("constraints", values)
        if not isinstance(f, torch.Tensor) or f.numel() != 1:
            found = f"shape {tuple(f.shape)}" if isinstance(f, torch.Tensor) else type(f).__name__
            raise ValueError(f"fun must return a scalar tensor, not {found}")
        self.rows = self.of_rows.layout
        self.epsilon = max(precision, self.of_variables.epsilon, self.of_rows.epsilon)
        outputs = zip(self.rows.names, pytree.tree_leaves(values), strict=True)
        for name, output in outputs if self.rows else [("fun(x)", f)]:
            if output.numel() and not output.requires_grad:
                raise ValueError(f"{name} has no gradient: is it detached, or made under no_grad?")
        first, again = f.item(), self.values(x)[0]
        if abs(again - first) > self.epsilon**0.5 * abs(first):
            raise ValueError(
                f"fun gave {first:g} and then {again:g} at the same point. It must not be random: "
                "call module.eval() to turn dropout off, and use the same batch each time."
            )

    @torch.no_grad()
    def move_to(self, x: Vector) -> None:
        self._graph = None
        for leaf, value in zip(self._leaves, self.of_variables.leaves(x), strict=True):
            leaf.copy_(value)

    @torch.enable_grad()
    def _at(self, x: Vector) -> _Graph:
        if self._graph is None or not np.array_equal(x, self._graph.x):
            self.move_to(x)
            try:
                f, rows = self._fun(self._argument).reshape(()), self._rows(self._argument)
            except torch.linalg.LinAlgError as error:  # The solver then shortens its step.
                raise ArithmeticError(str(error)) from error
            self._graph = _Graph(x, f, pytree.tree_leaves(rows))
        return self._graph

    def _while_current(self, x: Vector, linearise: Callable[[_Graph], Product]) -> Product:
        """`linearise` runs at the first product, and again if the model has moved since."""
        x = x.copy()
        made: dict[_Graph | None, Product] = {}

        def times(v: Vector) -> Vector:
            if self._graph not in made:
                made.clear()
                with torch.enable_grad():
                    graph = self._at(x)
                    made[graph] = linearise(graph)
            return made[self._graph](v)

        return times

    def values(self, x: Vector) -> tuple[float, Vector]:
        graph = self._at(x)
        return graph.f.item(), self.of_rows.flat(graph.rows)

    @torch.enable_grad()
    def _gradient(self, graph: _Graph) -> Tensors:
        if graph.gradient is None:
            graph.gradient = _pull_back([graph.f], self._leaves, [None], not self.rows)
        return graph.gradient

    def gradient(self, x: Vector) -> Vector:
        return self.of_variables.flat(self._gradient(self._at(x)))

    def _transposed(
        self, outputs: Tensors, inputs: Sequence[torch.Tensor], of: Tree, to: Tree
    ) -> Product:
        return lambda v: to.flat(_pull_back(outputs, inputs, of.leaves(v)))

    def curvature(self, x: Vector, y: Vector) -> Product:
        seeds = [None, *self.of_rows.leaves(y, copy=True)]

        def linearise(graph: _Graph) -> Product:
            if self.rows:
                slope = _pull_back([graph.f, *graph.rows], self._leaves, seeds, True)
            else:
                slope = self._gradient(graph)
            return self._transposed(slope, self._leaves, self.of_variables, self.of_variables)

        return self._while_current(x, linearise)

    def slopes(self, x: Vector) -> tuple[Product, Product]:
        def forward(graph: _Graph) -> Product:
            # J v is the gradient of v . J'u by u.
            seeds = [torch.zeros_like(row, requires_grad=True) for row in graph.rows]
            pulled = _pull_back(graph.rows, self._leaves, seeds, True)
            return self._transposed(pulled, seeds, self.of_variables, self.of_rows)

        def backward(graph: _Graph) -> Product:
            return self._transposed(graph.rows, self._leaves, self.of_rows, self.of_variables)

        return self._while_current(x, forward), self._while_current(x, backward)
