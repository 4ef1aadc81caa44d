"""A paragraph on the methods that a report used, for its author to adapt."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from hyptest._phrases import percent
from hyptest.covariances.estimator import CovarianceName
from hyptest.inference.all_strict import INTERSECTION_UNION
from hyptest.inference.c_alpha_alone import CAlphaFindings
from hyptest.inference.citations import (
    ALTINISIK,
    ANDERSON_RUBIN,
    ANDREWS,
    BELL_MCCAFFREY,
    COX_SHI,
    DAGENAIS_DUFOUR,
    GOURIEROUX_HOLLY_MONFORT,
    HAUSMAN,
    KODDE_PALM,
    PERLMAN,
    PUSTEJOVSKY_TIPTON,
    ROMANO_WOLF,
    ROODMAN,
    WOLAK,
    Citation,
)
from hyptest.inference.distributions.chibar import HotellingDistribution
from hyptest.inference.gorica import RankedRivals
from hyptest.inference.intervals.estimates import FunctionEstimate
from hyptest.inference.invariance.study import InvarianceStudy
from hyptest.inference.power.inverse import PowerAssessment, PowerFunction
from hyptest.inference.results import (
    AndersonRubinFindings,
    HypothesisResults,
    RestrictionResults,
    TestResults,
)
from hyptest.inference.specification.durbin_watson import DurbinWatsonResults
from hyptest.inference.specification.hausman import HausmanResults
from hyptest.inference.specification.overidentification import OveridResults
from hyptest.models.estimation import Estimation
from hyptest.render import (
    Block,
    Bullets,
    Emphasis,
    Heading,
    Paragraph,
    Text,
    plain_text,
)
from hyptest.reports.phrases import and_list
from hyptest.reports.results.hypotheses import names_failures, shows_one_sided
from hyptest.reports.results.specification import CONTRAST_PHRASES
from hyptest.reports.tables.layout import TableLayout

_PURPOSES: dict[type[TestResults], str] = {
    CAlphaFindings: "use the C(alpha) test in the form",
    DurbinWatsonResults: "test for autocorrelation with the statistic",
    OveridResults: "test the overidentifying restrictions with the statistic",
    AndersonRubinFindings: "allow for weak instruments with the test",
}
_WIDENED = (
    "Where the null is narrow or curved beside the standard errors, we use the distribution of the distance "
    "to that set itself."
)


@dataclass
class _Bibliography:
    cited: set[Citation] = field(default_factory=set)

    def cite(self, citation: Citation | None) -> str:
        assert citation is not None
        self.cited.add(citation)
        return citation.in_text

    def blocks(self) -> list[Block]:
        entries: tuple[Text, ...] = tuple(
            (f"{work.authors}. {work.title}. ", Emphasis(work.journal), f" {work.pages}.")
            for work in sorted(self.cited)
        )
        return [Heading("References", 2), Bullets(entries)] if entries else []


def methods_blocks(items: Sequence[object]) -> list[Block]:
    used = [
        source for item in items for source in (item.sources if isinstance(item, TableLayout) else [item])
    ]
    results = [item for item in used if isinstance(item, HypothesisResults)]
    works = _Bibliography()
    sentences = [
        *_on_models([estimation for item in used for estimation in _fits_behind(item)]),
        *_on_equalities([result for result in results if not result.null.as_written.has_inequalities], works),
        *_on_inequalities([result for result in results if result.null.as_written.has_inequalities], works),
        *_on_cr2(used, results, works),
        *([_WIDENED] if any(result.distribution.is_widened for result in results) else []),
        *_on_strictness([item for item in items if isinstance(item, HypothesisResults)], works),
        *_on_many_restrictions(items, used, works),
        *_on_invariance(results, used, works),
        *_on_bootstrap(results),
        *_on_intervals([item for item in used if isinstance(item, FunctionEstimate)], works),
        *_on_others(used, works),
        *_on_power(items, used, works),
        "All computations use the Python package hyptest.",
    ]
    return [Heading("Methods"), Paragraph(" ".join(sentences)), *works.blocks()]


def _fits_behind(item: object) -> list[Estimation]:
    match item:
        case Estimation():
            return [item]
        case RestrictionResults():
            return [item.null.estimation]
        case HausmanResults():
            return [item.consistent, item.efficient]
        case FunctionEstimate() | OveridResults() | DurbinWatsonResults() | RankedRivals():
            return [item.estimation]
        case InvarianceStudy():
            return [item.first.estimation]
    return []


def _listed(names: Iterable[str], conjunction: str = "and") -> str:
    return plain_text(and_list(list(dict.fromkeys(names)), conjunction))


def _on_models(estimations: Sequence[Estimation]) -> list[str]:
    errors: dict[str, list[CovarianceName]] = {}
    for one in estimations:
        if not (description := one.description).is_given:
            method = f"the {description.method}" if description.takes_article else description.method
            errors.setdefault(method, []).append(one.covariance_estimator.name)
    clauses = [f"from {method}, with {_errors(kinds)}" for method, kinds in errors.items()]
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    sentences = [f"We report estimates {'; '.join(clauses)}."] if clauses else []
    if any(one.description.is_given for one in estimations):
        sentences.append(f"We take {'other' if errors else 'the'} estimates and their covariance as given.")
    return sentences


def _errors(kinds: Iterable[CovarianceName]) -> str:
    return " or ".join(
        f"standard errors {kind.phrase}" if kind.follows_noun else f"{kind.phrase} standard errors"
        for kind in dict.fromkeys(kinds)
    )


def _tests_used(results: Sequence[HypothesisResults], works: _Bibliography) -> str:
    """With the source of each, unless the paragraph has cited it."""
    methods = dict.fromkeys(result.reported.method for result in results)
    sources = [method.citation for method in methods if method.citation not in (None, *works.cited)]
    text = f"the {_listed(method.name for method in methods)} statistic{'s' if len(methods) > 1 else ''}"
    return f"{text}, following {_listed(map(works.cite, sources))}" if sources else text


def _on_equalities(results: Sequence[HypothesisResults], works: _Bibliography) -> list[str]:
    return [f"We test equality restrictions with {_tests_used(results, works)}."] if results else []


def _on_inequalities(results: Sequence[HypothesisResults], works: _Bibliography) -> list[str]:
    if not results:
        return []
    distributions = sorted(
        {"chi-square" if result.distribution.df is None else "F" for result in results}, reverse=True
    )
    kinds = _listed(sorted(map(_kind_of_weights, results)), "or")
    return [
        f"Following {works.cite(WOLAK)}, we test inequality restrictions as the null hypothesis against an "
        f"unrestricted alternative, with {_tests_used(results, works)}.",
        f"At the least favourable point of the null, the distribution is a mixture of {' or '.join(distributions)} "
        f"distributions, whose weights we {kinds}; {works.cite(KODDE_PALM)} give bounds on its critical "
        "value.",
    ]


def _on_cr2(used: Sequence[object], results: Sequence[HypothesisResults], works: _Bibliography) -> list[str]:
    # Hausman's test does not use these degrees of freedom.
    fits = [fit for item in used if not isinstance(item, HausmanResults) for fit in _fits_behind(item)]
    if not any(fit.has_effective_df for fit in fits):
        return []
    sentences = [
        f"CR2 is the bias-reduced covariance of {works.cite(BELL_MCCAFFREY)}; its t and F distributions have "
        f"the Satterthwaite and Hotelling degrees of freedom of {works.cite(PUSTEJOVSKY_TIPTON)}."
    ]
    if any(isinstance(result.distribution, HotellingDistribution) for result in results):
        sentences.append(
            "For inequalities under CR2, the mixture is one of Hotelling's T-square distributions, as in "
            f"{works.cite(PERLMAN)}, with those degrees of freedom."
        )
    return sentences


def _kind_of_weights(result: HypothesisResults) -> str:
    if result.distribution.is_bound:
        return "set at their conservative bound"
    return "simulate" if result.distribution.draws else "compute exactly"


def _on_strictness(results: Sequence[HypothesisResults], works: _Bibliography) -> list[str]:
    """Only a result that is shown whole has these tests, and only if it does not reject."""
    results = [result for result in results if not result.reject]
    questions = []
    if any(result.all_strict for result in results):
        source = works.cite(INTERSECTION_UNION.citation)
        questions.append(f"whether all hold strictly, with the intersection-union test of {source}")
    if any(map(shows_one_sided, results)):
        source = works.cite(GOURIEROUX_HOLLY_MONFORT)
        questions.append(f"whether at least one is strict, with the one-sided test of {source}")
    lead = "Since a failure to reject does not establish the inequalities, we also ask"
    return [f"{lead} {', and '.join(questions)}."] if questions else []


def _on_many_restrictions(items: Sequence[object], used: Sequence[object], works: _Bibliography) -> list[str]:
    sentences = []
    if any(isinstance(item, HypothesisResults) and item.disagreement for item in used):
        sentences.append(f"Where its verdict differs, we also report the test of {works.cite(COX_SHI)}.")
    if any(isinstance(item, HypothesisResults) and names_failures(item) for item in items):
        sentences.append(
            "To find which restrictions fail, we use the step-down max-t procedure "
            f"described by {works.cite(ROMANO_WOLF)}."
        )
    if any(isinstance(item, RankedRivals) for item in used):
        sentences.append(f"We rank rival hypotheses by the GORICA of {works.cite(ALTINISIK)}.")
    return sentences


def _on_invariance(
    results: Sequence[HypothesisResults], used: Sequence[object], works: _Bibliography
) -> list[str]:
    nonlinear = [result.reported for result in results if not result.null.as_written.constraints.is_linear]
    responses = []
    if any(test.invariant for test in nonlinear):
        responses.append("rely on invariant tests where the model allows them")
    if any(isinstance(item, InvarianceStudy) for item in used):
        responses.append("report how far each statistic moves")
    if not (nonlinear or responses):
        return []
    fact = (
        f"As {works.cite(DAGENAIS_DUFOUR)} show, a Wald test in a nonlinear problem depends on how the "
        "hypothesis is written and on the units of measurement"
    )
    return [f"{fact}, so we {' and '.join(responses)}." if responses else f"{fact}."]


def _on_bootstrap(results: Sequence[HypothesisResults]) -> list[str]:
    draws = [
        f"{result.reported.draws:,} {result.scheme.replace('_', ' ')}" for result in results if result.scheme
    ]
    return [f"Bootstrap p-values come from {_listed(draws)} draws under the null."] if draws else []


def _on_intervals(estimates: Sequence[FunctionEstimate], works: _Bibliography) -> list[str]:
    sentences = []
    if resamplings := [one.bootstrap_set.resampling for one in estimates if one.bootstrap_set]:
        draws = _listed(f"{one.draws:,} {one.scheme.replace('_', ' ')}" for one in resamplings)
        is_wild = all(one.scheme in ("wild", "wild_cluster") for one in resamplings)
        sentences.append(
            f"Bootstrap intervals hold the values that a test with {draws} draws under the null does not "
            f"reject{f', as in {works.cite(ROODMAN)}' if is_wild else ''}."
        )
    if any(one.weak_instrument_set for one in estimates):
        sentences.append(f"With weak instruments, intervals invert the test of {works.cite(ANDERSON_RUBIN)}.")
    return sentences


def _on_others(used: Sequence[object], works: _Bibliography) -> list[str]:
    sentences = []
    if forms := [CONTRAST_PHRASES[item.contrast.form] for item in used if isinstance(item, HausmanResults)]:
        sentences.append(
            f"We compare estimators with the specification test of {works.cite(HAUSMAN)}, based on "
            f"{_listed(forms, 'or')}."
        )
    verdicts = [item.verdict for item in used if isinstance(item, TestResults)]
    for kind, purpose in _PURPOSES.items():
        if found := [item for item in verdicts if isinstance(item, kind)]:
            sentences.append(f"We {purpose} of {works.cite(found[0].reported.method.citation)}.")
    if any(isinstance(item, FunctionEstimate) for item in used):
        sentences.append("Standard errors of functions of the parameters come from the delta method.")
    if levels := [percent(item.alpha) for item in used if isinstance(item, TestResults)]:
        sentences.append(f"Tests are at the {_listed(levels, 'or')} level.")
    return sentences


def _on_power(items: Sequence[object], used: Sequence[object], works: _Bibliography) -> list[str]:
    verdicts = [item.verdict for item in items if isinstance(item, TestResults)]
    unrejected = any(verdict.power and not verdict.reject for verdict in verdicts)
    if not (unrejected or any(isinstance(item, PowerFunction | PowerAssessment) for item in used)):
        return []
    return [
        "To show what a failure to reject is worth, we report the inverse power function of "
        f"{works.cite(ANDREWS)}: the deviations from the null that a test would have detected with high "
        "probability, and those that it would have missed more often than not."
    ]
