"""The wording of Hausman's test."""

from hyptest.inference.hausman import HausmanFindings
from hyptest.render import (
    Style,
    Text,
)
from hyptest.reports.results.wording import Wording
from hyptest.reports.text.models import model_fact
from hyptest.reports.text.typeset import joined


def hausman_wording(findings: HausmanFindings, style: Style) -> Wording:
    null = ("both estimate the same values of ", joined([style.label(one) for one in findings.compared]))
    facts: dict[str, Text] = {
        "Consistent": model_fact(findings.consistent, style),
        "Efficient": model_fact(findings.efficient, style),
        "Null": null,
        "Alternative": "the efficient estimator is inconsistent",
    }
    return Wording.titled("Hausman test", null, facts)
