"""Word files, read back with python-docx."""

import re
import zipfile

import docx
import pytest
from docx.enum.text import WD_TAB_ALIGNMENT
from specimens import AWKWARD, LONG_NAME, Specimen, everywhere, formula, regression
from typesetting import needs_office, print_word

from hyptest.render import (
    Figure,
    Formula,
    Fraction,
    Grid,
    Group,
    Number,
    Operator,
    Paragraph,
    Scripts,
    Symbol,
    raw,
)


@pytest.fixture
def read(tmp_path):
    return lambda *blocks, **options: docx.Document(Specimen(*blocks, **options).save(tmp_path / "a.docx"))


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_a_table_has_its_cells_caption_and_notes(read):
    grid = regression(2, 1)
    file = read(grid)
    assert cells(file.tables[0]) == [
        ["", "Demand", "Demand"],
        ["", "Model 1", "Model 2"],
        ["Term 1", "−1.010**", "−1.020***"],
        ["", "(0.250)", "(0.250)"],
        ["Fit", "Fit", "Fit"],
        ["Observations", "1,236", "1,236"],
        ["Controls", "Yes", "Yes"],
    ]
    assert [paragraph.text for paragraph in file.paragraphs] == ["Table 1. Gasoline", *grid.notes]


def test_a_table_has_three_rules_and_one_under_a_spanning_heading(read):
    table = read(regression(2, 1)).tables[0]._tbl
    assert [rule.tag.rpartition("}")[2] for rule in table.xpath(".//w:tblBorders/*")] == ["top", "bottom"]
    assert len(table.xpath(".//w:tcBorders/*")) == len(table.xpath("w:tr[2]//w:tcBorders/w:bottom")) == 3
    assert table.xpath(".//w:p[w:pPr/w:pBdr]//w:t/text()") == ["Demand"]


def test_a_long_table_aligns_repeats_its_header_and_breaks_only_between_estimates(read):
    table = read(regression(1, 30)).tables[0]
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in table.rows[:3]] == [True, True, False]
    looks = [row.cells[1].paragraphs[0].paragraph_format for row in table.rows[2:62]]
    assert [bool(look.keep_with_next) for look in looks] == [True, False] * 30
    (stop,) = {tuple((stop.alignment, stop.position) for stop in look.tab_stops) for look in looks}
    assert [alignment for alignment, _ in stop] == [WD_TAB_ALIGNMENT.DECIMAL]


@pytest.mark.parametrize("grid", [regression(9, 1), regression(25, 1), everywhere(LONG_NAME)[-1]])
def test_wide_tables_fit_the_page(read, grid):
    file = read(grid)
    page = file.sections[0]
    line = page.page_width - page.left_margin - page.right_margin
    # Each width is rounded to a twentieth of a point.
    assert all(sum(one.width for one in table.columns) <= line + docx.shared.Pt(0.5) for table in file.tables)


def test_panels_lose_no_column(read):
    tables = read(regression(25, 1)).tables
    assert len(tables) > 1
    assert [text for table in tables for text in cells(table)[1][1:]] == [f"Model {j}" for j in range(1, 26)]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        *((text, text) for text in (*AWKWARD[:2], "</w:t> 価格😀", LONG_NAME * 2)),
        ("a\x00\x1b\ufffe\ud800\nb", r"a\x00\x1b\ufffe\ud800 b"),
        (raw("R2", latex="$R^2$", html="R<sup>2</sup>"), "R2"),
    ],
)
def test_user_text_stays_text(read, text, shown):
    file = read(*everywhere(text), title=text)
    assert [paragraph.text for paragraph in file.paragraphs[:4]] == [shown] * 4
    assert cells(file.tables[0])[1][0] == file.paragraphs[-1].text == shown


A, B, C = map(Symbol, "abc")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (formula("x"), "x/β_{x} + (√x − 2.5×10^{−8})^{3} ≤ −|x|"),
        (Formula(Fraction(Group((A, Operator("+"), B)), Group((B, C))), ""), "(a + b)/(bc)"),
        (Formula(Group((Fraction(A, B), C)), ""), "(a/b)c"),
        (Formula(Scripts(A, sup=Scripts(B, sub=C)), ""), "a^{b[c]}"),
        (Number(-2.5e-8, stars="†"), "−2.50×10^{−8†}"),
    ],
)
def test_mathematics_keeps_its_meaning_on_one_line(read, text, shown):
    def marked(run):
        mark = "_" if run.font.subscript else "^" if run.font.superscript else ""
        return f"{mark}{{{run.text}}}" if mark else run.text

    written = "".join(map(marked, read(Paragraph(text)).paragraphs[0].runs))
    assert re.sub(r"}\^{", "", written).replace("\N{NO-BREAK SPACE}", " ") == shown


def test_a_table_with_no_rows_is_left_out(read):
    assert not read(Grid((), ())).tables


def test_figures_are_embedded_and_the_bytes_hold_no_date(tmp_path):
    page = Specimen(regression(2, 1), Figure(lambda axes: axes.plot([0, 1]), "Power"))
    path = page.save(tmp_path / "a.docx")
    file = docx.Document(path)
    assert len(file.inline_shapes) == 1 and file.paragraphs[-1].text == "Figure 1. Power"
    assert page.save(tmp_path / "b.docx").read_bytes() == path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}


def test_the_last_row_asks_to_stay_with_the_notes(read):
    last = read(regression(3, 40)).tables[0].rows[-1]
    assert all(cell.paragraphs[0].paragraph_format.keep_with_next for cell in last.cells)


@needs_office
def test_libreoffice_repeats_the_header_and_keeps_each_estimate_with_its_error(tmp_path):
    text = print_word(Specimen(regression(3, 40)).save(tmp_path / "a.docx"))
    # LibreOffice 7.4 ignores that request, so in some fonts the notes have a last page to themselves.
    pages = [page for page in text.split("\f") if re.search(r"Term|0\.250|Fit|Observations|Controls", page)]
    assert len(pages) > 1 and text.count("Term") == 40 and "Standard errors" in text
    assert all("Model 3" in page and page.count("(0.250)") == 3 * page.count("Term") for page in pages)
