"""The same tables under each TeX engine, in several classes, and through pandoc."""

import re
import unicodedata

import pytest
from specimens import AWKWARD, Specimen, formula, regression
from typesetting import ENGINES, compile_latex, compile_markdown, needs_engines, needs_pandoc

from hyptest.render import Grid, Number, Paragraph, Row, Section, indented
from hyptest.render.glyphs import glyph

SIGNS = "Wolak’s 1990–2005 — “Straße” £5 €6 §7 ±8 Žižek Łódź Ørsted «a» a--b c<<d e,,f"
KNOWN = [chr(point) for point in range(0x20, 0x3000) if glyph(chr(point)) is not None]
WORDY = Grid(
    (("", "A"),), (Section((Row(("x", Number(1))),) * 14),), "Wordy", notes=("A long note. " * 16,) * 5
)
TABLES = [regression(2, 2), regression(7, 12), regression(12, 3), regression(2, 25), WORDY]


def squeezed(text):
    return unicodedata.normalize("NFKC", "".join(text.split()))


def estimates(text):
    return sorted(re.findall(r"[−-](\d+\.\d{3})", text))


def compiled(folder, blocks, engine, document_class, around="{}\n\\clearpage\n"):
    fragments = [Specimen(block).to_latex() for block in blocks]
    (folder / "a.tex").write_text("".join(around.replace("{}", one) for one in fragments), encoding="ascii")
    return compile_latex(folder / "a.tex", engine, document_class)


def test_latex_is_ascii_so_that_no_engine_or_font_encoding_misreads_it():
    assert Specimen(Paragraph(" ".join(KNOWN)), Paragraph(formula("é–²"))).to_latex().isascii()


@needs_engines
@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_shows_the_same_characters(tmp_path, engine):
    texts = [SIGNS, *AWKWARD]
    blocks = [*map(Paragraph, [*texts, "age² x³", " ".join(KNOWN)]), TABLES[0], TABLES[3]]
    shown = squeezed(compiled(tmp_path, blocks, engine, "{article}"))
    assert [text for text in [*texts, "age2x3"] if squeezed(text) not in shown] == []


@needs_engines
def test_a_preamble_that_always_loads_t1_fonts_shows_them_too(tmp_path):
    (tmp_path / "packages.tex.j2").write_text(
        r"<< prefix >>\usepackage[T1]{fontenc}\usepackage{lmodern}" "\n\n"
    )
    path = Specimen(Paragraph(SIGNS)).save(tmp_path / "a.tex", templates=tmp_path)
    assert squeezed(SIGNS) in squeezed(compile_latex(path, "xelatex"))


@needs_engines
@pytest.mark.parametrize("document_class", ["[review,12pt]{elsarticle}", "[5p]{elsarticle}", "{beamer}"])
def test_tables_fit_each_class_and_lose_nothing(tmp_path, document_class):
    frame = {"around": "\\begin{frame}{Title}\n{}\\end{frame}\n"} if "beamer" in document_class else {}
    shown = compiled(tmp_path, TABLES, "pdflatex", document_class, **frame)
    assert estimates(shown) == estimates(str(Specimen(*TABLES)))


@needs_engines
@needs_pandoc
@pytest.mark.parametrize("engine", ENGINES[:2])
def test_pandoc_makes_a_pdf_that_fits_and_loses_nothing(tmp_path, engine):
    rows = [(indented("rel: −2"), Number(-2.5e-9)), ("β̂₂ ≤ 1, Δ2 x̄ x⁴", Number(-float("inf")))]
    rows.append((formula("real household income per adult equivalent"), Number(1)))
    signs = Grid((), (Section(tuple(map(Row, rows))),), notes=(formula("t: −1 β"), "age² 1990–2005 Žižek"))
    shown = compile_markdown(Specimen(*TABLES, signs).save(tmp_path / "a.md"), engine)
    assert estimates(shown) == estimates(str(Specimen(*TABLES)))
    assert all(text in squeezed(shown) for text in ["rel:-2", "≤1", "-∞", "x4", "age21990–2005Žižek"])
