"""The sentence that says which of several restrictions failed."""

from hyptest.errors import ConvergenceError
from hyptest.inference.findings import HypothesisFindings
from hyptest.render import Style, Text
from hyptest.reports.text.phrases import and_list
from hyptest.reports.text.typeset import joined, typeset

MOST_NAMED = 5


def names_failures(findings: HypothesisFindings) -> bool:
    is_rejected = findings.reject or findings.disagreement is not None
    return is_rejected and len(findings.null.as_written.constraints) > 1 and findings.each is not None


def which_failed(findings: HypothesisFindings, style: Style) -> Text:
    if not names_failures(findings):
        return ""
    assert findings.each is not None
    try:
        failed = findings.each.failed
    except ConvergenceError as failure:
        return str(failure)
    lead = "Tested one by one, with the step-down adjustment for multiple testing, "
    if not failed:
        return f"{lead}no single restriction is rejected."
    restrictions, namespace = (
        findings.null.as_written.hypothesis.restrictions,
        findings.null.estimation.namespace,
    )
    if len(failed) == len(restrictions):
        return f"{lead}every restriction is rejected."
    names: list[Text] = [typeset(restrictions[row], namespace, style, among=restrictions) for row in failed]
    listed = and_list(names) if len(names) <= MOST_NAMED else joined(names, MOST_NAMED)
    return (lead, listed, f" {'is' if len(names) == 1 else 'are'} rejected.")
