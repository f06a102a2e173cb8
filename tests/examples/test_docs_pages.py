"""The pages print what they show, the reference is current, and every link leads somewhere."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+\.\d{4,}"


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S))


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    titles = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("name", ["tutorial", "diagnosis", "troubleshooting"])
def test_a_page_prints_what_it_shows(name, tmp_path, capsys):
    page = ROOT / "docs" / f"{name}.md"
    if "pyomo" in (code := blocks(page, "python")):
        pytest.importorskip("pyomo")
    (script := tmp_path / "basin.py").write_text(code)
    runpy.run_path(str(script))
    printed, shown = capsys.readouterr().out, blocks(page, "text")
    # The last of many digits may round either way.
    assert re.sub(NUMBER, "#", printed) == re.sub(NUMBER, "#", shown) != ""
    got, expected = ([float(v) for v in re.findall(NUMBER, text)] for text in (printed, shown))
    assert got == pytest.approx(expected, rel=1e-5)


def test_the_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["reference"](), "run `make reference`"


def test_the_readme_lists_every_page():
    listing = PAGES[0].read_text("utf-8").partition("## Docs")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in listing] == []


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
