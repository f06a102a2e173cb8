"""`ancg compile`."""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> int:
    from ancg_bridge.precompile import fill_cache
    from ancg_casadi import precompile

    precompile.fill_cache()
    print(f"The compiled solver is in {fill_cache()}")
    return 0
