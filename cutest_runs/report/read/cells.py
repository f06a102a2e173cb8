"""Read numbers and verdicts as other tools and spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress

_ABSENT = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "none",
    "null",
    "missing",
}
_FAILURE = re.compile(
    r"fail|err|^f$|max|limit|time.?(d.?)?out|exceed|infeas|unbound|diverg|crash|abort|stall|memory"
    r"|except|interrupt|stopped|inaccurate|unsupported|unsolved|^not?[ _-]|^dnf$|^#num!|^#div/0!"
    # Benchmark tables' codes for the limits of time and memory, and a time past the limit.
    r"|^(t|m|t/?o|tl|oom|mem|\*+|> ?[\d.,]+)$"
)
_TRUE = {"true", "t", "yes", "y", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "ja", "oui"}
_FALSE = {"false", "f", "no", "n", "0", "0.0", "0,0", "falsch", "faux", "falso", "nein", "non"}
_SUCCESS = {
    "converged",
    "solved",
    "success",
    "successful",
    "ok",
    "optimal",
    "locally_optimal",
    "locally_solved",
    "first_order",
    "solve_succeeded",
}
_GROUP_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}
# By decimal mark, with the other mark allowed between groups of three digits.
_NUMBER = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?([ed][+-]?\d+)?")
    for mark, group in _OTHER.items()
}


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-")
    return _GROUP_SPACE.sub("", text.removeprefix("'"))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that the file's numbers show, or None if they leave it open."""
    marks, commas = set(), False
    for cell in cells:
        if ("," in cell and "," not in marks) or ("." in cell and "." not in marks):
            commas |= "," in cell
            fitting = [mark for mark, form in _NUMBER.items() if form.fullmatch(_plain(cell))]
            marks.update(fitting if len(fitting) == 1 else [])
    if len(marks) == 1:
        return marks.pop()
    return None if commas or delimiter == ";" else "."


def number(cell: str, mark: str | None) -> float:
    """NaN for an empty cell, and inf for a word that means failure."""
    if cell.isdigit() or (mark and _OTHER[mark] not in cell):
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    text = _plain(cell)
    if text in _ABSENT or text == "nan":
        return math.nan
    if mark is None and _EITHER_WAY.fullmatch(text):
        raise ValueError(
            f"{cell!r} could be a decimal or thousands. Give --decimal , or --decimal ."
        )
    for decimal in mark or ".,":
        if _NUMBER[decimal].fullmatch(text) and any(map(str.isdigit, text)):
            return float(text.replace(_OTHER[decimal], "").replace(",", ".").replace("d", "e"))
    if text.lstrip("+-") in ("inf", "infinity", "\u221e") or _FAILURE.search(text):
        return math.inf
    raise ValueError(f"{cell!r} is not a number, an empty cell, 'inf' or 'fail'")


def is_word(cell: str) -> bool:
    """Neither a number in any convention, nor a way to write a failure."""
    for mark in ".,":
        with suppress(ValueError):
            number(cell, mark)
            return False
    return True


def verdict(cell: str, success: Collection[str], boolean: bool) -> bool:
    """Whether a cell says solved. If the user lists the words for `success`, only those count.

    In a status column, 0 and 1 mean opposite things to different tools, so neither is guessed.
    """
    if success:
        return cell.lower() in success
    word = _plain(cell).rstrip(".")
    # As in "converged to an infeasible point" and "no error".
    mixed = word.startswith((*_SUCCESS, "no err"))
    if word.replace(" ", "_") in _SUCCESS or (word in _TRUE and (boolean or word.isalpha())):
        return True
    if (
        word in _ABSENT
        or (_FAILURE.search(word) and not mixed)
        or (word in _FALSE and (boolean or word.isalpha()))
    ):
        return False
    raise ValueError(f"does {cell!r} mean solved? List the values that do, as in --success A,B")
