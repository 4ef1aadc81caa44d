"""Build the manual in site/, to be read with no network. A broken link, anchor or formula is an error.

python docs/make_site.py

The pages are written to read well on GitHub, so Zensical is given a copy of them that suits a site.
"""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

from math_core import LatexError, LatexToMathML

import hyptest

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
PAGES, SITE = ROOT / "build" / "manual", ROOT / "site"  # As in mkdocs.yml.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def docstrings():
    """A mkdocstrings directive for each public name, the functions first."""
    names = sorted(hyptest.__all__, key=lambda name: (name[0].isupper(), name))
    return "\n\n".join(f"::: hyptest.{name}" for name in names)


def check_navigation():
    """Zensical accepts a page that is not in the navigation, and an entry that has no page."""
    listed = set(re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8")))
    written = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}
    if unmatched := sorted(listed ^ written):
        sys.exit(f"These pages are in only one of docs/ and mkdocs.yml: {', '.join(unmatched)}")


def copy_pages():
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(DOCS, PAGES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    for page in PAGES.rglob("*.md"):
        text = page.read_text(encoding="utf-8").replace("<!-- docstrings -->", docstrings())
        text = re.sub(r"\.\./((?:examples|benchmarks)/[\w/]+\.py)\)", r"\1.md)", text)
        # In a table, GitHub needs a bar inside code to be escaped, and the site would show the backslash.
        text = re.sub(r"^\|.*", lambda row: row[0].replace(r"\|", "|"), text, flags=re.MULTILINE)
        page.write_text(text, encoding="utf-8")


def copy_scripts():
    """Give each script a page, since the site cannot link to a file outside it."""
    for script in [*ROOT.glob("examples/**/*.py"), *ROOT.glob("benchmarks/*.py")]:
        name = script.relative_to(ROOT).as_posix()
        page = PAGES / f"{name}.md"
        page.parent.mkdir(parents=True, exist_ok=True)
        code = f"````python\n{script.read_text(encoding='utf-8')}````\n"
        page.write_text(f"---\nsearch:\n  exclude: true\n---\n\n# {name}\n\n{code}", encoding="utf-8")


def typeset_formulas(page):
    """Replace the page's TeX with MathML, which browsers draw without a script."""
    converter = LatexToMathML()

    def mathml(formula):
        made = converter.convert_with_local_state(html.unescape(formula[2]), displaystyle=formula[1] == "div")
        return made.replace("<mo>′", '<mo class="prime">′')

    try:
        page.write_text(FORMULA.sub(mathml, page.read_text(encoding="utf-8")), encoding="utf-8")
    except LatexError as error:
        sys.exit(f"A formula in {page.relative_to(SITE).with_suffix('.md')} cannot be typeset.\n{error}")


def check_files(page):
    """Zensical checks links to pages and pictures, but not those to other files, such as a CSV."""
    for link in re.findall(r'<a href="([^"#:/][^"#:]*)["#]', page.read_text(encoding="utf-8")):
        target = (page.parent / link).resolve()
        if not (target.exists() and target.is_relative_to(SITE)):
            sys.exit(f"{page.relative_to(SITE)} links to {link}, which is not in the site.")


if __name__ == "__main__":
    copy_pages()
    copy_scripts()
    built = subprocess.run([sys.executable, "-m", "zensical", "build", "--strict", "--clean"], cwd=ROOT)
    if built.returncode:
        sys.exit(built.returncode)
    for page in SITE.rglob("*.html"):
        typeset_formulas(page)
        check_files(page)
    check_navigation()
