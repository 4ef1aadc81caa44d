"""The words and the estimates that a test of restrictions on the parameters prints.

This covers the result of `test` and its relatives: the one-sided test, C(alpha) on its own, and the
Anderson-Rubin test. `common.py` lays them out, and `details.py` has what the short printout leaves out.
"""

import numpy as np

from hyptest._phrases import percent
from hyptest.inference.constraints import signs_of
from hyptest.inference.each_restriction import deviations_and_errors
from hyptest.inference.null.null import Null
from hyptest.inference.results import HypothesisResults, RestrictionResults
from hyptest.notes import caveats_in, for_reader
from hyptest.render import Block, Grid, Number, Style, Text, plain_text
from hyptest.reports.doubts import brief_doubt
from hyptest.reports.phrases import and_list, model_fact
from hyptest.reports.results.common import Wording, grid_of, optional, results_blocks
from hyptest.reports.typesetting import coefficient_formula, quantity_and_bound, restrictions_text

# A hypothesis with more characters than this is described by its kind in a report's heading.
_LONGEST_IN_HEADING = 40
# A longer hypothesis is cut short, so that it fills at most three lines.
_LONGEST_NULL = 240
_MOST_ESTIMATES = 5


def hypothesis_blocks(results: RestrictionResults, wording: Wording, style: Style) -> list[Block]:
    """Return what a test of restrictions prints."""
    estimates = optional("estimates", lambda: [estimates_grid(results.null.as_written, style)])
    return results_blocks(results, wording, style, estimates)


def hypothesis_wording(results: RestrictionResults, style: Style, title: str = "") -> Wording:
    """Return the wording of a test whose null is the user's hypothesis."""
    null = results.null.as_written
    count, stated = len(null.constraints), _stated(null, style)
    meanings = {
        "rejected": "The data contradict " + ("it." if count == 1 else "at least one of its restrictions."),
        "supported": f"The data show that {_strict_claim(results.null)}: here a small p-value favours H0.",
        "not rejected": "That does not show that H0 is true: the inverse power says what could be missed.",
    }
    if null.has_inequalities and not null.geometry.equalities:
        why = (
            "the data leave it open"
            if null.binds.any()
            else "the estimates satisfy it, but that could be chance"
        )
        meanings["not rejected"] = f"It is not supported either: {why}."
    is_short = not title and len(plain_text(stated)) <= _LONGEST_IN_HEADING
    return Wording(
        title=title or ("Test of one restriction" if count == 1 else f"Test of {count} restrictions"),
        summary=(stated, (", given ", _stated(results.given, style)) if results.given else ""),
        lines=[model_fact(null.estimation, style)],
        meanings=meanings,
        own_subject=stated if is_short else "",
    )


def one_sided_wording(results: RestrictionResults, style: Style) -> Wording:
    """Return the wording of the test of "all the inequalities bind" against "at least one is strict"."""
    null, stated = results.null, hypothesis_wording(results, style).summary
    is_single = len(null.geometry.inequalities) == 1
    # abs(a) <= b is two inequalities, and it can hold with equality where only one of them does.
    is_split = len(null.constraints) > len(null.as_written.constraints)
    claim = f"every inequality {'in the linear form of' if is_split else 'in'} ", stated, " is an equality"
    alternative = f"{'the' if is_single else 'at least one'} inequality is strict"
    if null.has_matrices:
        claim = (
            "every matrix in ",
            stated,
            " is zero" + ", and every inequality an equality" * (not is_single),
        )
        alternative = "the matrix is not zero" if is_single else "some matrix or inequality is not at zero"
    premise = "Taking the restrictions as true" + ", though they are rejected" * results.is_contradicted
    return Wording(
        title="One-sided test",
        summary=claim,
        lines=[f"H1: the restrictions hold, and {alternative}", model_fact(null.estimation, style)],
        meanings={
            "rejected": f"{premise}, the data show that {alternative}.",
            "not rejected": f"{premise}, the data do not show that {alternative}.",
        },
    )


