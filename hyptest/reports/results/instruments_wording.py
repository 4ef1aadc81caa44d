"""The wording of the tests for instrumental variables."""

from dataclasses import replace

from hyptest._phrases import counted
from hyptest.inference.findings import AndersonRubinFindings
from hyptest.inference.overidentification import OveridFindings
from hyptest.render import Style, Text
from hyptest.reports.results.wording import Wording
from hyptest.reports.text.models import model_fact
from hyptest.reports.text.typeset import restrictions_text


def anderson_rubin_wording(findings: AndersonRubinFindings, style: Style) -> Wording:
    null = restrictions_text(findings.null, style)
    facts: dict[str, Text] = {"Model": model_fact(findings.null.estimation, style), "Null": null}
    if findings.given:
        facts["Given"] = restrictions_text(findings.given, style)
    return Wording.titled("Anderson-Rubin test", null, facts)


def overid_wording(findings: OveridFindings, style: Style) -> Wording:
    null = "every instrument is uncorrelated with the errors"
    facts: dict[str, Text] = {
        "Model": model_fact(findings.estimation, style),
        "Null": f"{null} ({counted(findings.df, 'overidentifying restriction')})",
        "Alternative": "the instruments imply different coefficients",
    }
    return replace(
        Wording.titled("Overidentification test", null, facts),
        reservation="That does not show that the instruments are valid: they may share a fault.",
    )
