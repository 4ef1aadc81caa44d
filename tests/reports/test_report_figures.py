"""A report's figures in each format, and the user's own among them."""

import re

import docx
import pytest
from matplotlib.figure import Figure
from specimens import AWKWARD, Specimen
from typesetting import compile_latex, needs_latex

import hyptest as ht
from hyptest import render

DRAWN = Specimen(render.Figure(lambda axes: axes.plot([0, 1]), AWKWARD[0]), standalone=True)


def own_figure(layout=None):
    figure = Figure(figsize=(2, 1.5), layout=layout)
    figure.subplots().plot([0, 1])
    figure.suptitle("Mine")
    return figure


@needs_latex
@pytest.mark.parametrize("standalone", [True, False])
def test_latex_compiles_with_its_figures_whatever_the_name(tmp_path, standalone):
    path = DRAWN.save(tmp_path / "my 5% #1 {é}.v2.tex", standalone=standalone)
    text = compile_latex(path.rename(tmp_path / "a.tex"))
    assert "Figure 1" in text and "0.8" in text


def test_similar_names_keep_their_own_figures(tmp_path):
    report = ht.report(own_figure())
    texts = [report.save(tmp_path / f"{stem}.md").read_text() for stem in ("a-b", "a b", "価", "格")]
    names = [re.search(r"!\[\]\(([\w-]+\.png)\)", text, re.ASCII)[1] for text in texts]
    assert names[0] == "a-b-figure-1.png" and len(set(names)) == 4
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in names)


def test_a_template_that_knows_no_figures_still_shows_them(tmp_path):
    loop = '<% for block in blocks if block|kind == "paragraph" %><< block.content >><% endfor %>'
    for name in ("body.tex.j2", "document.md.j2"):
        (tmp_path / name).write_text(loop)
    assert "{a-figure-1.pdf}" in DRAWN.save(tmp_path / "a.tex", templates=tmp_path).read_text()
    assert "(a-figure-1.png)" in DRAWN.save(tmp_path / "a.md", templates=tmp_path).read_text()


def test_the_users_figure_shows_in_every_format(tmp_path):
    report = ht.report({"Trend": own_figure()}, own_figure().axes[0], figures=False)
    assert report.to_html().count("<svg") == 2
    assert len(docx.Document(report.save(tmp_path / "a.docx")).inline_shapes) == 2
    assert report.save(tmp_path / "a.tex").read_text().count(r"\includegraphics") == 2
    for text in (str(report), report.to_latex(), report.to_markdown()):
        assert "Trend" in text and text.count("A figure, which shows when") == 2


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_the_users_figure_is_unchanged_and_its_bytes_repeat(tmp_path, layout):
    figure = own_figure(layout)

    def state():
        ax = figure.axes[0]
        return ax.get_position().bounds, ax.get_in_layout(), figure.dpi, figure.bbox.bounds, figure.canvas

    before, report = state(), ht.report(figure)
    for stem in "ab":
        report.save(tmp_path / f"{stem}.tex")
    assert (tmp_path / "a-figure-1.pdf").read_bytes() == (tmp_path / "b-figure-1.pdf").read_bytes()
    assert report.to_html() == report.to_html()
    assert state() == before
