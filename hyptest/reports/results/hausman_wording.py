"""The wording of Hausman's test."""

from hyptest.inference.hausman import HausmanFindings
from hyptest.inference.specification.contrast import ContrastForm
from hyptest.render import (
    Style,
    Text,
)
from hyptest.reports.results.wording import Wording
from hyptest.reports.text.models import model_fact
from hyptest.reports.text.typeset import joined

FORMS = {
    ContrastForm.CLASSICAL: "the difference of the two covariances",
    ContrastForm.COMMON_VARIANCE: "the efficient fit's error variance in both covariances",
    ContrastForm.REGRESSION: "a regression that adds the first-stage residuals",
    ContrastForm.JOINT_SANDWICH: "the joint sandwich covariance of the two estimators",
    ContrastForm.UPPER_BOUND: "an upper bound on the covariance of the difference",
}


def hausman_wording(findings: HausmanFindings, style: Style) -> Wording:
    null = ("both estimate the same values of ", joined([style.label(one) for one in findings.compared]))
    contrast = findings.contrast
    # Under a robust covariance the second fit need not be efficient.
    is_robust = findings.consistent.is_robust or findings.efficient.is_robust
    errors = f"; standard errors: {contrast.covariance_name.label}" if contrast.covariance_name else ""
    facts: dict[str, Text] = {
        "Consistent": model_fact(findings.consistent, style),
        "Against" if is_robust else "Efficient": model_fact(findings.efficient, style),
        "Based on": FORMS[contrast.form] + errors,
        "Null": null,
        "Alternative": f"the {'second' if is_robust else 'efficient'} estimator is inconsistent",
    }
    return Wording.titled("Hausman test", null, facts)
