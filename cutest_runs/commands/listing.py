"""`ancg list`."""

from __future__ import annotations

import argparse
import fnmatch
import sys
from collections.abc import Sequence
from pathlib import Path

from ..execution import selection
from ..settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("pattern", nargs="?", help="part of a name, or a name with wildcards such as 'HS1?'")
    add("--suite", help="only the problems of this suite")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--names", action="store_true", help="print one line that --problems takes")
    instead("--suites", action="store_true", help="list the suites instead")
    instead("--solvers", action="store_true", help="list the solvers instead")
    selection.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.suites:
        _print(("suite", "problems", "contents"), _suites())
    elif args.solvers:
        _print(("solver", "takes", "note"), _solvers())
    elif not (rows := _problems(args)):
        print("No problem passes these filters.", file=sys.stderr)
        return 1
    elif args.names:
        print(",".join(row[0] for row in rows))
    else:
        header = ("problem", "n", "m", "kind", "classification")[: 5 if args.classification else 4]
        _print(header, [row[: len(header)] for row in rows])
    return 0


def _problems(args: argparse.Namespace) -> list[tuple]:
    import ancg_cutest

    from ..problems import cases

    wanted = selection.Filter(**{key: getattr(args, key) for key in selection.KEYS})
    if args.suite:
        found = cases.suite(args.suite, Path.cwd())
    else:
        found = [cases.named(entry, "builtin", Path()) for entry in ancg_cutest.select()]
    pattern = (args.pattern or "").upper()
    if not set("*?") & set(pattern):
        pattern = f"*{pattern}*"
    named = [
        case
        for case in found
        if fnmatch.fnmatchcase(case.label.upper().partition("[")[0], pattern)
        or case.label.upper() == (args.pattern or "").upper()
    ]
    return [
        (case.label, case.n, case.m, case.kind, case.classification)
        for case in wanted.apply(named, Settings())
    ]


def _suites() -> list[tuple]:
    from ..problems import cases

    return [(name, len(cases.suite(name, Path.cwd())), text) for name, text in cases.SUITES.items()]


def _solvers() -> list[tuple]:
    from ..solvers.registry import BUILTINS, DEFAULTS, registered

    rows = []
    for name, builtin in BUILTINS.items():
        default = [kind for kind, names in DEFAULTS.items() if name in names]
        note = f"a default for {', '.join(default)}" if default else ""
        missing = f"needs {builtin.needs}"
        rows.append((name, ", ".join(builtin.kinds), note if builtin.installed else missing))
    return rows + [(name, "", f"from {where}") for name, where in registered().items()]


def _print(header: Sequence[str], rows: Sequence[tuple]) -> None:
    """Plain columns, so that grep and awk can read them."""
    table = [header, *(["" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    align = [str.rjust if isinstance(cell, int) else str.ljust for cell in rows[0]]
    for row in table:
        cells = (pad(cell, width) for pad, cell, width in zip(align, row, widths, strict=True))
        print("  ".join(cells).rstrip())
