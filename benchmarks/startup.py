"""The wall time of a whole process that solves the README's example, beside IPOPT's.

A first run has an empty cache of compiled code. The processes take turns, and times are medians.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from time import perf_counter

CACHES, TURNS = 3, 5
EXAMPLE = """
import casadi as ca
import {module} as maker

x = ca.SX.sym("x", 2)
nlp = dict(x=x, f=(1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, g=ca.sumsqr(x))
solver = maker.nlpsol("S", "{name}", nlp)
solver(x0=[-1.2, 1], lbx=-2, ubx=2, ubg=1)
assert solver.stats()["success"]
"""
OURS = EXAMPLE.format(module="ancg_casadi", name="ancg-plus")
IPOPT = EXAMPLE.format(module="casadi", name="ipopt")


def seconds(program, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    started = perf_counter()
    subprocess.run(
        [sys.executable, "-c", program], env=environment, check=True, capture_output=True
    )
    return perf_counter() - started


def main():
    first, later, ipopt = [], [], []
    for _ in range(CACHES):
        with tempfile.TemporaryDirectory() as cache:
            first.append(seconds(OURS, cache))
            for _ in range(TURNS):
                ipopt.append(seconds(IPOPT, cache))
                later.append(seconds(OURS, cache))
    print("| process | seconds | over IPOPT's |\n|---|--:|--:|")
    for label, times in (("IPOPT", ipopt), ("ours, first run", first), ("ours, later", later)):
        median = statistics.median(times)
        print(f"| {label} | {median:.2f} | {median / statistics.median(ipopt):.1f} |")


if __name__ == "__main__":
    main()
