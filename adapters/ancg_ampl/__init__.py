"""AMPL's file formats, and `ancg-ampl`, a solver that reads and writes them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from os import PathLike

    from ancg_bridge import Problem

__all__ = ["problem"]


def problem(path: str | PathLike[str]) -> Problem:
    """The model in an .nl file. The first objective counts, and a maximum is negated."""
    # `ancg-ampl -v` must not wait for these.
    import ancg_casadi

    from . import nl

    return ancg_casadi.problem(**nl.read(Path(path)), name=Path(path).stem)
