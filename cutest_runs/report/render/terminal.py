"""The summary that commands print."""

from __future__ import annotations

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..compare.comparison import Comparison
from ..text import one_line
from . import tables


@contextmanager
def any_letters() -> Iterator[None]:
    """Print names whatever the locale. An ASCII one is nearly always just an unset one."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or stream.encoding.lower().startswith("utf"):
        yield
        return
    encoding, errors = stream.encoding, stream.errors
    if codecs.lookup(encoding).name == "ascii":
        stream.reconfigure(encoding="utf-8", errors="surrogateescape")
    else:
        stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(encoding=encoding, errors=errors)


def print_table(content: tables.Table) -> None:
    """A narrow terminal wraps the cells, and a pipe gets whole lines. Nothing is cut off."""
    console = Console()
    rule = box.SIMPLE_HEAD.substitute(console.options)
    table = Table(box=rule, pad_edge=False, collapse_padding=True)
    for i, title in enumerate(content.header):
        table.add_column(Text(title), justify="right" if i else "left", overflow="fold")
    for row in content.rows:
        table.add_row(*(Text(one_line(cell)) for cell in row))
    console = console if console.is_terminal else Console(width=1000)
    with any_letters():
        console.print(table)


def print_comparison(comparison: Comparison) -> None:
    table = tables.summary(comparison, comparison.main)
    print_table(table)
    with any_letters():
        for note in (*table.notes, *comparison.notes, *comparison.main.notes):
            print(one_line(note))
