"""The wording of the Durbin-Watson test."""

from hyptest.inference.durbin_watson import DurbinWatsonFindings
from hyptest.render import (
    Style,
    Text,
)
from hyptest.reports.results.wording import Wording
from hyptest.reports.text.models import model_fact
from hyptest.reports.text.typeset import deviation_text


def durbin_watson_wording(findings: DurbinWatsonFindings, style: Style) -> Wording:
    null = (
        "the errors have no first-order autocorrelation: ",
        deviation_text(findings.power.space, 0, Style()),
    )
    kind = "" if findings.alternative == "two-sided" else f"{findings.alternative}ly "
    facts: dict[str, Text] = {
        "Model": model_fact(findings.estimation, style),
        "Null": null,
        "Alternative": f"they are {kind}autocorrelated",
    }
    return Wording.titled(f"{findings.reported.method.title} test", null, facts)
