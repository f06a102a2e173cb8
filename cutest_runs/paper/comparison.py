"""Put the measured means beside the published ones, and check the paper's claims against them."""

from __future__ import annotations

from itertools import permutations
from pathlib import Path

import pandas as pd

from ..report.render.tables import Table
from ..report.text import number
from .solves import METHODS

MEASURES = {"seconds": "seconds", "subproblems": "subproblems", "hvp": "Hessian products"}
TITLES = {"infeasibility": "Infeasibility detection", "repu": "RePU networks"}
_PUBLISHED_METHODS = ("hncg", "ancg", "acrn")
_ROW = ["family", "n", "m", "p"]


def means(solves: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the paper's, with columns such as `ancg_hvp` and `paper_ancg_hvp`."""
    solves = solves.assign(failures=solves["status"] != "converged")
    summary = {**dict.fromkeys(MEASURES, "mean"), "failures": "sum"}
    table = solves.pivot_table(list(summary), _ROW, "method", aggfunc=summary)
    table.columns = [f"{method}_{measure}" for measure, method in table.columns]
    published = pd.read_csv(Path(__file__).with_name("published.csv"), index_col=_ROW)
    return table.join(published.add_prefix("paper_")).reset_index()


def tables(rows: pd.DataFrame) -> dict[str, Table]:
    """Each of the paper's tables in three parts, so that it fits a terminal or a page."""

    def cell(row: pd.Series, method: str, measure: str) -> str:
        text = number(row[f"{method}_{measure}"])
        if method in _PUBLISHED_METHODS:
            theirs = row[f"paper_{method}_{measure}"]
            text += f" ({theirs:.2f})" if measure == "seconds" else f" ({number(theirs)})"
        failures = row[f"{method}_failures"]
        return f"{text}, {failures} unsolved" if failures else text

    return {
        f"{TITLES[family]}: {title}, ours (paper)": Table(
            ["n", "m", "p", *METHODS],
            [
                [str(row.n), str(row.m), f"{row.p:.2f}", *(cell(row, m, measure) for m in METHODS)]
                for _, row in part.iterrows()
            ],
        )
        for family, part in rows.groupby("family")
        for measure, title in MEASURES.items()
    }


def rankings(rows: pd.DataFrame) -> Table:
    """On how many rows the paper's order holds. Its ties allow either order."""
    lines = []
    for family, part in rows.groupby("family"):
        for measure, title in MEASURES.items():
            ours = {method: part[f"{method}_{measure}"] for method in METHODS}
            paper = {method: part[f"paper_{method}_{measure}"] for method in _PUBLISHED_METHODS}
            agreements = [
                (paper[a] >= paper[b]) | (ours[a] < ours[b]) for a, b in permutations(paper, 2)
            ]
            ahead = {method: ours["ancg"] < ours[method] for method in METHODS if method != "ancg"}
            counts = [pd.concat(agreements, axis=1).all(axis=1), *ahead.values()]
            lines.append([family, title, *(f"{held.sum()}/{len(part)}" for held in counts)])
    rivals = [f"ancg below {method}" for method in METHODS if method != "ancg"]
    return Table(["family", "measure", "paper's order", *rivals], lines)


def checks(rows: pd.DataFrame) -> Table:
    """How closely `ancg` follows the published counts, and their trends."""
    lines = []

    def check(claim: str, held: pd.Series, ratio: pd.Series | None = None) -> None:
        spread = "" if ratio is None else f"{ratio.min():.2f} to {ratio.max():.2f}"
        if len(held):
            lines.append([claim, f"{held.sum()}/{len(held)}", spread])

    def over_paper(part: pd.DataFrame, measure: str) -> pd.Series:
        return part[f"ancg_{measure}"] / part[f"paper_ancg_{measure}"]

    repu, infeasible = (rows[rows["family"] == family] for family in ("repu", "infeasibility"))
    for family, part in (("repu", repu), ("infeasibility", infeasible)):
        subproblems, products = over_paper(part, "subproblems"), over_paper(part, "hvp")
        check(f"{family}: subproblems within 15%", (subproblems - 1).abs() <= 0.15, subproblems)
        check(f"{family}: at most half the products", products <= 0.5, products)
    for measure in ("subproblems", "hvp"):
        for rising, fixed in (("p", "n"), ("n", "p")):
            steps = infeasible.groupby(fixed)[f"ancg_{measure}"].diff().dropna()
            check(f"infeasibility: {MEASURES[measure]} rise with {rising}", steps > 0)
    return Table(["ancg", "holds", "ours / paper"], lines)
