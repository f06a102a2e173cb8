"""An answer as the `solution_loader` of `pyomo.contrib.solver` and of APPSI."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager

from .answer import VARIABLE_SUFFIXES, Answer, Diagnosed


class Loader(Diagnosed):
    def __init__(self, answer: Answer) -> None:
        self._answer, self._variables = answer, answer.translation.variables
        self._remember(answer)

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        found = ComponentMap(zip(self._variables, self._answer.values, strict=True))
        if vars_to_load is None:
            return found
        return ComponentMap((v, found.get(v, v.value)) for v in vars_to_load)

    get_primals = get_vars

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        for variable, value in self.get_vars(vars_to_load).items():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = self._answer.duals
        return {c: duals[c] for c in (duals if cons_to_load is None else cons_to_load)}

    def _of_variables(self, suffix: str) -> ComponentMap:
        entries = self._answer.of_variables(suffix).items()
        return ComponentMap((self._variables[i], rate) for i, rate in entries)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        found = self._of_variables("rc")
        if vars_to_load is None:
            return found
        return ComponentMap((v, found.get(v, 0.0)) for v in vars_to_load)

    def load_import_suffixes(self) -> None:
        for suffix in self._answer.model.component_objects(Suffix, active=True, descend_into=False):
            name = suffix.local_name
            if suffix.import_enabled() and name in ("dual", *VARIABLE_SUFFIXES):
                suffix.clear()
                suffix.update(self.get_duals() if name == "dual" else self._of_variables(name))

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()
