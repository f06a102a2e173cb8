"""Numba: its decorators, cache, records and hooks. Nothing else touches its internals."""

import gc

# Numba's import makes many objects and no garbage. Collecting meanwhile only slows it.
_collecting = gc.isenabled()
gc.disable()
try:
    import numba
finally:
    if _collecting:
        gc.enable()

if numba.config.DISABLE_JIT:
    raise ImportError("ancg-bridge needs Numba's compiler: unset NUMBA_DISABLE_JIT to use it")
