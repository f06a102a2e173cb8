"""Where S2MPJ's translation departs from the SIF file, and how it is put right on loading.

Each repair does nothing to a translation that is already right. `python -m ancg_cutest.reference`
checks the results against Fortran CUTEst, but for 3PK and HS88 to HS91, which have tests.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Raise this with any change to a repair, so that the cache builds these problems again.
REVISION = 1


class Repair(NamedTuple):
    """`edit` changes the source before it runs, and `amend` the instance that it makes."""

    fault: str
    edit: Callable[[str], str] = str
    amend: Callable[[Any], None] = lambda problem: None


def _substitution(pattern: str, replacement: str) -> Callable[[str], str]:
    return lambda source: re.sub(pattern, replacement, source, flags=re.MULTILINE)


def _ranges(side: str, values: dict[str, float]) -> Repair:
    """`values` is by patterns of constraints' names, of which the last to match counts."""

    def amend(problem: Any) -> None:
        for pattern, value in values.items():
            rows = [bool(re.fullmatch(pattern, name)) for name in problem.cnames]
            getattr(problem, side)[rows] = value

    return Repair("the RANGES section is ignored", amend=amend)


def _group_from_index(prefix: str, index: str) -> Repair:
    """After each assignment to `index` among the group uses, look the group up again."""
    look_up = _substitution(
        rf"^( +)v_\['{index}'\] = .*$",
        rf"\g<0>\n\1ig = ig_.get('{prefix}' + str(int(v_['{index}'])), ig)",
    )

    def edit(source: str) -> str:
        before, heading, after = source.partition(" GROUP USES ")
        return before + heading + look_up(after)

    return Repair("elements go to the previous group when only its index changes", edit)


def _variables(count: int) -> Repair:
    return Repair(
        "it has the six variables of HS92", _substitution(r"(v_\['N'\] =) 6$", rf"\1 {count}")
    )


def _square_all_groups(problem: Any) -> None:
    problem.grftype = ["gSQUARE"] * len(problem.objgrps)


def _minus_infinity_to_zero(problem: Any) -> None:
    problem.xupper[np.isin(problem.xnames, ["Y11", "Y22"])] = 0.0


def _free_below_zero(problem: Any) -> None:
    problem.xlower[(problem.xlower == 0) & (problem.xupper == 0)] = -np.inf


_FIRST_TYPE_COUNTS = Repair(
    "a group that is named twice takes its last type, not its first",
    _substitution(
        r"^( +)(gtype = arrset\(gtype,ig,'..'\))", r"\1if ig >= len(gtype) or not gtype[ig]: \2"
    ),
)
_DIAGONAL_ONCE = Repair(
    "the diagonal of the quadratic term is doubled",
    _substitution(
        r"^( +)self\.H = csr_matrix\(\(valH,",
        r"\1valH = list((entries := dict(zip(zip(irH, icH), valH))).values())\n"
        r"\1irH, icH = zip(*entries)\n\g<0>",
    ),
)

REPAIRS = {
    "3PK": Repair("the default group type is lost", amend=_square_all_groups),
    "ACOPR14": _ranges("cupper", {r"VM\d+": 0.24}),
    "ACOPR30": _ranges("cupper", {r"VM\d+": 0.2, "VM(2|13|22|23|27)": 0.3075}),
    "FERRISDC": _DIAGONAL_ONCE,
    "HAIFAS": _group_from_index("G", "J"),
    **{f"HS{86 + count}": _variables(count) for count in (2, 3, 4, 5)},
    **dict.fromkeys(("HS101", "HS102", "HS103"), _ranges("clower", {"CONSTR5": -2900.0})),
    **dict.fromkeys(("LUKVLE2", "LUKVLI2", "PDE1", "PDE2"), _FIRST_TYPE_COUNTS),
    "MATRIX2": Repair("MI leaves the upper bound infinite, not 0", amend=_minus_infinity_to_zero),
    "TARGUS": Repair("UP 0 leaves the lower bound 0, not infinite", amend=_free_below_zero),
    "TAX13322": _group_from_index("I", "L"),
}
NONE = Repair("")
