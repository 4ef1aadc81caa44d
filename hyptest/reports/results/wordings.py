"""The wording of each kind of findings."""

from hyptest.inference.c_alpha_alone import CAlphaFindings
from hyptest.inference.durbin_watson import DurbinWatsonFindings
from hyptest.inference.findings import AndersonRubinFindings, Findings, HypothesisFindings, OneSidedFindings
from hyptest.inference.hausman import HausmanFindings
from hyptest.inference.overidentification import OveridFindings
from hyptest.render import (
    Style,
)
from hyptest.reports.results.c_alpha_wording import c_alpha_wording
from hyptest.reports.results.durbin_watson_wording import durbin_watson_wording
from hyptest.reports.results.hausman_wording import hausman_wording
from hyptest.reports.results.hypothesis_wording import hypothesis_wording, one_sided_wording
from hyptest.reports.results.instruments_wording import anderson_rubin_wording, overid_wording
from hyptest.reports.results.wording import Wording


def wording_of(findings: Findings, style: Style) -> Wording:
    match findings:
        case HypothesisFindings():
            return hypothesis_wording(findings, style)
        case OneSidedFindings():
            return one_sided_wording(findings, style)
        case CAlphaFindings():
            return c_alpha_wording(findings, style)
        case AndersonRubinFindings():
            return anderson_rubin_wording(findings, style)
        case OveridFindings():
            return overid_wording(findings, style)
        case HausmanFindings():
            return hausman_wording(findings, style)
        case DurbinWatsonFindings():
            return durbin_watson_wording(findings, style)
    raise TypeError(f"There is no wording for {type(findings).__name__}.")
