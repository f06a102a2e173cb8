"""A short re-solve as one call of compiled code, from the first evaluation to the verdict.

It covers the plainest course only: one run of the interior method, in the user's units, ends at a
point that passes the test, and no row of the table asks for more. On anything else it gives up,
and the driver solves from the start. So the result is the driver's either way.
"""

from .route import Direct

__all__ = ["Direct"]
