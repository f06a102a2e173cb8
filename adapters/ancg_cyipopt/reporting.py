"""cyipopt's constants, and the way in which it reports faults."""

from __future__ import annotations

import logging

# The release of IPOPT whose calls and options are understood.
IPOPT_VERSION = (3, 14, 19)
INF = 10**19
LOGGER = logging.getLogger("cyipopt")

# IPOPT's ApplicationReturnStatus.
SOLVED, ACCEPTABLE = 0, 1
INVALID_PROBLEM, INVALID_OPTION, INVALID_NUMBER, UNRECOVERABLE = -11, -12, -13, -100
CODES = {
    "converged": SOLVED,
    "infeasible": 2,
    "no_progress": 3,
    "unbounded": 4,
    "stopped": 5,
    "max_iter": -1,
    # PyNumero knows no message for IPOPT's other code, that of wall time.
    "max_time": -4,
    "not_finite": INVALID_NUMBER,
}
# These bytes are part of the interface: PyNumero finds the status by looking them up.
STATUS_MESSAGES = {
    0: b"Algorithm terminated successfully at a locally optimal point, satisfying the convergence "
    b"tolerances (can be specified by options).",
    1: b'Algorithm stopped at a point that was converged, not to "desired" tolerances, but to '
    b'"acceptable" tolerances (see the acceptable-... options).',
    2: b"Algorithm converged to a point of local infeasibility. Problem may be infeasible.",
    3: b"Algorithm proceeds with very little progress.",
    4: b"It seems that the iterates diverge.",
    5: b"The user call-back function intermediate_callback (see Section 3.3.4 in the "
    b"documentation) returned false, i.e., the user code requested a premature termination of the "
    b"optimization.",
    -1: b"Maximum number of iterations exceeded (can be specified by an option).",
    -4: b"Maximum CPU time exceeded.",
    -11: b"Invalid problem definition.",
    -12: b"Invalid option encountered.",
    -13: b"Algorithm received an invalid number (such as NaN or Inf) from the NLP; see also option "
    b"check_derivatives_for_naninf.",
    -100: b"Some uncaught Ipopt exception encountered.",
}


class CyIpoptEvaluationError(ArithmeticError):
    """Raise it in a callback where the model is not defined. The step is then shortened."""


class Abort(BaseException):
    """Carries an exception past the solver, which would take some for a point to step back from."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Malformed(BaseException):
    """Crossed bounds or a bad sparse derivative. For these cyipopt returns a status."""

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


def set_logging_level(level: int | None = None) -> None:
    """Of the logger "cyipopt", which gets the reason for a malformed problem as an error."""
    LOGGER.setLevel(level or logging.NOTSET)
