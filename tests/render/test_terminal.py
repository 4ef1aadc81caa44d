import math
from pathlib import Path

from specimens import LONG_NAME, Specimen, everywhere, regression

import hyptest as ht
from hyptest.inference import citations
from hyptest.render import Grid, Number, Paragraph, Row, Section, Span


def table(*rows):
    return str(Specimen(Grid((), (Section(tuple(map(Row, rows))),)))).splitlines()[1:-1]


def test_layout():
    rows = (Row(("Price", Number(-10.5, stars="**"), "Yes")), Row(("", Number(0.25, brackets="()")), True))
    grid = Grid(
        (("", Span("Demand", 2)), ("", "OLS", "Fixed")), (Section(rows),), "Caption", notes=("Note.",)
    )
    assert str(Specimen(grid)).splitlines() == [
        "Caption",
        "-----------------------",
        "            Demand",
        "       ----------------",
        "          OLS     Fixed",
        "-----------------------",
        "Price  -10.500**   Yes",
        "        (0.250)",
        "-----------------------",
        "Note.",
    ]


def test_wide_and_combining_characters_keep_the_columns_in_line():
    assert table(("価格", Number(1)), ("e\u0301", Number(2))) == ["価格  1.000", "e\u0301     2.000"]


def test_nothing_runs_far_past_the_line():
    text = str(Specimen(*everywhere(LONG_NAME), regression(12, 3, term=LONG_NAME), title=LONG_NAME))
    assert max(map(len, text.splitlines())) <= 100
    assert all(f"-3.{j:02}0" in text for j in range(1, 13))


def test_control_characters_are_shown_not_obeyed():
    assert str(Specimen(Paragraph("a\x1b[2J\r\nb\u202e"))) == r"a\x1b[2J b\u202e"


def test_our_own_characters_are_ascii():
    numbers = tuple(map(Number, (-1e-9, math.inf, math.nan)))
    assert str(Specimen(*everywhere("x")[:-1], regression(12, 2), Paragraph(numbers), title="t")).isascii()


def test_the_signs_in_labels_and_the_references_are_ascii():
    data = {"rel": [-2, -1, 0] * 4, "x": range(12), "y": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]}
    table = str(ht.coefficient_table(ht.ols("y ~ C(rel, Treatment(-1)) * x + I(x^2) + I(x^3)", data)))
    assert table.isascii() and all(label in table for label in ("rel: -2 x x", "x^2", "x^3"))
    references = Path(citations.__file__).read_text(encoding="utf-8")
    assert str(Specimen(Paragraph(references))).isascii()


def test_the_users_own_letters_are_kept():
    assert str(Specimen(Paragraph("Ørsted é β"))) == "Ørsted é β"
