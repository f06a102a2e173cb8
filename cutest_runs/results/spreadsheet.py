"""Write CSV files whose text stays text when a spreadsheet opens them."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# Leading apostrophes are part of the match, so that `unescape` is an exact inverse.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r\n]")


def escape(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would evaluate. Numbers are left alone."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(text: str) -> str:
    """The text that `write_csv` was given for this cell."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write `table` without its index, in UTF-8. A failure leaves any earlier file whole."""
    safe = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufc":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(escape).array)
    header = [escape(str(name)) for name in table.columns]
    # CRLF, because the csv module quotes only the line breaks that the terminator contains.
    replace_text(Path(path), safe.to_csv(index=False, header=header, lineterminator="\r\n"))


def replace_text(path: Path, text: str) -> None:
    """Give `path` new contents in one step, so that a crash or a full disk cannot cut it short."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
