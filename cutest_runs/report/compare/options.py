"""The choices that a report's reader can make."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """metric: the main one, if the table has it. virtual_best: add the best solve of each problem.

    max_ratio, max_budget, log_base: the horizontal axes of performance and data profiles.
    number_format: as for Python's `format`, such as ".2f", for every cost and ratio in a table.
    """

    metric: str | None = None
    virtual_best: bool = False
    max_ratio: float | None = None
    max_budget: float | None = None
    log_base: int | None = None
    number_format: str | None = None

    def __post_init__(self) -> None:
        if self.max_ratio is not None and not 1 < self.max_ratio < math.inf:
            raise ValueError(f"the greatest ratio must be above 1 and finite, not {self.max_ratio}")
        if self.max_budget is not None and not 0 < self.max_budget < math.inf:
            raise ValueError(f"the budget must be positive and finite, not {self.max_budget}")
        if self.log_base not in (None, 2, 10):
            raise ValueError(f"the base of the axes must be 2 or 10, not {self.log_base}")
        try:
            format(1.0, self.number_format or "")
        except ValueError:
            raise ValueError(
                f"{self.number_format!r} is not a number format such as .2f or .1e"
            ) from None
