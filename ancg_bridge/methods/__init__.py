"""The methods, by the names that users type."""

from functools import partial

from ..released import submodule
from .base import Method
from .paper.acrn import Acrn
from .paper.ancg import Ancg
from .paper.ancg_holder import AncgHolder
from .paper.hncg import Hncg
from .plus import AncgPlus

METHODS: dict[str, type[Method]] = {
    "ancg-plus": AncgPlus,
    "ancg": Ancg,
    "ancg-holder": AncgHolder,
    "hncg": Hncg,
    "acrn": Acrn,
}

__getattr__ = partial(submodule, __name__)
