"""The code in the README and the manual runs, the output shown is today's, and links resolve."""

import re

import pytest
from manual import DOCS, MANUAL, PAGES, ROOT, with_todays_output


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_output_shown_is_todays(page):
    """`python tests/manual.py <page>` mends a failure. Then check that the prose still reads it rightly."""
    text = page.read_text(encoding="utf-8")
    assert with_todays_output(text, str(page)) == text


@pytest.mark.parametrize("shown", ["", "\n```text\n3\n```\n"])
def test_missing_or_stale_output_is_replaced(shown):
    code = "```python\nprint(1 + 1)\n```\n"
    assert with_todays_output(f"{code}{shown}\nWords.") == f"{code}\n```text\n2\n```\n\nWords."


def links_in(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]+)', prose)
    return [(page.parent / target).resolve() for target in targets]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    assert [target for target in links_in(page) if not target.exists()] == []


def test_the_index_leads_to_every_page():
    index = DOCS / "index.md"
    reached = [index.resolve(), *links_in(index)]
    assert [name_of(page) for page in MANUAL if page.resolve() not in reached] == []
