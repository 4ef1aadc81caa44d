"""MkDocs hooks that let the same Markdown read well in the repository and on the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

import hyptest

ROOT = Path(__file__).resolve().parent.parent


def on_files(files, config):
    """Give each example script a page, since the site cannot link to a file outside docs/."""
    for script in sorted((ROOT / "examples").rglob("*.py")):
        name = script.relative_to(ROOT).as_posix()
        page = f"# {name}\n\n```python\n{script.read_text(encoding='utf-8')}```\n"
        files.append(File.generated(config, f"{name}.md", content=page))
    return files


def docstrings():
    """A mkdocstrings directive for each public name, the functions first."""
    names = sorted(hyptest.__all__, key=lambda name: (name[0].isupper(), name))
    return "\n\n".join(f"::: hyptest.{name}" for name in names)


def on_page_markdown(markdown, **_):
    markdown = markdown.replace("<!-- docstrings -->", docstrings())
    markdown = re.sub(r"\.\./(examples/[\w/]+\.py)\)", r"\1.md)", markdown)
    # In a table, GitHub needs a bar inside code to be escaped, and MkDocs would show the backslash.
    return re.sub(r"^\|.*", lambda row: row[0].replace(r"\|", "|"), markdown, flags=re.MULTILINE)
