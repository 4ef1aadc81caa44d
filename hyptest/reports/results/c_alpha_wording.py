"""The wording of the C(alpha) test on its own."""

from hyptest.inference.c_alpha_alone import CAlphaFindings
from hyptest.render import Style, Text
from hyptest.reports.results.wording import Wording
from hyptest.reports.text.models import model_fact
from hyptest.reports.text.typeset import restrictions_text


def c_alpha_wording(findings: CAlphaFindings, style: Style) -> Wording:
    null = findings.null.as_written
    restrictions = restrictions_text(null, style)
    subject = "this restriction" if len(null.constraints) == 1 else "at least one of these"
    facts: dict[str, Text] = {
        "Model": model_fact(null.estimation, style),
        "Null": restrictions,
        "Alternative": f"{subject} does not hold",
    }
    return Wording.titled("C(alpha) test", restrictions, facts)
