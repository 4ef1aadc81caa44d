import pytest
from specimens import Specimen, regression

from hyptest.render import Formula, Name, Paragraph, Strong, raw


@pytest.mark.parametrize(
    ("text", "written"),
    [
        (r"a_b *c* [d] <e> $f$ |g| \h @i {j} `k`", r"a\_b \*c\* \[d\] \<e\> \$f\$ \|g\| \\h \@i \{j\} \`k\`"),
        ("- a--b", r"\- a-\-b"),
        ("1. first", r"1\. first"),
        ("    not\n\ncode", "not code"),
        (("a", Strong(" b "), "c"), "a **b** c"),
        (raw("x", markdown="- *x*"), "- *x*"),
        ("Δ2 ≤ x₁₂, −1, é²", r"$\Delta 2$ $\leq$ x~12~, -1, é²"),
        ("Ελλάδα 価格", "Ελλάδα 価格"),
        (Formula(Name("a_b|$"), ""), r"$\text{a}{\_}\text{b}{\vert}{\$}$"),
    ],
)
def test_text_is_escaped(text, written):
    assert Specimen(Paragraph(text)).to_markdown() == f"{written}\n"


def test_a_table_is_a_pipe_table_with_a_quarto_label():
    assert Specimen(regression(1, 1), title="a: b").to_markdown().splitlines()[:-2] == [
        "---",
        "title: |",
        r"  a\: b",
        "---",
        "",
        "|              | Demand Model 1 |",
        "|:-------------|:--------------:|",
        r"| Term 1       | -1.010\*\*     |",
        "|              | (0.250)        |",
        "| *Fit*        |                |",
        "| Observations | 1,236          |",
        "| Controls     | Yes            |",
        "",
        ": Gasoline {#tbl-gas_1_1}",
    ]
