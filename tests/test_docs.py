"""The code in the README and the manual runs and prints what its comments quote, and links resolve."""

import ast
import contextlib
import io
import re
import shutil
import tokenize
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
# A number that is not part of a name such as beta2, and perhaps the word that makes it a bound.
FIGURE = re.compile(r"(below )?(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w)")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def code_of(text):
    """The python blocks of a page, each on the lines that it has there, so that a traceback finds it."""
    parts = re.split(r"(?<=^```python\n)(.*?)(?=^```)", text, flags=re.DOTALL | re.MULTILINE)
    return "".join(part if index % 2 else "\n" * part.count("\n") for index, part in enumerate(parts))


def agrees(printed, below, quoted):
    if below:
        return Decimal(printed) < Decimal(quoted)
    last_digit = Decimal(1).scaleb(Decimal(quoted).as_tuple().exponent)
    return abs(Decimal(printed) - Decimal(quoted)) <= last_digit / 2


def quotes(comment, output):
    """Whether each number in the comment is in the output, in that order and to the digits quoted."""
    printed = (number for _, number in FIGURE.findall(output.replace("−", "-")))
    return all(any(agrees(number, *figure) for number in printed) for figure in FIGURE.findall(comment))


def misquotations(code, filename):
    """Run the code a statement at a time, and describe each whose comments quote what it did not print."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {token.start[0]: token.string for token in tokens if token.type == tokenize.COMMENT}
    namespace, wrong = {}, []
    for statement in ast.parse(code).body:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(ast.Module([statement], []), filename, "exec"), namespace)
        comment = " ".join(comments.pop(line) for line in list(comments) if line <= statement.end_lineno)
        if not quotes(comment, output.getvalue()):
            wrong.append(f"line {statement.lineno} says {comment!r}, and prints {output.getvalue()!r}")
    return wrong + [f"{left!r} has no statement" for left in comments.values() if FIGURE.search(left)]


CODE = {page: code for page in PAGES if (code := code_of(page.read_text(encoding="utf-8"))).strip()}


@pytest.mark.parametrize("page", CODE, ids=name_of)
def test_code_runs_and_prints_what_its_comments_say(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    try:
        wrong = misquotations(CODE[page], str(page))
    finally:
        plt.close("all")
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize(
    ("code", "is_right"),
    [
        ("print(2 / 3, 1e-9)  # 0.667, and below 0.001 for beta2", True),
        ("print(2 / 3)  # 0.666", False),
        ("print(2 / 3)  # -0.667", False),
        ("print(0.01)  # below 0.001", False),
        ("print(1, 2)  # 2 and 1", False),
        ("x = 1  # 1", False),
        ("# 2\nprint(1)", False),
        ("print(1)\n# 2", False),
    ],
)
def test_a_wrong_figure_is_caught(code, is_right):
    assert (misquotations(code, "page") == []) == is_right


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
