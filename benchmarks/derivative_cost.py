"""The cost of one Jacobian and one Hessian, ours over that of those which CasADi gives IPOPT.

The times are each solver's own statistics of a second solve, so building is left out.
"""

import statistics
from functools import partial

from control_scale import FORMS, model
from models import ipopt, models, ours

PARTS = {"Jacobian": "nlp_jac_g", "Hessian": "nlp_hess_l"}
LARGE, CONTROL_VARIABLES, TIME_LIMIT = 1000, 100_000, 60.0


def seconds_per_call(make, nlp, data):
    solver = make(nlp, TIME_LIMIT)
    solver(**data)
    solver(**data)
    stats = solver.stats()
    return [stats[f"t_wall_{part}"] / stats[f"n_call_{part}"] for part in PARTS.values()]


def main():
    chosen = models("engineering") | {f: partial(model, f, CONTROL_VARIABLES) for f in FORMS}
    print(f"| model | variables | {' | '.join(PARTS)} |\n|---|--:|--:|--:|")
    rows = []
    for name, build in chosen.items():
        nlp, data = build()
        if nlp["x"].numel() < LARGE or not nlp["g"].numel():
            continue
        mine, theirs = (seconds_per_call(make, nlp, data) for make in (ours, ipopt))
        rows.append([a / b for a, b in zip(mine, theirs, strict=True)])
        print(f"| {name} | {nlp['x'].numel()} | {rows[-1][0]:.2f} | {rows[-1][1]:.2f} |")
    means = (f"{statistics.geometric_mean(column):.2f}" for column in zip(*rows, strict=True))
    print(f"| geometric mean of {len(rows)} | | {' | '.join(means)} |")


if __name__ == "__main__":
    main()
