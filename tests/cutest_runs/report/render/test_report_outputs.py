"""The files of a report, and its page in a real browser."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from cutest_runs.cli import main
from cutest_runs.report import write_report
from cutest_runs.report.compare import measures
from cutest_runs.report.compare.comparison import compare
from cutest_runs.report.render import figures, latex, page

ODD = "</script><img src=x onerror=alert(1)>"
TEX = r"_$\undefined{%#&~^"
FLAGS = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="module")
def table():
    """Three solvers on 120 problems. `slow` takes 4 times as long as `fast`, and `ODD` twice."""
    rows = [
        (f"P{i}" if i else TEX, i + 1, solver, True, "converged", factor * (120 - i), 0.0, products)
        for i in range(120)
        for solver, factor, products in (("fast", 1, 5 + i), (ODD, 2, None), ("slow", 4, 9))
    ]
    table = pd.DataFrame(
        rows, columns=["problem", "n", "solver", "solved", "status", "time", "fun", "nhvp"]
    )
    table.loc[3, ["solved", "status"]] = False, "max_time"
    table.loc[8, "fun"] = 7.0
    return table


@pytest.fixture(scope="module")
def folder(table, tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    history = {"time": [0.1, 1, 2], "fun": [9, float("nan"), 0], "gnorm": [5, 1e-3, 0]}
    write_report(table, out, {("P2", "fast"): history, ("P2", "slow"): history})
    return out


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    flags = ["--no-first-run", *(f"--disable-{name}" for name in FLAGS.split())]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def tab(browser, folder):
    """The page, which must raise no error and ask for no other file."""
    tab, trouble = browser.new_page(offline=True), []
    for event in ("pageerror", "console", "dialog"):
        tab.on(event, lambda what: trouble.append(what))
    tab.on(
        "request", lambda request: request.url.endswith("report.html") or trouble.append(request)
    )
    tab.goto((folder / "report.html").as_uri())
    yield tab
    tab.close()
    assert not trouble


def column(tab, section, k):
    return tab.locator(f"#{section} tbody td:nth-child({k})").all_text_contents()


def test_each_metric_has_a_figure_without_type_3_fonts(folder):
    for name in ("profile_time", "profile_products", "data_profile_time"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = (folder / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf


def test_twelve_solvers_differ_without_colour():
    assert len({figures.style(i)["marker"] for i in range(12)}) == 12


def test_latex_names_are_text():
    assert latex.escape("[a]_b--c\n&") == r"{[}a{]}\_b-{}-c \&"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_latex_tables_compile(folder):
    inputs = "".join(rf"\input{{{name}}}" for name in ("summary", "head_to_head", "problems"))
    (folder / "main.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{longtable}}\begin{{document}}{inputs}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "main.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout


def test_the_page_shows_names_as_text(tab):
    assert column(tab, "summary", 1) == ["fast", ODD, "slow"]
    assert column(tab, "summary", 2) == ["119/120", "120/120", "120/120"]
    assert column(tab, "problems", 1)[0] == TEX
    assert tab.locator("img").count() == 0


def test_hiding_a_solver_recomputes_the_profile(tab):
    assert column(tab, "summary", 3) == ["119", "1", "0"]
    tab.get_by_role("checkbox", name="fast").uncheck()
    assert column(tab, "summary", 3) == ["120", "0"]
    assert column(tab, "pairs", 2) == ["", "2 (120)"]
    assert tab.locator("#performance .curve").count() == 2
    assert tab.evaluate("profiles().performance.map(c => c.points)") == [[[1, 1]], [[2, 1]]]
    for box in tab.get_by_role("checkbox").all():
        box.uncheck()
    assert tab.locator(".curve").count() == 0


def test_choosing_a_metric_leaves_out_who_lacks_it(tab):
    tab.select_option("#metric", label="Hessian products")
    assert tab.locator("#budget .curve title").all_text_contents() == ["fast", "slow"]
    assert ODD in tab.inner_text("#metric-notes")


def test_the_problem_table_sorts_pages_and_filters(tab):
    heading = tab.locator("#problems th").get_by_text("fast")
    heading.click()
    assert column(tab, "problems", 3)[:3] == ["1", "2", "3"]
    tab.click("#next")
    assert tab.inner_text("#position") == "101 to 120 of 120"
    heading.click()
    assert column(tab, "problems", 3)[:2] == ["max_time", "120"]
    tab.fill("#search", "p11")
    assert len(column(tab, "problems", 1)) == 11


def test_a_flagged_problem_leads_to_its_convergence_plots(tab):
    assert tab.is_visible("#flags") and not tab.is_visible("#convergence")
    tab.select_option("#show", "flagged")
    assert column(tab, "problems", 1) == ["P2 ⚑"]
    tab.click("#problems td button")
    assert column(tab, "detail-table", 4) == ["0", "0", "7 ⚑"]
    assert tab.locator("#residuals .curve").count() == tab.locator("#gaps .curve").count() == 2


def test_the_page_and_the_figures_draw_the_same_curves(tab, tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        [(i, j, random.random() < 0.6, random.integers(5)) for i in range(60) for j in range(3)],
        columns=["problem", "solver", "solved", "nit"],
    )
    comparison = compare(table)
    tab.goto(page.write_page(comparison, tmp_path, {}, {}).as_uri())
    costs = comparison.main.values
    for name, grid in (("performance", measures.ratios(costs)), ("budget", costs)):
        expected = [np.column_stack(measures.distribution(values)).tolist() for values in grid.T]
        assert tab.evaluate(f"profiles().{name}.map(c => c.points)") == expected


def test_a_run_in_which_everything_failed_still_reports(tmp_path):
    (tmp_path / "profile_products.png").touch()
    table = pd.DataFrame({"problem": ["P"], "solver": TEX, "solved": False, "time": np.nan})
    assert set(write_report(table, tmp_path)) == set(tmp_path.iterdir())


def test_the_command_merges_selects_and_leaves_its_input_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("problem,x,=y\nP,1,2\nQ,3,4\n")
    (tmp_path / "b.csv").write_text("problem,z\nP,8\n")
    assert main(["report", "a.csv", "b.csv", "--solvers", "z,=y", "--common", "--out", "."]) == 0
    assert re.search(r"=y +1/1 +1 +2 +0.25", capsys.readouterr().out)
    assert (tmp_path / "report.csv").read_text().split()[1:] == ["P,z,True,8.0", "P,'=y,True,2.0"]
    before = (tmp_path / "report.csv").read_bytes()
    assert main(["report", "report.csv", "--solvers", "z", "--out", "."]) == 0
    assert (tmp_path / "report.csv").read_bytes() == before
    assert main(["report", "a.csv", "--solvers", "w"]) == 2
    assert "Unknown solver 'w'" in capsys.readouterr().err
