"""The assignments on an AMPL solver's command line and in its environment."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

# A later one wins, and the command line wins over all.
VARIABLES = ("ipopt_options", "ancg_options", "ancg-ampl_options")
_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
_ASSIGNMENT = re.compile(
    r"""\s*([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s"'=]+)(?!\S))"""
)
# Pyomo passes a path with spaces as one argument, with no quotes.
_PATH = re.compile(r"""(\w+_(?:file|name))=([^"'].*)""")


def _assignments(text: str, source: str) -> dict[str, str]:
    found, at = {}, 0
    while text[at:].strip():
        if (match := _ASSIGNMENT.match(text, at)) is None:
            raise ValueError(f"{text[at:].strip()!r} in {source} does not start with name=value")
        name = match[1].lower()
        found[_ALIASES.get(name, name)], at = match[match.lastindex or 0], match.end()
    return found


def given(words: Sequence[str], environment: Mapping[str, str]) -> dict[str, str]:
    """Each is written `name=value` or `name value`, and a value may be in quotes."""
    found: dict[str, str] = {}
    for variable in VARIABLES:
        found |= _assignments(environment.get(variable, ""), f"${variable}")
    quoted = [f'{m[1]}="{m[2]}"' if (m := _PATH.fullmatch(word)) else word for word in words]
    return found | _assignments(" ".join(quoted), "the command line")
