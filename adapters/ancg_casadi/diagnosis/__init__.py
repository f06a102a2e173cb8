"""What a diagnosis learns from CasADi's expressions. They are read only when it is asked for."""

from __future__ import annotations

from ancg_bridge.diagnosis.graph import Graph, graph_of

from ..derivatives.model import Model


@graph_of.register(Model)
def _graph(model: Model) -> Graph:
    from .expressions import Expressions

    return Expressions(model)
