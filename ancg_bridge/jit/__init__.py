"""Numba: its decorators, cache, records and hooks. Nothing else touches its internals."""

import gc

# Numba's import makes many objects and no garbage. Collecting meanwhile only slows it.
_collecting = gc.isenabled()
gc.disable()
try:
    import numba  # noqa: F401
finally:
    if _collecting:
        gc.enable()
