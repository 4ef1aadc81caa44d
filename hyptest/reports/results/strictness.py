"""The sentences that say whether some or all of the inequalities are strict."""

from hyptest._phrases import percent
from hyptest.inference.findings import HypothesisFindings
from hyptest.models.notes import caveats_in, for_reader
from hyptest.render import Block, Number, Paragraph, Style
from hyptest.reports.results.hypothesis_wording import one_sided_wording, strict_claim
from hyptest.reports.text.phrases import cite


def shows_one_sided(result: HypothesisFindings) -> bool:
    """It is moot once the restrictions are rejected, or all shown. For a single one, the verdict says it."""
    if result.one_sided is None or result.reject or result.verdict is not result:
        return False
    is_single = len(result.one_sided.null.kept) == 1
    return not is_single and not (result.all_strict and result.all_strict.reject)


def one_sided_blocks(result: HypothesisFindings, style: Style) -> list[Block]:
    if not shows_one_sided(result):
        return []
    one_sided, procedure = result.one_sided, result.two_step
    assert one_sided is not None and procedure is not None
    wording, test = one_sided_wording(one_sided, style), one_sided.reported
    finding = wording.rejected if test.reject else wording.not_rejected
    level = Number(100 * procedure.level, digits=2)
    evidence = cite(test, f"one-sided {test.method.name}")
    return [Paragraph((f"{finding} ", evidence, ". With the main test, the overall level is ", level, "%."))]


def all_strict_meaning(result: HypothesisFindings) -> str:
    """For the test on its own, whose rejection supports the hypothesis."""
    assert result.all_strict is not None
    verb = "show" if result.all_strict.reject else "do not show"
    finding = f"At the {percent(result.alpha)} level, the data {verb} that {strict_claim(result.null)}."
    doubts = caveats_in(result.null.estimation.description.all_notes)
    return "\n".join([finding, *for_reader(doubts)])
