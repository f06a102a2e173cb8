"""`ancg solve`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", help="a CUTEst label such as 'ARWHEAD[N=1000]', or a model file")
    add("--method", default="ancg-plus", help="such as ancg or 'ancg-holder[nu=0.5]'")
    add("--gtol", type=float, metavar="TOL", help="by default, the method's own test")
    add("--max-iter", type=int, default=10_000, metavar="N", help="default %(default)s")
    add("--time-limit", type=float, metavar="SECONDS", help="by default there is none")
    add("--backend", default="builtin", choices=["builtin", "pycutest"])
    add("--check-derivatives", action="store_true", help="compare with finite differences first")
    add("--diagnose", action="store_true", help="say what is wrong with the model, if anything")
    add("--save", type=Path, metavar="FILE", help="write the point there, one number a line")
    add("--quiet", action="store_true", help="leave out the iteration log")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    import ancg_bridge

    from .. import labels
    from ..problems import cases
    from ..user_code import explain

    method, options = labels.parse(args.method)
    if args.save and (args.save.is_dir() or not args.save.parent.is_dir()):
        raise ValueError(f"cannot save to {args.save}: it must be a file in a folder that exists")
    case = cases.named(args.problem, args.backend, Path.cwd())
    try:
        problem = case.load(args.backend)
    except Exception as error:
        raise ValueError(f"cannot load {case.label}: {explain(error)}") from None
    print(f"{case.label}: {problem.n} variables, {problem.m} constraints")
    if args.check_derivatives:
        print(report := ancg_bridge.check_derivatives(problem))
        if not report.ok:
            return 1
    limits: dict[str, Any] = {
        "gtol": args.gtol,
        "max_iter": args.max_iter,
        "max_time": args.time_limit,
        "verbose": not args.quiet,
        "log_diagnosis": not args.diagnose,
    }
    result = ancg_bridge.solve(problem, method, **(limits | options))
    if args.quiet:
        print(result.message)
    shown = np.array2string(result.x, precision=8, threshold=_SHOWN, max_line_width=100)
    print(f"f = {result.fun:.12g}\nx = {shown}")
    print(
        f"{result.nit} iterations, {result.nfev} values of f, {result.njev} gradients, "
        f"{result.nhev} Hessians, {result.nhvp} Hessian products"
    )
    if args.save:
        np.savetxt(args.save, result.x, fmt="%.17g")
    if args.diagnose and result.status != "interrupted":
        print(result.diagnose())
    return 130 if result.status == "interrupted" else int(not result.success)
