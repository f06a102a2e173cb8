"""Keep what was built for a model until its next solve.

Each solve reads the model afresh. If it finds the same operations on the same components, the
derivatives and the solver of the last one still hold. A constant that has changed meanwhile, as a
mutable parameter or a fixed variable does, becomes a parameter of the CasADi model from then on.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass
from operator import is_
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ancg_bridge.linalg.matrices import Vector
from ancg_casadi.derivatives.symbols import Symbols

# So many models are remembered, such as a plant, its estimator and its controller.
_MODELS = 4


@dataclass
class Built:
    """form: all that decides the model but its `numbers`. varying: which of those are parameters.

    used: for each variable, whether the expressions depend on it. It is found when it is needed.
    """

    form: Any
    components: list[Any]
    numbers: Vector
    varying: Any
    symbols: Symbols
    used: Any = None
    program: Any = None

    def has(self, form: Any, components: list[Any]) -> bool:
        same = len(components) == len(self.components) and form == self.form
        return same and all(map(is_, components, self.components))

    def changed(self, numbers: Vector) -> Any:
        """Which numbers must be parameters."""
        return self.varying | (numbers.view(np.int64) != self.numbers.view(np.int64))


_kept: WeakKeyDictionary[Any, Built] = WeakKeyDictionary()
_lock = threading.Lock()


def take(model: Any) -> Built | None:
    """No other solve can have it until it is put back."""
    with _lock:
        return _kept.pop(model, None)


def put_back(model: Any, built: Built) -> None:
    """External functions may belong to the model, and would then keep it alive."""
    if built.symbols.callbacks:
        return
    with _lock:
        _kept[model] = built
        for oldest in list(_kept)[:-_MODELS]:
            del _kept[oldest]
