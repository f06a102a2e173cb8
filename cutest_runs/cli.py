"""The `ancg` command."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

# Each module has `add_arguments(parser)` and `run(args)`, and only the chosen one is imported.
_COMMANDS = {
    "run": ("commands.run", "run solvers on suites of problems, and report the results"),
    "solve": ("commands.solve", "solve one CUTEst problem or model file, showing each iteration"),
    "python": ("commands.python", "run a CasADi or Pyomo script with ancg in IPOPT's place"),
    "list": ("commands.listing", "list problems, suites or solvers"),
    "report": ("report.command", "make profiles and tables from a results folder or CSV files"),
    "paper": ("paper.command", "reproduce the experiments of the ANCG paper"),
    "compile": ("commands.compile", "compile the solver now, as for a container image"),
    "doctor": ("commands.doctor", "check the installation"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 for success, 1 for a failed solve or check, 2 for bad input, 130 for Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="ancg", description="Solve and benchmark smooth optimisation problems."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    try:
        for name, (module, summary) in _COMMANDS.items():
            subparser = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                command = importlib.import_module(f".{module}", __package__)
                command.add_arguments(subparser)
                subparser.set_defaults(owns_process=argv is None)
                # A script's own arguments must stay in their order, and apart from ours.
                parse = (
                    subparser.parse_args if name == "python" else subparser.parse_intermixed_args
                )
                code = command.run(parse(words[1:]))
                if not sys.stdout.closed:
                    sys.stdout.flush()
                return code
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # As in `ancg list | head`. Python would complain once more when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        print(f"ancg: error: {error}", file=sys.stderr)
        return 2
    if parser.parse_args(words).version:
        from importlib.metadata import version

        print(f"ancg-bridge {version('ancg-bridge')}")
    else:
        parser.print_help()
    return 0
