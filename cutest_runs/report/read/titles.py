"""What a column's title says that it holds."""

from __future__ import annotations

import re
from collections import Counter

# Where a file has several names for one column, the earliest here is used.
NAMES = {
    "problem": "problem problemname prob instance instancename name model testcase case",
    "solver": "solver solvername method algorithm algo alg optimizer optimiser",
    "run": "run repeat repetition rep replicate replication trial seed",
    "solved": "solved success converged ok",
    "status": "status exitstatus returnstatus termination exitflag exit flag result outcome stat",
    "n": "n nvar nvars dim dimension size variables vars var numvars nvariables nx cols columns",
    "m": "m ncon ncons constraints cons con constr numcons nconstraints rows",
    "fun": "fun f fval obj objective objectivevalue objval",
    "violation": "violation viol constrviolation infeasibility primalfeas",
    "time": "time seconds runtime walltime elapsed elapsedtime solvetime cputime cpu secs t sec",
    "cost": "cost",
    "nfev": "nfev nf fevals nevalobj funccount evaluations evals feval nfevals",
    "njev": "njev ngev ng gevals nevalgrad geval",
    "nhev": "nhev nevalhess",
    "nhvp": "nhvp hvp hvps nevalhprod products",
    "nit": "nit iter iters niter iterations it its iteration",
}
ROLES = {name: role for role, names in NAMES.items() for name in names.split()}
SECONDS = {"": 1, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "min": 60}
_OTHER_UNITS = ("ns", "\u00b5s", "\u03bcs", "msec", "minutes", "h", "hours", "days")
_UNIT = re.compile(rf"\s*[(\[](.*)[)\]]$|[ _/]({'|'.join(filter(None, SECONDS))})$")


def name_and_unit(title: str) -> tuple[str, str]:
    title = title.lower()
    unit = _UNIT.search(title)
    name = re.sub(r"[\W_]", "", title[: unit.start()] if unit else title)
    return name, (unit[1] or unit[2] or "") if unit else ""


def roles_of(header: list[str]) -> dict[str, int]:
    """The position of each column that a title names outright."""
    titles = [title.lower() for title in header if title]
    if repeated := [title for title, count in Counter(titles).items() if count > 1]:
        raise ValueError(f"the header has the column {repeated[0]!r} more than once")
    names = [name_and_unit(title)[0] for title in header]
    return {
        role: found[0]
        for role, known in NAMES.items()
        if (found := [names.index(name) for name in known.split() if name in names])
    }


def seconds_per_unit(title: str, strict: bool) -> float:
    """strict: whatever stands in brackets must be a unit, and not a solver's name or version."""
    unit = name_and_unit(title)[1]
    if unit not in SECONDS and (strict or unit in _OTHER_UNITS):
        raise ValueError(f"the unit of {title!r} is not s, ms, us or min")
    return SECONDS.get(unit, 1)
