"""The manual's links lead somewhere, and each measured table can be measured again."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TABLES = runpy.run_path(str(ROOT / "benchmarks/tables.py"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_index_lists_every_page():
    links = re.findall(r"\]\(([^)#]+)", (index := ROOT / "docs/README.md").read_text())
    assert {*PAGES[1:]} - {index} <= {ROOT / "docs" / link for link in links}


def test_each_marker_names_a_script_and_its_part():
    runs = TABLES["titles_by_run"](PAGES)
    assert len(runs) > 30
    for script, *words in map(str.split, runs):
        source = (ROOT / "benchmarks" / script).read_text()
        assert all(f'"{word}"' in source for word in words if not word.isdigit()), (script, words)


def test_only_the_tables_of_the_run_are_written(tmp_path):
    def text(cell):
        tables = {"a.py x: One": cell, "a.py y: One": "old", "a.py x: Two": "old"}
        return "".join(f"<!-- {m} -->\n\n| h |\n| {c} |\n\nProse.\n\n" for m, c in tables.items())

    (page := tmp_path / "page.md").write_text(text("old"))
    missing = TABLES["write_tables"]([page], "a.py x", "\n### One\n\n| h |\n| \\1 new |\n")
    assert (page.read_text(), missing) == (text("\\1 new"), ["Two"])
