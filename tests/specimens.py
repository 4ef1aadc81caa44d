"""Documents for the tests of rendering: realistic ones, and ones full of awkward text."""

from hyptest.api.printable import Printable
from hyptest.render import (
    Bullets,
    Callout,
    Digits,
    Emphasis,
    Facts,
    Formula,
    Fraction,
    Grid,
    Group,
    Heading,
    Name,
    Number,
    Operator,
    Paragraph,
    Root,
    Row,
    Scripts,
    Section,
    Span,
    Strong,
    Style,
    Symbol,
)

AWKWARD = [
    r"a_b & 5% $x$ #1 {c} ~d ^e \f <g> |h|",
    "p<0.001 <script>alert(1)</script> &amp;",
    "[starts] with a bracket",
    "*starts* with a star",
    "- starts -- with --- a dash...",
    "1. \"double\" 'single' `tick` ,,low !` @cite",
    "Émile Žižek Straße Łódź",
    r"\input{x} {{ 7*7 }} << 7*7 >> $$",
]
LONG_NAME = "log_of_real_household_disposable_income_per_adult_equivalent_" * 2 + "MW" * 40


class Specimen(Printable):
    def __init__(self, *blocks, title="", style=None, standalone=False, templates=None):
        self.blocks, self._title, self._style = blocks, title, style or Style()
        self._standalone, self._templates = standalone, templates

    def _blocks(self, style):
        return self.blocks


def regression(models, terms, *, term="Term", model="Model"):
    """The estimate in row i and column j is -(i + j/100), so that each can be looked for."""
    rows = []
    for i in range(1, terms + 1):
        estimates = [Number(-(i + j / 100), stars="*" * ((i + j) % 4)) for j in range(1, models + 1)]
        rows += [Row((f"{term} {i}", *estimates)), Row(("", *[Number(0.25, brackets="()")] * models), True)]
    footer = (Row(("Observations", *[Number(1236, "count")] * models)), Row(("Controls", *["Yes"] * models)))
    return Grid(
        header=(("", Span("Demand", models)), ("", *(f"{model} {j}" for j in range(1, models + 1)))),
        sections=(Section(tuple(rows)), Section(footer, "Fit")),
        caption="Gasoline",
        label=f"tab:gas_{models}_{terms}",
        notes=("Standard errors, in brackets, are robust to heteroskedasticity and to autocorrelation.",),
    )


def formula(text):
    """Every kind of mathematics, around one name."""
    name = Name(text)
    power = Scripts(Group((Root(name), Operator("−"), Digits("2.5e-08")), "()"), sup=Digits("3"))
    left = (Fraction(name, Scripts(Symbol("β"), sub=name)), Operator("+"), power)
    return Formula(Group((*left, Operator("≤"), Operator("−"), Group((name,), "||"))), "formula")


def everywhere(text, *, rows=1):
    """Blocks with the text in each place that can hold some."""
    body = (Row((text, Number(-1.5, stars="†"), text)), Row((formula(text), text, "yes"))) * rows
    header = (("", Span(text, 2)), (text, text, text))
    return (
        Heading(text),
        Heading(text, 2),
        Paragraph(text),
        Paragraph(formula(text)),
        Callout((Strong(text), " and ", Emphasis(text))),
        Facts(((text, text), ("Null", formula(text)))),
        Bullets((text, text)),
        Grid(header, (Section(body, text),), caption=text, label=text, notes=(text, text)),
    )
