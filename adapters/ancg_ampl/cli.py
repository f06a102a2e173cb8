"""`ancg-ampl`. Clients ask for its version before they solve, so that needs no heavy import."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from . import keywords

_USAGE = f"""\
usage: ancg-ampl [-s] [-e] STUB [-AMPL] [name=value ...]

Solves the model in STUB.nl. Options also come from {", ".join(keywords.VARIABLES)}
in the environment, and from the file ipopt.opt.

  -AMPL, -s  write STUB.sol
  -e         do not echo the options
  -=         list the options
  -v         show the version
  -?         show this help"""
_FLAGS = ("-AMPL", "-s", "-e", "--")
# The parts of `wantsol`.
_WRITE, _SHOW_X, _SHOW_DUALS, _NO_MESSAGE = 1, 2, 4, 8


def _name() -> str:
    from importlib import metadata

    return f"ancg-ampl {metadata.version('ancg-bridge')}"


def _solve(stub: str, words: Sequence[str], flags: set[str]) -> None:
    path = Path(stub)
    if Path(f"{stub}.nl").is_file() or path.suffix.lower() != ".nl":
        path = Path(f"{stub}.nl")
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    given = keywords.given(words, os.environ)

    from . import nl, options, sol, solving

    chosen = options.read(given)
    if given and "-e" not in flags:
        print(*(f"{name}={value}" for name, value in given.items()), sep="\n")
    if chosen.ignored:
        print(f"ancg-ampl ignores these options of IPOPT: {', '.join(chosen.ignored)}")
    model = nl.parse(path)
    notes = []
    if count := model.header.integers:
        notes.append(f"Warning: {count} integer variable{'s are' if count > 1 else ' is'} relaxed.")
        print(notes[0], file=sys.stderr)
    solve = solving.Solve(model, chosen, path)
    # Imports and reading make many objects and no garbage, but a long solve may make some.
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
    answer, result = solve.run()
    answer = answer._replace(message="\n".join([f"ancg-ampl: {answer.message}", *notes]))
    if flags & {"-AMPL", "-s"} or chosen.wantsol & _WRITE:
        path.with_suffix(".sol").write_bytes(sol.encode(answer, model.header))
    if result is not None and (chosen.settings.solve["verbose"] or chosen.settings.print_message):
        print(solve.summary(result), end="")
    if "-AMPL" in flags:
        return
    if not chosen.wantsol & _NO_MESSAGE:
        print(f"\n{answer.message}")
    for part, owner, heading, values in (
        (_SHOW_X, nl.VARIABLES, "variable value", answer.x),
        (_SHOW_DUALS, nl.CONSTRAINTS, "constraint dual", answer.duals),
    ):
        if chosen.wantsol & part:
            rows = (f"{solve.labels[owner](i)} {v!r}" for i, v in enumerate(values.tolist()))
            print("", heading, *rows, sep="\n")


def main(arguments: Sequence[str]) -> int:
    """The exit code is 0 whenever there is an answer, even that the model is infeasible."""
    flags = {word for word in arguments if word in _FLAGS}
    words = [word for word in arguments if word not in _FLAGS]
    first = words[0] if words else ""
    if first == "-v":
        print(_name())
    elif first == "--version":  # Pyomo's ipopt_v2 refuses a program that starts this otherwise.
        print(f"Ipopt 3.14 interface of {_name()}, which is another solver")
    elif first in ("-?", "-h", "--help"):
        print(_USAGE)
    elif first == "-=":
        from .options import names

        print(*names(), sep="\n")
    elif not first or (first.startswith("-") and "--" not in flags):
        print(f"ancg-ampl: unknown flag {first}\n" * bool(first) + _USAGE, file=sys.stderr)
        return 1
    else:
        try:
            _solve(first, words[1:], flags)
        except (OSError, ValueError) as error:
            print(f"ancg-ampl: {error}", file=sys.stderr)
            return 1
    return 0


def run() -> None:
    """A process that makes one solve need not collect as it starts, nor free as it ends."""
    gc.disable()
    code = main(sys.argv[1:])
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)
