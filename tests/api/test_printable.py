import os
import subprocess
import sys
from pathlib import Path

import pytest
from specimens import Specimen, regression

from hyptest.errors import ArgumentError
from hyptest.render import Figure, Number, Paragraph, make_style

TABLE = Specimen(regression(2, 2))


def test_the_suffix_chooses_the_format(tmp_path):
    expected = {
        "a.tex": TABLE.to_latex(),
        "a.HTML": TABLE.to_html(standalone=True),
        "a.htm": TABLE.to_html(standalone=True),
        "a.md": TABLE.to_markdown(),
        "a.qmd": TABLE.to_markdown(),
        "a.txt": f"{TABLE!r}\n",
    }
    for name, text in expected.items():
        assert TABLE.save(str(tmp_path / name)).read_bytes() == text.encode()


def test_a_table_is_a_fragment_and_a_report_a_document():
    report = Specimen(regression(2, 2), standalone=True)
    assert TABLE.to_latex().startswith("% Needs")
    assert report.to_latex().startswith(r"\documentclass")
    assert report.to_latex(standalone=False) == TABLE.to_latex()
    assert report.to_html().startswith("<!DOCTYPE html>")
    assert report._repr_html_() == TABLE.to_html()


def test_the_styles_digits_reach_every_format():
    page = Specimen(Paragraph(Number(1.234567)), style=make_style(digits=5))
    assert all("1.23457" in text for text in (str(page), page.to_latex(), page.to_html(), page.to_markdown()))


@pytest.mark.parametrize(("name", "message"), [("a.pdf", "pdflatex"), ("missing/a.tex", "does not exist")])
def test_a_bad_path_is_explained(tmp_path, name, message):
    with pytest.raises(ArgumentError, match=message):
        TABLE.save(tmp_path / name)


@pytest.mark.parametrize("name", ["a.html", "a.tex", "a.md", "a.docx"])
def test_a_failure_leaves_the_old_file(tmp_path, name):
    path = tmp_path / name
    path.write_text("old")
    with pytest.raises(ZeroDivisionError):
        Specimen(Figure(lambda axes: 1 / 0, "")).save(path)
    assert path.read_text() == "old"


def test_another_process_writes_the_same_bytes():
    code = (
        "import sys; from specimens import *; page = Specimen(regression(3, 12), *everywhere('x')); "
        "sys.stdout.buffer.write((page.to_html() + page.to_latex() + page.to_markdown()).encode())"
    )
    outputs = {
        subprocess.run(
            [sys.executable, "-c", code],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"PYTHONHASHSEED": seed},
            capture_output=True,
            check=True,
        ).stdout
        for seed in "12"
    }
    assert len(outputs) == 1
