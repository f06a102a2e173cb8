"""`ancg python`."""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import ExitStack
from pathlib import Path

from ..scripts.comparison import Comparison
from ..scripts.diagnosing import Diagnoser
from ..scripts.redirecting import redirect
from ..scripts.running import interpreter_restored, run_main
from ..scripts.saving import Saver

# A control loop solves one model thousands of times, and each file holds the whole model.
_SAVE_LIMIT = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s [--compare] [--diagnose] [--save DIR] [--save-limit N] [-m] SCRIPT [ARGS ...]"
    )
    add = parser.add_argument
    add("--compare", action="store_true", help="solve with IPOPT too, and end with a table of both")
    add("--diagnose", action="store_true", help="say what is wrong with each model, if anything")
    add("--save", type=Path, metavar="DIR", help="store each solve there, for `ancg run DIR`")
    add("--save-limit", type=int, default=_SAVE_LIMIT, metavar="N",
        help="the most solves to store of one model; default %(default)s")  # fmt: skip
    add("-m", dest="as_module", action="store_true", help="SCRIPT is the name of a module")
    add("command", nargs=argparse.REMAINDER, metavar="SCRIPT [ARGS ...]",
        help="everything after the script goes to the script")  # fmt: skip


def run(args: argparse.Namespace) -> int:
    command = args.command[1:] if args.command[:1] == ["--"] else args.command
    if not command:
        raise ValueError("name the script to run, as in `ancg python script.py`")
    if not (args.as_module or os.path.exists(command[0])):
        raise FileNotFoundError(f"there is no file {command[0]}")
    if args.save_limit < 1:
        raise ValueError("--save-limit must be at least 1")
    saver = comparison = None
    if args.save is not None:
        if args.save.exists() and not args.save.is_dir():
            raise ValueError(f"cannot save in {args.save}: it is not a folder")
        args.save.mkdir(parents=True, exist_ok=True)
        # The script may change the working directory.
        saver = Saver(args.save.resolve(), args.save_limit)
    if args.compare:
        comparison = Comparison()
    diagnoser = Diagnoser(sys.stdout) if args.diagnose else None

    watchers = [watcher for watcher in (diagnoser, saver, comparison) if watcher is not None]
    undo = ExitStack()
    undo.enter_context(interpreter_restored())
    redirect(undo, watchers)
    stdout, stderr, process = sys.stdout, sys.stderr, os.getpid()
    code = run_main(command[0], command[1:], args.as_module)
    if not args.owns_process:  # Otherwise the script's threads and exit handlers still need it all.
        undo.close()
    if os.getpid() == process:  # A process that the script has forked ends here too.
        if diagnoser is not None:
            print(diagnoser.summary(), file=stdout, flush=True)
        if saver is not None:
            print(saver.summary(), file=stderr)
        if comparison is not None:
            print(f"\n{comparison.summary()}", file=stdout, flush=True)
    return code
