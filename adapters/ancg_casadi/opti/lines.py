"""The lines of the script that made an Opti stack's rows and variables."""

from __future__ import annotations

import linecache
import re
from functools import partial

import casadi as ca

from ancg_bridge import Problem

from ..solving.program import Names


def label(part: str, stack: ca.OptiAdvanced, i: int) -> str:
    describe = stack.x_describe if part == "x" else stack.g_describe
    place = re.search(r"([^/\\\s]+:\d+)( in |$)", describe(i), re.MULTILINE)
    return f"opti.{part}[{i}]" + (f" from {place[1]}" if place else "")


def source(stack: ca.OptiAdvanced, i: int) -> str:
    """The line of the script that made row i."""
    place = re.search(r"(?:called from|defined at) (.+?):(\d+)( in |$)", stack.g_describe(i), re.M)
    return linecache.getline(place[1], int(place[2])).strip() if place else ""


def name_after(stack: ca.OptiAdvanced, problem: Problem) -> None:
    """For a problem that has the stack's x and g."""
    problem.variable_names = Names(partial(label, "x", stack), range(problem.n))
    if problem.constraints:
        problem.constraints.names = Names(partial(label, "g", stack), range(problem.m))
