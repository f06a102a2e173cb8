"""The `engineering` suite: scalable models in natural units, with rough starts."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ancg_bridge import Problem
from ancg_bridge.validation import unknown

if TYPE_CHECKING:
    from .building import Nlp

# Each model's module and default size N, and its variables and constraints at that size.
MODELS = {
    "sounding_rocket": ("flight", 300, 1205, 903),
    "shuttle_reentry": ("flight", 100, 708, 508),
    "thermal_glider": ("flight", 200, 1006, 1209),
    "mars_transfer": ("flight", 100, 605, 507),
    "powered_descent": ("flight", 100, 1112, 1218),
    "quadrotor_forest": ("flight", 60, 790, 863),
    "fastest_slide": ("motion", 20, 85, 65),
    "car_obstacles": ("motion", 80, 566, 1057),
    "racing_line": ("motion", 500, 2505, 2507),
    "two_link_arm": ("motion", 100, 605, 408),
    "cart_pole": ("motion", 100, 505, 408),
    "tank_transition": ("processes", 100, 902, 802),
    "stiff_batch": ("processes", 100, 1303, 1302),
    "fed_batch": ("processes", 50, 855, 804),
    "binary_column": ("processes", 40, 5232, 5192),
    "tank_cascade": ("processes", 10, 30, 11),
    "reformer_equilibrium": ("processes", 200, 1000, 800),
    "robertson_fit": ("estimation", 60, 726, 723),
    "predator_prey_fit": ("estimation", 400, 806, 800),
    "epidemic_fit": ("estimation", 180, 723, 542),
    "beacon_mapping": ("estimation", 400, 2015, 1203),
    "radiating_plate": ("fields", 50, 5000, 2500),
    "burgers_control": ("fields", 70, 9800, 4900),
    "aquifer_inversion": ("fields", 30, 1924, 900),
    "power_flow": ("networks", 1000, 2400, 4873),
    "feeder_storage": ("networks", 40, 4330, 4090),
    "gas_network": ("networks", 400, 997, 979),
    "hydro_cascade": ("networks", 168, 2020, 1352),
    "truss_sizing": ("design", 20, 263, 364),
    "stepped_beam": ("design", 500, 1000, 1001),
    "mooring_line": ("design", 100, 202, 204),
    "cable_bundle": ("design", 30, 61, 465),
    "fund_rebalancing": ("design", 500, 1008, 510),
    "robust_reactor": ("predictive", 30, 2710, 2448),
    "four_tanks": ("predictive", 15, 222, 192),
    "office_cooling": ("predictive", 24, 1200, 1200),
    "flash_train": ("flowsheets", 6, 72, 72),
    "recycle_loop": ("flowsheets", 5, 33, 33),
    "steady_column": ("flowsheets", 30, 210, 210),
    "canal_priorities": ("degenerate", 96, 578, 675),
    "arm_tracking": ("degenerate", 60, 476, 1192),
    "overflowing_tank": ("degenerate", 100, 301, 201),
}
# Below this, some models lose a part, such as the inside of a grid.
SMALLEST = 5


@dataclass(frozen=True)
class Entry:
    """The model `name` at size N. n and m are None for a size that the suite does not list."""

    name: str
    size: int
    n: int | None = None
    m: int | None = None
    kind = "constrained"

    @property
    def label(self) -> str:
        return f"{self.name}[N={self.size}]"

    def build(self) -> Nlp:
        """The expressions and data for `nlpsol`, without any derivative."""
        module = importlib.import_module(f"{__name__}.{MODELS[self.name][0]}")
        return getattr(module, self.name)(self.size)

    def load(self, backend: str = "builtin") -> Problem:
        """These problems are the same under every CUTEst back end."""
        import ancg_casadi

        nlp, data = self.build()
        arguments: dict[str, Any] = nlp | data
        return ancg_casadi.problem(**arguments, name=self.label)


def entry(name: str, params: Mapping[str, Any] | None = None) -> Entry:
    """The model with this name, at the size `params["N"]` or its default one."""
    if name not in MODELS:
        raise unknown("engineering model", name, MODELS)
    _, default, n, m = MODELS[name]
    size = default
    for key, size in (params or {}).items():
        if key != "N":
            raise ValueError(f"{name} has only the parameter N, not {key}")
        if not isinstance(size, int) or size < SMALLEST:
            raise ValueError(f"N must be a whole number of at least {SMALLEST}, not {size!r}")
    return Entry(name, size, n, m) if size == default else Entry(name, size)


def suite() -> list[Entry]:
    return [entry(name) for name in MODELS]
