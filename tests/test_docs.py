"""The examples in docstrings and pages run, and the pages' links lead somewhere."""

import doctest
import re
from importlib import import_module

import pytest

from tests.guides import follow
from tests.programs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = [
    path for layer in ("api", "core", "stream", "connectors") for path in sorted((ROOT / layer).rglob("*.py"))
]


def with_examples(paths):
    return [str(path.relative_to(ROOT)) for path in paths if ">>> " in path.read_text(encoding="utf-8")]


@pytest.mark.parametrize("source", with_examples(SOURCES))
def test_docstrings(source):
    name = "netcover." + re.sub(r"[/\\]", ".", source).removesuffix(".py").removesuffix(".__init__")
    name = name.replace("netcover.api", "netcover")
    failed, tried = doctest.testmod(import_module(name))
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("page", with_examples(PAGES))
def test_python_sessions(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / page).read_text(encoding="utf-8").replace("```", "")
    session = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session)
    assert (failed, tried > 0) == (0, True)


def test_the_readme_commands(tmp_path):
    assert all(step.output or step.errors for step in follow("README.md", tmp_path, ports=[8642]))


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8")))
    assert listed == {page.name for page in PAGES[1:]}
