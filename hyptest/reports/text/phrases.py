"""Small pieces of sentences."""

from collections.abc import Sequence

from hyptest.inference.finding import Finding
from hyptest.render import (
    Number,
    Text,
    join,
)

# Below this, a sentence gives the bound and not the figure.
SMALLEST_CITED_PVALUE = 0.001


def cite(finding: Finding, name: str = "") -> Text:
    """As in "(F test, p = 0.291)", with no line break inside the last three words."""
    lead = f"({'bootstrap ' if finding.draws else ''}{name or finding.method.name} test, "
    return (lead, pvalue_text(finding.pvalue, "\N{NO-BREAK SPACE}"), ")")


def pvalue_text(pvalue: float, space: str = " ") -> Text:
    if pvalue < SMALLEST_CITED_PVALUE:
        return f"p{space}<{space}{SMALLEST_CITED_PVALUE}"
    return (f"p{space}={space}", Number(pvalue, "pvalue", digits=3))


def unbroken(text: str, longest: int = 60) -> str:
    """With spaces at which no line ends, unless it is too long to keep on one."""
    return text.replace(" ", "\N{NO-BREAK SPACE}") if len(text) <= longest else text


def and_list(parts: Sequence[Text], conjunction: str = "and") -> Text:
    return parts[0] if len(parts) == 1 else join([join(parts[:-1], ", "), parts[-1]], f" {conjunction} ")
