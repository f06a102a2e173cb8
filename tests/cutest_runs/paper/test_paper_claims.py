"""The paper's rates, bounds and tables, and the command that reports them."""

import numpy as np
import pandas as pd
import pytest

from ancg_bridge import solve
from cutest_runs.cli import main
from cutest_runs.paper import comparison, families, solves, theory

ORDERS = {"ancg-holder": [6 / 5, 4 / 3, 3 / 2], "ancg": [5 / 4, 3 / 2, 3 / 2], "hncg": [1, 1, 1]}


@pytest.mark.parametrize("method", ORDERS)
def test_the_local_order_is_the_proved_one(method):
    rates = [rate for rate in theory.measure_rates() if rate.method == method]
    assert [rate.order for rate in rates] == pytest.approx(ORDERS[method], abs=0.01)
    assert [rate.proved for rate in rates] == pytest.approx(ORDERS[method])


@pytest.mark.parametrize("nu", theory.HOLDER_EXPONENTS)
def test_the_test_function_has_exactly_its_exponent_and_constant(nu):
    problem = theory.holder_problem(nu, 7.0)
    for t in (1e-6, 1e-3, 1.0):
        change = (
            problem.hessian(t * np.eye(20)[0]).toarray() - problem.hessian(np.zeros(20)).toarray()
        )
        assert np.linalg.norm(change, 2) == pytest.approx(7 * t**nu)


@pytest.mark.parametrize("nu", theory.HOLDER_EXPONENTS)
@pytest.mark.parametrize("modulus", [0.5, 50.0, 1e4])
def test_gamma_stays_below_the_holder_constant(nu, modulus):
    problem, largest = theory.holder_problem(nu, modulus, n=3), 0
    for x0 in np.random.default_rng(0).normal(0, 3, (5, 3)):
        result = solve(problem, "ancg-holder", x0, gtol=1e-9, nu=nu, gamma0=1)
        assert result.success
        largest = max(largest, *(row.gamma for row in result.history[1:]))
    # The lower bound shows that gamma does adapt.
    assert modulus / 20 < largest <= max(1, modulus)


@pytest.mark.parametrize("n", [100, 500])
def test_ancg_matches_the_published_repu_counts(n):
    rows = []
    for i in families.suite("repu"):
        if i.n == n:
            r = solve(i.load(), "ancg", gtol=1e-4)
            rows.append((i.name, n, i.terms, i.p, "ancg", r.status, r.time, r.nsub, r.nhvp))
    columns = ["family", "n", "m", "p", "method", "status", *comparison.MEASURES]
    means = comparison.means(pd.DataFrame(rows, columns=columns))
    assert len(means) == 4 and not means.ancg_failures.any()
    assert ((means.ancg_subproblems / means.paper_ancg_subproblems - 1).abs() <= 0.15).all()
    assert (means.ancg_hvp <= means.paper_ancg_hvp / 2).all()


def test_a_ranking_is_reported_whichever_way_it_comes_out():
    # The paper has ancg < hncg < acrn in time and products here, and acrn < hncg < ancg in
    # subproblems.
    ours = {"ancg": 2, "hncg": 3, "acrn": 4, "acrn-lanczos": 1}
    row = {"family": "repu", "n": 100, "m": 20, "p": 2.25, "status": "max_iter"}
    table = [row | {"method": m} | dict.fromkeys(comparison.MEASURES, v) for m, v in ours.items()]
    means = comparison.means(pd.DataFrame(table))
    assert [line[2:] for line in comparison.rankings(means).rows] == [
        [order, "1/1", "1/1", "0/1"] for order in ("1/1", "0/1", "1/1")
    ]
    assert next(iter(comparison.tables(means).values())).rows[0][4] == "2 (0.01), 1 unsolved"


def test_the_command_resumes_and_writes_every_format(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(families, "INSTANCES", 1)
    next(solves.solve_all(families.suite("repu"), tmp_path))
    first = solves.read_solves(tmp_path)
    assert main(["paper", "--out", str(tmp_path)]) == 0
    stored = solves.read_solves(tmp_path)
    assert len(stored) == 8 * 4
    pd.testing.assert_frame_equal(stored.head(4), first, rtol=1e-9)
    assert (stored.gnorm <= 1e-4).all()
    assert "RePU networks: subproblems" in capsys.readouterr().out
    means = pd.read_csv(tmp_path / "tables.csv")
    assert len(means) == 8 and means.paper_ancg_hvp[0] == 405.7
    assert (tmp_path / "tables.md").read_text().count("(406)") == 1
    assert (tmp_path / "tables.tex").read_text().count(r"\begin{tabular}") == 9
    assert (tmp_path / "local_order.pdf").stat().st_size


def test_the_command_does_not_overwrite_a_foreign_file(tmp_path, capsys):
    (tmp_path / "solves.csv").write_text("mine\n")
    assert main(["paper", "--out", str(tmp_path)]) == 2
    assert "another folder" in capsys.readouterr().err
    assert (tmp_path / "solves.csv").read_text() == "mine\n"
