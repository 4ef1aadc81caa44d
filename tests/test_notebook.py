"""The example notebook runs in a real kernel, and each of its cells shows HTML."""

import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import hyptest as ht

EXAMPLES = Path(__file__).parent.parent / "examples"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(EXAMPLES / "demand.ipynb", as_version=4)
    assert [cell.outputs for cell in code_cells(notebook)] == [[]] * 6


def test_every_cell_shows_html_and_nothing_else(tmp_path, monkeypatch):
    # Keeps a user's own kernels and IPython settings out of the test.
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(ht.__file__).parent.parent), prepend=os.pathsep)
    notebook = nbformat.read(EXAMPLES / "demand.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, startup_timeout=300).execute(cwd=str(EXAMPLES))
    shown = []
    for cell in code_cells(notebook):
        (output,) = cell.outputs
        shown.append(output.data["text/html"])
    _, signs, unit_elasticity, *_ = shown
    assert all("<table" in html for html in shown)
    assert "is supported" in signs
    assert "is not rejected" in unit_elasticity
    assert not any("<html" in html for html in shown)
