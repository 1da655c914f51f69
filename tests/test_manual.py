"""The manual's generated pages are current, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from docs import generate

ROOT = Path(__file__).parents[1]
INDEX = ROOT / "docs" / "README.md"
PAGES = sorted([*ROOT.glob("*.md"), *INDEX.parent.rglob("*.md")])


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def links(page):
    """Each relative link: as it is written, the file that it names, and its anchor."""
    for link in re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose(page)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub and GitLab make them from headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_generated_pages_say_what_the_code_does():
    for page, text in generate.pages().items():
        assert page.read_text(encoding="utf-8") == text, "Run `python -m docs.generate`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = [
        link
        for link, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    listed = {target for _, target, _ in links(INDEX)}
    assert [page for page in PAGES if page.parent != ROOT and page not in {INDEX, *listed}] == []


def test_every_page_that_the_code_names_exists():
    folders = (ROOT / name for name in ("idp", "config", "benchmarks", "tests"))
    files = (
        file
        for folder in folders
        for file in folder.rglob("*")
        if file.suffix in (".py", ".toml", ".conf", ".service") or file.name == "Containerfile"
    )
    named = {
        name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))
    }
    assert named
    assert [name for name in sorted(named) if not (ROOT / name).exists()] == []
