import re
from pathlib import Path

import pytest
from specimens import Specimen, regression

from hyptest.errors import ArgumentError, HyptestWarning
from hyptest.render import Figure, Paragraph, Strong
from hyptest.render.figures import FigureFiles
from hyptest.render.templating import Document, Format, Renderer, builtin_folder

MANUAL = (Path(__file__).parents[2] / "docs" / "templates.md").read_text(encoding="utf-8")


def test_a_users_template_escapes_by_default_and_edits_show(tmp_path):
    page = Specimen(title="a_b <c>", templates=tmp_path)
    (tmp_path / "fragment.tex.j2").write_text("<< title >> << '50%' >>")
    assert page.to_latex() == "a\\_b \\textless{}c\\textgreater{} 50\\%\n"
    (tmp_path / "fragment.tex.j2").write_text("edited")
    (tmp_path / "fragment.html.j2").write_text("{{ title }}")
    assert (page.to_latex(), page.to_html()) == ("edited\n", "a_b &lt;c&gt;\n")


def test_one_macro_can_be_replaced(tmp_path):
    (tmp_path / "inline.html.j2").write_text(
        "{% macro strong(text) %}<b>{{ text.content }}</b>{% endmacro %}"
    )
    text = Specimen(Paragraph(Strong("x")), regression(1, 1)).to_html(templates=str(tmp_path))
    assert "<b>x</b>" in text
    assert "−1.010" in text


def test_a_builtin_template_can_be_extended(tmp_path):
    source = '<% extends "builtin/document.tex.j2" %><% block preamble %>\\usepackage{mathptmx}<% endblock %>'
    (tmp_path / "document.tex.j2").write_text(source)
    text = Specimen(regression(1, 1), standalone=True).to_latex(templates=tmp_path)
    assert text.index("booktabs") < text.index("mathptmx") < text.index(r"\toprule")


@pytest.mark.parametrize(
    ("source", "message"), [("<< tabel >>", "'tabel' is undefined"), ("\n<% if %>", "line 2")]
)
def test_a_faulty_template_is_explained(tmp_path, source, message):
    (tmp_path / "table.tex.j2").write_text(source)
    with pytest.raises(ArgumentError, match=message):
        Specimen(regression(1, 1)).to_latex(templates=tmp_path)


def test_a_folder_that_overrides_nothing_is_reported(tmp_path):
    with pytest.raises(ArgumentError, match="must be a folder"):
        Specimen().to_html(templates=tmp_path / "missing")
    (tmp_path / "table.tex").write_text("")
    with pytest.warns(HyptestWarning, match="table.tex.j2") as caught:
        Specimen().to_markdown(templates=tmp_path)
    assert len(caught) == 1


def test_the_manual_lists_every_template():
    assert set(re.findall(r"`([\w.]+\.j2)`", MANUAL)) == {path.name for path in builtin_folder().iterdir()}


def test_a_figure_reaches_a_format_that_raw_has_no_markup_for(tmp_path):
    (tmp_path / "figure.adoc.j2").write_text("image::<< file|safe >>[<< caption >>]")
    figure = Figure(lambda ax: ax.plot([0, 1]), "power")
    document = Document((figure,), "", None, True, tmp_path, FigureFiles("paper"))
    renderer = Renderer(document, Format("adoc", str.upper, lambda raw: None, {}))
    (paragraph,) = renderer.with_figures("png")
    assert renderer.inline(paragraph.content) == "image::paper-figure-1.png[POWER]"