def _stated(null: Null, style: Style) -> Text:
    """Return the hypothesis in its short form, ending in words such as "and 24 more" if it is long."""
    text = restrictions_text(null, style)
    return text if len(plain_text(text)) <= _LONGEST_NULL else restrictions_text(null, style, _MOST_ESTIMATES)


def _strict_claim(null: Null) -> str:
    """Return what the intersection-union test can establish, such as "both inequalities hold"."""
    count, matrices = len(null.as_written.geometry.inequalities), null.hypothesis.matrix_restrictions
    claim = {1: "the inequality holds", 2: "both inequalities hold"}.get(count, "all the inequalities hold")
    if null.geometry.implied_equalities:
        claim = "every inequality holds strictly, apart from those that the others force to be equalities"
    if not matrices:
        return claim
    definite = "every matrix is definite"
    if len(matrices) == 1:
        definite = f"the matrix is {'negative' if matrices[0].sign < 0 else 'positive'} definite"
    if any(len(block.kept) < len(block.whole) for block in null.blocks):
        definite += ", apart from the eigenvalues that are zero by construction"
    return definite if len(null.blocks) == len(matrices) else f"{claim} and {definite}"


def all_strict_meaning(results: HypothesisResults) -> str:
    """Return what the intersection-union test shows, to be printed above its figures.

    The words are needed because its rejection supports the hypothesis, unlike that of the other tests.
    """
    assert results.all_strict is not None
    verb = "show" if results.all_strict.reject else "do not show"
    sentence = f"At the {percent(results.alpha)} level, the data {verb} that {_strict_claim(results.null)}."
    doubts = for_reader(caveats_in(results.null.estimation.notes))
    if results.cause_of_doubt:
        doubts.append(brief_doubt("The p-value", results.cause_of_doubt.about("The p-value")))
    return "\n".join([sentence, *doubts])


def least_favourable_rows(null: Null, most: int) -> list[int]:
    """Return in order the positions of the `most` restrictions whose t ratios speak most against them."""
    deviations, std_errors = deviations_and_errors(null)
    with np.errstate(all="ignore"):
        ratios = signs_of(null.hypothesis.restrictions) * deviations / std_errors
    return sorted(np.argsort(np.where(null.constraints.is_equality, -abs(ratios), ratios))[:most].tolist())


def estimates_grid(null: Null, style: Style) -> Grid:
    """Return the estimate of each quantity that H0 restricts, beside what H0 says of it.

    The coefficients of a nonlinear restriction are listed too, if there is room for them.
    """
    estimation, restrictions = null.estimation, null.hypothesis.restrictions
    namespace, theta = estimation.namespace, estimation.theta
    shown, std_errors = least_favourable_rows(null, _MOST_ESTIMATES), deviations_and_errors(null)[1]
    figures: dict[Text, tuple[float, float]] = {}
    bounds: dict[Text, list[Text]] = {}
    involved = {index for row in shown for index in restrictions[row].deviation.indices}
    if not (null.is_linear or null.has_matrices) and len(involved) + len(shown) <= _MOST_ESTIMATES:
        for index in sorted(involved):
            name: Text = coefficient_formula(namespace, index, style)
            figures[name] = theta[index], estimation.covariance.std_errors()[index]
    for row in shown:
        name, quantity, bound = quantity_and_bound(restrictions[row], namespace, style, restrictions)
        figures[name] = float(quantity.value(theta)), std_errors[row]
        bounds.setdefault(name, []).append(bound)
    columns: dict[str, list[Text]] = {
        "": list(figures),
        "Estimate": [Number(value, scale=error) for value, error in figures.values()],
        "Std. error": [Number(error) for _, error in figures.values()],
        "H0 says": [and_list(list(dict.fromkeys(bounds.get(name, [""])))) for name in figures],
    }
    note = f"Of the {len(restrictions)} restrictions, these {len(shown)} are the least likely to hold."
    return grid_of(columns, [note] * (len(shown) < len(restrictions)))
