"""Matrices, factors, CG and Lanczos. Nothing here knows of optimisation."""

import gc

# Numba's import makes many objects and no garbage. Collecting meanwhile only slows it.
_collecting = gc.isenabled()
gc.disable()
try:
    import numba  # noqa: F401
finally:
    if _collecting:
        gc.enable()
