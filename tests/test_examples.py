"""Each example runs, its LaTeX compiles, and its HTML opens."""

import subprocess
import sys
from pathlib import Path

import pytest
from typesetting import compile_latex, needs_browser, needs_latex, open_in_browser

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").glob("*.py"))
PRINTED = {
    # Andrews (1989): section 1 for the unions, and section 4 and table VII for the rest.
    "andrews": [
        "an effect above 0.94, and is weak below 0.51",
        "|rho_k| above 0.66, and is weak below 0.47",
        "a total effect above 0.64",
    ],
    # From mpmath at 40 digits, in tests/data/reference/boxcox.json: the last rows of table II, and the points
    # of figure 1B at the factors 1, 3 and 10. As in the paper, that test rejects only at 3.
    "invariance": [
        "outer product 2.322 1.248 yes no",
        "outer product 16.186 16.186 no yes",
        "lam beta1 sigma2 gamma 0.079 11.112 0.000",
    ],
}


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
    printed = " ".join(run.stdout.split())
    assert [line for line in PRINTED.get(run.args[1].stem, []) if line not in printed] == []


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
