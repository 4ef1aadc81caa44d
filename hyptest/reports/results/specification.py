"""The wording of the specification tests: overidentification, Hausman and Durbin-Watson."""

from dataclasses import replace

from hyptest._phrases import counted
from hyptest.inference.specification.durbin_watson import DurbinWatsonResults
from hyptest.inference.specification.hausman import ContrastForm, HausmanResults
from hyptest.inference.specification.overidentification import OveridResults
from hyptest.render import Style, Text
from hyptest.reports.phrases import comma_list, model_fact
from hyptest.reports.results.common import Wording
from hyptest.reports.typesetting import deviation_text

# What Hausman's statistic is based on, for each way of computing it.
CONTRAST_PHRASES = {
    ContrastForm.CLASSICAL: "the difference of the two covariances",
    ContrastForm.COMMON_VARIANCE: "the efficient fit's error variance in both covariances",
    ContrastForm.REGRESSION: "a regression that adds the first-stage residuals",
    ContrastForm.JOINT_SANDWICH: "the joint sandwich covariance of the two estimators",
    ContrastForm.UPPER_BOUND: "an upper bound on the covariance of the difference",
}


def overid_wording(results: OveridResults, style: Style) -> Wording:
    """Return the wording of Sargan's or Hansen's test of the overidentifying restrictions."""
    null = "every instrument is uncorrelated with the errors"
    facts: dict[str, Text] = {
        "Model": model_fact(results.estimation, style),
        "Null": f"{null} ({counted(results.df, 'overidentifying restriction')})",
        "Alternative": "the instruments imply different coefficients",
    }
    return replace(
        Wording.titled("Overidentification test", null, facts),
        reservation="That does not show that the instruments are valid: they may share a fault.",
    )


def hausman_wording(results: HausmanResults, style: Style) -> Wording:
    """Return the wording of Hausman's test that two estimators agree."""
    null = ("both estimate the same values of ", comma_list([style.label(one) for one in results.compared]))
    contrast = results.contrast
    # Under a robust covariance the second fit need not be efficient.
    is_robust = results.consistent.is_robust or results.efficient.is_robust
    errors = f"; standard errors: {contrast.covariance_name.label}" if contrast.covariance_name else ""
    facts: dict[str, Text] = {
        "Consistent": model_fact(results.consistent, style),
        "Against" if is_robust else "Efficient": model_fact(results.efficient, style),
        "Based on": CONTRAST_PHRASES[contrast.form] + errors,
        "Null": null,
        "Alternative": f"the {'second' if is_robust else 'efficient'} estimator is inconsistent",
    }
    return Wording.titled("Hausman test", null, facts)


def durbin_watson_wording(results: DurbinWatsonResults, style: Style) -> Wording:
    """Return the wording of the Durbin-Watson test, or of Durbin's alternative to it."""
    null = (
        "the errors have no first-order autocorrelation: ",
        deviation_text(results.power.space, 0, Style()),
    )
    kind = "" if results.alternative == "two-sided" else f"{results.alternative}ly "
    facts: dict[str, Text] = {
        "Model": model_fact(results.estimation, style),
        "Null": null,
        "Alternative": f"they are {kind}autocorrelated",
    }
    return Wording.titled(f"{results.reported.method.title} test", null, facts)
