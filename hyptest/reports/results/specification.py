"""The wording of the specification tests: overidentification, Hausman and Durbin-Watson."""

from hyptest._phrases import counted
from hyptest.inference.specification.contrast import ContrastForm
from hyptest.inference.specification.durbin_watson import DurbinWatsonResults
from hyptest.inference.specification.hausman import HausmanResults
from hyptest.inference.specification.overidentification import OveridResults
from hyptest.render import Style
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
    return Wording(
        title=f"Test of {counted(results.df, 'overidentifying restriction')}",
        summary="every instrument is uncorrelated with the errors",
        lines=[model_fact(results.estimation, style)],
        meanings={
            "rejected": "The instruments imply different coefficients, so at least one of them is suspect.",
            "not rejected": "That does not show that the instruments are valid: they may share a fault.",
        },
    )


def hausman_wording(results: HausmanResults, style: Style) -> Wording:
    """Return the wording of Hausman's test that two estimators agree."""
    compared = comma_list([style.label(one) for one in results.compared])
    contrast = results.contrast
    # Under a robust covariance the second fit need not be efficient.
    is_robust = results.consistent.is_robust or results.efficient.is_robust
    second = "second" if is_robust else "efficient"
    errors = f"; standard errors: {contrast.covariance_name.label}" if contrast.covariance_name else ""
    return Wording(
        title="Hausman test",
        summary=("both fits estimate the same coefficients of ", compared),
        lines=[
            ("Consistent: ", model_fact(results.consistent, style)),
            (f"{second.capitalize()}: ", model_fact(results.efficient, style)),
            f"Based on {CONTRAST_PHRASES[contrast.form]}{errors}",
        ],
        meanings={
            "rejected": f"The fits differ by more than chance, so the {second} estimator is inconsistent.",
            "not rejected": f"That does not show that the {second} estimator is consistent.",
        },
    )


def durbin_watson_wording(results: DurbinWatsonResults, style: Style) -> Wording:
    """Return the wording of the Durbin-Watson test, or of Durbin's alternative to it."""
    rho = deviation_text(results.power.space, 0, Style())
    kind = "" if results.alternative == "two-sided" else f"{results.alternative}ly "
    return Wording(
        title=f"{results.reported.method.title} test",
        summary=("the errors have no first-order autocorrelation (", rho, ")"),
        lines=[f"H1: they are {kind}autocorrelated", model_fact(results.estimation, style)],
        meanings={
            "rejected": f"The data show that the errors are {kind}autocorrelated.",
            "not rejected": "That does not show that the errors are free of autocorrelation.",
        },
    )
