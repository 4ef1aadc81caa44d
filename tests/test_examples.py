"""Each example runs, its LaTeX compiles, and its HTML opens."""

import subprocess
import sys
from pathlib import Path

import pytest
from typesetting import compile_latex, needs_browser, needs_latex, open_in_browser

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").glob("*.py"))


@pytest.fixture(scope="module", params=EXAMPLES, ids=lambda script: script.stem)
def example(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param.stem)
    run = subprocess.run([sys.executable, request.param, folder], capture_output=True, text=True)
    return run, folder


def test_runs_and_prints(example):
    run, _ = example
    assert run.returncode == 0, run.stderr
    assert run.stderr == ""
    assert "accept" not in run.stdout.lower()
    assert len(run.stdout.splitlines()) > 10


@needs_latex
def test_latex_compiles(example):
    texts = [compile_latex(path) for path in list(example[1].glob("*.tex"))]
    assert texts
    assert all(text.strip() for text in texts)


@needs_browser
def test_html_fits_a_phone(example):
    pages = [open_in_browser(path, width=375) for path in list(example[1].glob("*.html"))]
    assert pages
    assert all(page.tables for page in pages)
