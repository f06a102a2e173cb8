"""A share of the benchmarks of closed loops and of verdicts, against IPOPT."""

import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"
LOOPS, VERDICTS = (runpy.run_path(str(FOLDER / f"{n}.py")) for n in ("closed_loops", "verdicts"))
SMALL = {
    name: (verdict, build)
    for verdict, models in VERDICTS["MODELS"].items()
    for name, build in models.items()
    if "_" not in name and not name.endswith(("00", "cone", "cylinder"))
}


@pytest.mark.parametrize("start", LOOPS["STARTS"])
@pytest.mark.parametrize(
    "name",
    [
        "tank at rest",
        "tank, zero bounds",
        "tank, below empty",
        "room, soft squares",
        "car at a stop line",
        "empty battery",
        "vessel, valve shut",
    ],
)
def test_a_closed_loop_fails_no_step_and_takes_no_more_iterations_than_ipopt(name, start):
    failed, iterations, _, ipopts = LOOPS["run"](LOOPS["PLANTS"][name], start)
    assert not failed and iterations <= ipopts


@pytest.mark.parametrize("name", SMALL)
def test_the_verdict_is_right_and_comes_soon(name):
    verdict, build = SMALL[name]
    status, iterations, _, ipopts = VERDICTS["endings"](*build())
    assert status == verdict and iterations <= max(100, 5 * ipopts)


def test_few_models_with_a_feasible_point_are_called_infeasible():
    rows = [VERDICTS["endings"](*VERDICTS["planted"](seed)) for seed in range(100)]
    ours, ipopts = (sum(row[k] == VERDICTS["INFEASIBLE"] for row in rows) for k in (0, 2))
    assert ours <= 2 < ipopts
