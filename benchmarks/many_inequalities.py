"""Models with a few dozen variables and tens of thousands of inequalities, beside stock IPOPT."""

import casadi as ca
import numpy as np
from models import ipopt, isolated, load_solvers, ours
from scipy.interpolate import BSpline

TIME_LIMIT = 120.0


def model(x, f, g, x0, lbg=-np.inf, ubg=0.0):
    rows, free = np.ones(g.numel()), np.full(x.numel(), np.inf)
    data = {"x0": x0, "lbx": -free, "ubx": free, "lbg": lbg * rows, "ubg": ubg * rows}
    return {"x": x, "f": f, "g": g}, data


def chebyshev_fit(terms=49, points=25_000):
    """The polynomial whose largest error is least."""
    t, x = np.linspace(-1, 1, points), ca.MX.sym("x", terms + 1)
    error = ca.mtimes(np.polynomial.chebyshev.chebvander(t, terms - 1), x[1:]) - np.abs(t) ** 1.5
    return model(x, x[0], ca.vertcat(error - x[0], -error - x[0]), np.eye(terms + 1)[0])


def low_pass_filter(taps=30, points=30_000):
    """The least energy in the stop band, with the gain within limits in both bands."""
    w, x = np.linspace(0, np.pi, points), ca.MX.sym("x", taps)
    basis, passed, stopped = np.cos(np.outer(w, np.arange(taps))), w < 0.9, w > 1.15
    energy = ca.bilin(basis[stopped].T @ basis[stopped] / points, x, x)
    low = np.select([passed, stopped], [0.99, -0.005], -0.1)
    high = np.select([passed, stopped], [1.01, 0.005], 1.1)
    return model(x, 1e4 * energy, ca.mtimes(basis, x), np.zeros(taps), low, high)


def robot_path(knots=20, times=50_000):
    """The smoothest spline between two points that keeps clear of a disc at every time."""
    grid = np.concatenate([[0.0] * 3, np.linspace(0, 1, knots), [1.0] * 3])
    basis = ca.DM(BSpline.design_matrix(np.linspace(0, 1, times), grid, 3).toarray())
    x = ca.SX.sym("x", 2 * knots)
    controls = ca.vertcat(ca.DM([[0, 0]]), x.reshape((knots, 2)), ca.DM([[4, 0]]))
    path = ca.mtimes(ca.sparsify(basis), controls)
    clearance = 1 - (path[:, 0] - 2) ** 2 - (path[:, 1] + 0.2) ** 2
    line = np.linspace(0, 1, knots + 2)[1:-1]
    start = np.concatenate([4 * line, 1.5 * np.sin(np.pi * line)])
    return model(x, ca.sumsqr(ca.diff(controls)), clearance, start)


def main():
    load_solvers()
    print(
        "Each pair is ours / IPOPT's.\n\n| model | variables | rows | objective | iterations "
        "| built (s) | ratio | ratio with building |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    for build in (chebyshev_fit, low_pass_filter, robot_path):
        nlp, _ = build()
        a, b = (isolated(make, build, TIME_LIMIT) for make in (ours, ipopt))
        print(
            f"| {build.__name__} | {nlp['x'].numel()} | {nlp['g'].numel():,} "
            f"| {a['objective']:.5g} / {b['objective']:.5g} "
            f"| {a['iterations']} / {b['iterations']} "
            f"| {a['built']:.2f} / {b['built']:.2f} | {a['built'] / b['built']:.2f} "
            f"| {a['in_all'] / b['in_all']:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
