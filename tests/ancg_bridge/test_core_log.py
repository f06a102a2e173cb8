"""The iteration log and the convergence plot."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ancg_bridge import Constraints, Iteration, Problem, log, solve
from ancg_bridge.result import Barrier


def on_a_circle(**keywords):
    circle = Constraints(lambda x: [x @ x], 1, 1, lambda x: [2 * x])
    return solve(Problem(np.sum, [2.0, 0.5], np.ones_like, constraints=circle), **keywords)


def test_an_interior_iteration_has_ipopts_columns(capsys):
    row = Iteration(25, 1.5, 2e-3, 0.25, 9, 9, 0, "newton", 0.5, 1e-4, 3e-2)
    log.print_iteration(row, True, Barrier(mu=1e-6, step_norm=7.0, dual_step_size=0.9, trials=2))
    heading, line = capsys.readouterr().out.splitlines()
    cells = zip(heading.split()[:-1], map(float, line.split()[:-1]), strict=True)
    assert dict(cells) == {
        "iter": 25, "objective": 1.5, "inf_pr": 3e-2, "inf_du": 2e-3, "lg(mu)": -6, "||d||": 7,
        "lg(rg)": -4, "alpha_du": 0.9, "alpha_pr": 0.5, "ls": 2, "seconds": 0.25,
    }  # fmt: skip


def test_the_table_is_what_verbose_prints(capsys):
    assert log.table(on_a_circle(verbose=True)) == capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_the_plot_shows_the_history(tmp_path):
    result = on_a_circle()
    top, bottom = result.plot(tmp_path / "plot.png").axes
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert_allclose(top.lines[0].get_ydata(), [row.fun for row in result.history])
    lines = {line.get_label(): np.nan_to_num(line.get_ydata()) for line in bottom.lines}
    assert_allclose(lines["constraint violation"], [row.violation for row in result.history])
    undefined = solve(Problem(lambda x: np.nan, [0.0]))
    assert "not_finite" in undefined.plot(tmp_path / "empty.svg").axes[0].get_title()
