"""The wording of the tests for instrumental variables."""

from dataclasses import replace

from hyptest._phrases import counted
from hyptest.inference.results import AndersonRubinFindings
from hyptest.inference.specification.durbin_watson import DurbinWatsonResults
from hyptest.inference.specification.hausman import ContrastForm, HausmanResults
from hyptest.inference.specification.overidentification import OveridResults
from hyptest.render import Style, Text
from hyptest.reports.phrases import model_fact
from hyptest.reports.results.wording import Wording
from hyptest.reports.typesetting import comma_list, deviation_text, restrictions_text


def anderson_rubin_wording(findings: AndersonRubinFindings, style: Style) -> Wording:
    null = restrictions_text(findings.null, style)
    facts: dict[str, Text] = {"Model": model_fact(findings.null.estimation, style), "Null": null}
    if findings.given:
        facts["Given"] = restrictions_text(findings.given, style)
    return Wording.titled("Anderson-Rubin test", null, facts)


def overid_wording(findings: OveridResults, style: Style) -> Wording:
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


# MERGED: The wording of Hausman's test.

CONTRAST_PHRASES = {
    ContrastForm.CLASSICAL: "the difference of the two covariances",
    ContrastForm.COMMON_VARIANCE: "the efficient fit's error variance in both covariances",
    ContrastForm.REGRESSION: "a regression that adds the first-stage residuals",
    ContrastForm.JOINT_SANDWICH: "the joint sandwich covariance of the two estimators",
    ContrastForm.UPPER_BOUND: "an upper bound on the covariance of the difference",
}


def hausman_wording(findings: HausmanResults, style: Style) -> Wording:
    null = ("both estimate the same values of ", comma_list([style.label(one) for one in findings.compared]))
    contrast = findings.contrast
    # Under a robust covariance the second fit need not be efficient.
    is_robust = findings.consistent.is_robust or findings.efficient.is_robust
    errors = f"; standard errors: {contrast.covariance_name.label}" if contrast.covariance_name else ""
    facts: dict[str, Text] = {
        "Consistent": model_fact(findings.consistent, style),
        "Against" if is_robust else "Efficient": model_fact(findings.efficient, style),
        "Based on": CONTRAST_PHRASES[contrast.form] + errors,
        "Null": null,
        "Alternative": f"the {'second' if is_robust else 'efficient'} estimator is inconsistent",
    }
    return Wording.titled("Hausman test", null, facts)


# MERGED: The wording of the Durbin-Watson test.


def durbin_watson_wording(findings: DurbinWatsonResults, style: Style) -> Wording:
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
