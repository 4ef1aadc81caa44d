import re

import pytest
from specimens import AWKWARD, LONG_NAME, Specimen, everywhere, formula, regression
from typesetting import needs_browser, open_in_browser

from hyptest.render import Figure, Grid, Number, Paragraph, Row, Section, figure_text, raw

POINTS = """[...document.querySelectorAll(".ht-number")].map(span => {
  const range = document.createRange(), at = span.firstChild.data.indexOf(".");
  range.setStart(span.firstChild, at);
  range.setEnd(span.firstChild, at + 1);
  return range.getBoundingClientRect().left;
})"""


def figure(text):
    return Figure(lambda axes: axes.set_title(figure_text(text)), text)


@needs_browser
def test_user_text_stays_text_and_fits_a_phone(tmp_path):
    blocks = [block for text in [*AWKWARD, LONG_NAME] for block in everywhere(text)]
    blocks += [
        figure(AWKWARD[1]),
        figure(AWKWARD[0]),
        regression(12, 3),
        Paragraph(formula(raw("a b " * 50))),
    ]
    page = open_in_browser(Specimen(*blocks, title=AWKWARD[1]).save(tmp_path / "a.html"), width=320)
    assert page.title == AWKWARD[1]
    for text, table in zip(AWKWARD, page.tables, strict=False):
        assert page.text.count(text) >= 10
        assert table[1] == [text] * 3
    assert page.counts["svg"] == 2
    assert {"math", "mfrac", "msqrt", "msub", "msup", "caption", "thead"} <= set(page.counts)
    assert len(page.ids) == len(set(page.ids))


@needs_browser
def test_numbers_align_on_the_point(tmp_path):
    numbers = [Number(-12345.6, stars="***"), Number(0.25, brackets="()"), Number(0, "pvalue"), Number(1e-9)]
    grid = Grid((), (Section(tuple(Row(("x", number)) for number in numbers)),))
    page = open_in_browser(Specimen(grid, regression(0, 0)).save(tmp_path / "a.html"), evaluate=POINTS)
    assert [row[1] for row in page.tables[0]] == ["−12,345.60***", "(0.250)", "<0.001", "1.00×10−9"]
    assert max(page.value) - min(page.value) < 0.5


@needs_browser
@pytest.mark.parametrize(
    ("markup", "fault"),
    [("<script></script>", "scripts"), ('<img src="a.png">', "loads"), ('<hr style="width:3000px">', "wide")],
)
def test_the_browser_check_notices_faults(tmp_path, markup, fault):
    with pytest.raises(AssertionError, match=fault):
        open_in_browser(Specimen(Paragraph(raw(html=markup))).save(tmp_path / "a.html"))


def test_tables_have_real_headers():
    text = Specimen(regression(2, 1)).to_html()
    assert re.search(r'<th scope="col" colspan="2"[^>]*>Demand<', text)
    assert re.search(r'<th scope="row" rowspan="2"[^>]*>Term 1<', text)
    assert re.search(r'<th scope="rowgroup"[^>]*><em>Fit<', text)


def test_a_notebooks_css_stays_inside_and_follows_the_theme():
    text = Specimen(regression(2, 1), figure("x"))._repr_html_()
    (css,) = re.findall(r"<style.*?>(.*?)</style>", text, re.DOTALL)
    selectors = [selector for rule in re.findall(r"([^{}]+)\{", css) for selector in rule.split(",")]
    assert selectors
    assert all(selector.strip().startswith(".hyptest") for selector in selectors)
    assert set(re.findall(r"[ {]color: ([^;]+)", css)) == {"inherit"}
    assert "<html" not in text
