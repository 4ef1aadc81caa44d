import re

import pytest
from specimens import AWKWARD, LONG_NAME, Specimen, everywhere, formula, regression
from typesetting import compile_latex, needs_latex

from hyptest.errors import HyptestWarning
from hyptest.render import Figure, Formula, Grid, Name, Number, Paragraph, Row, Section, raw
from hyptest.render.glyphs import glyph


def squeezed(text):
    return "".join(text.split())


@needs_latex
def test_user_text_stays_text_in_every_place(tmp_path):
    blocks = [block for text in AWKWARD for block in everywhere(text)]
    blocks += everywhere(AWKWARD[2], rows=20) + everywhere("two\n\nlines")
    shown = squeezed(
        compile_latex(Specimen(*blocks, title=AWKWARD[0], standalone=True).save(tmp_path / "a.tex"))
    )
    for text in AWKWARD:
        # Two headings, a paragraph, the callout twice, two bullets, a caption and two notes.
        assert shown.count(squeezed(text)) >= 10, text


@needs_latex
def test_every_character_that_has_latex_compiles(tmp_path):
    points = [*range(0x20, 0x3000), *range(0xFB00, 0xFB07), *range(0x1D6FC, 0x1D715)]
    known = [chr(point) for point in points if glyph(chr(point)) is not None]
    text = " ".join(known) + " β̂ x̄ χ² β₂ ≤ Nguyễn"
    shown = compile_latex(Specimen(Paragraph(text), Paragraph(formula("β̂ ≥ é"))).save(tmp_path / "a.tex"))
    assert {"β", "≤", "ß"} <= set(shown)


@needs_latex
def test_characters_that_cannot_be_set_are_replaced_with_one_warning(tmp_path):
    with pytest.warns(HyptestWarning, match=r"価 as \[U\+4FA1\]") as caught:
        path = Specimen(*everywhere("価格😀" * 4)).save(tmp_path / "a.tex")
    assert len(caught) == 1
    assert "[U+4FA1][U+683C][U+1F600]" in compile_latex(path)


@needs_latex
@pytest.mark.parametrize("standalone", [False, True])
def test_long_names_overflow_nothing(tmp_path, standalone):
    blocks = [
        *everywhere(LONG_NAME),
        everywhere("x" * 90, rows=20)[-1],
        Paragraph(formula("household income per adult in 1990")),
        regression(7, 2, term=LONG_NAME, model=LONG_NAME),
        Paragraph(formula(raw("a label with markup " * 8, latex=r"a \emph{label} with markup " * 8))),
    ]
    path = Specimen(*blocks, title=LONG_NAME).save(tmp_path / "a.tex", standalone=standalone)
    assert LONG_NAME in squeezed(compile_latex(path))


@needs_latex
@pytest.mark.parametrize(("models", "terms"), [(2, 6), (9, 6), (12, 6), (2, 90), (9, 45), (12, 45)])
def test_wide_and_long_tables_lose_nothing(tmp_path, models, terms):
    shown = compile_latex(Specimen(regression(models, terms)).save(tmp_path / "a.tex"))
    estimates = {f"{i + j / 100:.3f}" for i in range(1, terms + 1) for j in range(1, models + 1)}
    assert sorted(re.findall(r"−(\d+\.\d{3})", shown)) == sorted(estimates)
    pages = shown.split("\f")[:-1]
    assert terms < 45 or len(pages) > 1
    for page in pages:
        assert "Demand" in page
        assert page.count("−") == page.count("(0.250)")
    assert set(re.findall(r"Table (\d+)", shown)) == {"1"}


@needs_latex
def test_tables_stay_in_order_and_only_captioned_ones_are_numbered(tmp_path):
    plain = Grid((), (Section((Row((Number(1, brackets="[]"), "x")),) * 50),))
    blocks = [Paragraph("Before"), plain, Grid((), ()), regression(2, 2), Paragraph("After")]
    shown = compile_latex(Specimen(*blocks, standalone=True).save(tmp_path / "a.tex"))
    assert shown.index("Before") < shown.index("Table 1. Gasoline") < shown.index("After")


def test_numbers_are_typeset():
    numbers = (Number(-1.5e-9), " ", Number(0, "pvalue"), " ", Number(12345, "count"))
    assert r"$-1.50{\times}10^{-9}$ ${<}0.001$ $12{,}345$" in Specimen(Paragraph(numbers)).to_latex()


def test_formulas_are_mathematics():
    assert (
        r"$\frac{\textup{a\_b}}{\beta_{\textup{a\_b}}} + {(\sqrt{\textup{a\_b}} - 2.5{\times}10^{-8})}^{3}"
        in Specimen(Paragraph(formula("a_b"))).to_latex().replace(r"\allowbreak", "")
    )


def test_only_raw_passes_unescaped():
    label = raw("R2", latex="$R^2$")
    text = Specimen(Paragraph((label, " $R^2$ ", raw("a_b", html="x"), Formula(Name(label), "")))).to_latex()
    assert r"$R^2$ \$R\textasciicircum{}2\$ a\_b$\textup{$R^2$}$" in text


def test_a_label_keeps_its_usual_characters_and_no_markup():
    assert r"\label{tab:a_1--x-}" in Specimen(Grid((), (), label=r"tab:a_1}\x%")).to_latex()


def test_figures_are_left_out():
    assert "Power" not in Specimen(Figure(lambda axes: 1 / 0, "Power")).to_latex()
