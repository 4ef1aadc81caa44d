"""A report's paragraph on the methods that it used, with references, for the author to adapt.

Throughout, `items` are the records that the report prints in full, and `used` also has the records behind its
tables.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from hyptest._phrases import percent
from hyptest.covariances.estimator import CovarianceName
from hyptest.inference.all_strict import INTERSECTION_UNION
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.bounds.results import BoundsResults
from hyptest.inference.citations import (
    ALTINISIK,
    ANDERSON_RUBIN,
    ANDREWS,
    BELL_MCCAFFREY,
    COX_SHI,
    DAGENAIS_DUFOUR,
    GOURIEROUX_HOLLY_MONFORT,
    HAUSMAN,
    KLINE_SANTOS,
    KODDE_PALM,
    NICKELL,
    PERLMAN,
    PUSTEJOVSKY_TIPTON,
    ROODMAN,
    SANDERSON_WINDMEIJER,
    SELF_MAURITSEN_OHARA,
    WOLAK,
    WOLAK_EXACT,
    Citation,
)
from hyptest.inference.gorica import RankedRivals
from hyptest.inference.intervals.estimates import FunctionEstimate
from hyptest.inference.invariance.study import InvarianceStudy
from hyptest.inference.power.detection import Detection
from hyptest.inference.power.inverse import PowerAssessment, PowerFunction
from hyptest.inference.results import (
    HypothesisResults,
    TestResults,
)
from hyptest.inference.single_test import TestResult
from hyptest.inference.specification.hausman import HausmanResults
from hyptest.inference.verdict import CORRECTED, SMALL_SAMPLE
from hyptest.inference.verdict import COX_SHI as COX_SHI_KEY
from hyptest.inference.verdict_power import detectable
from hyptest.models.estimation import Estimation
from hyptest.render import Block, Bullets, Emphasis, Heading, Paragraph, Text, plain_text
from hyptest.reports.phrases import and_list, draws_phrase, small_sample_method
from hyptest.reports.presentation import fits_of
from hyptest.reports.results.bounds import methods_sentence
from hyptest.reports.results.common import shows_one_sided
from hyptest.reports.results.specification import CONTRAST_PHRASES
from hyptest.reports.tables.layout import TableLayout

_Record = TypeVar("_Record")

# By the kind of test, the words between "We" and "of" in a sentence that ends with the test's source.
_PURPOSES = {
    "c_alpha": "use the C(alpha) test in the form",
    "durbin_watson": "test for autocorrelation with the statistic",
    "overid": "test the overidentifying restrictions with the statistic",
    "anderson_rubin": "allow for weak instruments with the test",
}
_WIDENED = (
    "Where the null is narrow or curved relative to the standard errors, we use the distribution of the "
    "distance to that set itself."
)


@dataclass
class _Bibliography:
    """The works that the paragraph has cited so far."""

    cited: set[Citation] = field(default_factory=set)

    def cite(self, citation: Citation | None) -> str:
        """Add a work to the references, and return its citation, such as "Wolak (1989)"."""
        assert citation is not None
        self.cited.add(citation)
        return citation.in_text

    def blocks(self) -> list[Block]:
        """Return the section of references, or nothing if no work was cited."""
        entries: tuple[Text, ...] = tuple(
            (f"{work.authors}. {work.title}. ", Emphasis(work.journal), f" {work.pages}.")
            for work in sorted(self.cited)
        )
        return [Heading("References", 2), Bullets(entries)] if entries else []


def methods_blocks(items: Sequence[object]) -> list[Block]:
    """Return the section on methods for a report with these items, followed by its references."""
    used = [
        source for item in items for source in (item.sources if isinstance(item, TableLayout) else [item])
    ]
    results = _of_class(HypothesisResults, used)
    usual = _with_usual_test(results)
    works = _Bibliography()
    sentences = [
        *_estimator_sentences([estimation for item in used for estimation in fits_of(item)]),
        *_equality_sentences([one for one in usual if not one.null.as_written.has_inequalities], works),
        *_inequality_sentences([one for one in results if one.null.as_written.has_inequalities], works),
        *_cr2_sentences(used, results, works),
        *([_WIDENED] if any(result.distribution.is_widened for result in results) else []),
        *_strictness_sentences(results, _of_class(HypothesisResults, items), works),
        *_invariance_sentences(results, used, works),
        *_bootstrap_sentences(results, _of_class(BootstrapOptions, used), works),
        *_small_sample_sentences(results, _of_class(TestResult, used), works),
        *_interval_sentences(_of_class(FunctionEstimate, used), works),
        *_other_sentences(used, works),
        *([methods_sentence(works.cite(COX_SHI))] if _of_class(BoundsResults, used) else []),
        *_bias_sentences([estimation for item in used for estimation in fits_of(item)], works),
        *_power_sentences(items, used, works),
        "All computations use the Python package hyptest.",
    ]
    return [Heading("Methods"), Paragraph(" ".join(sentences)), *works.blocks()]


def _with_usual_test(results: Sequence[HypothesisResults]) -> list[HypothesisResults]:
    """Return the results whose verdict is a usual test. The other tests have sentences of their own."""
    return [result for result in results if result.verdict.test and result.verdict.key in result.tests]


def _of_class(wanted: type[_Record], items: Iterable[object]) -> list[_Record]:
    return [item for item in items if isinstance(item, wanted)]


def _distinct_list(names: Iterable[str], conjunction: str = "and") -> str:
    """Return the names without repeats, as in "a, b and c"."""
    return plain_text(and_list(list(dict.fromkeys(names)), conjunction))


def _estimator_sentences(estimations: Sequence[Estimation]) -> list[str]:
    """Return the sentences that name the estimators and their standard errors."""
    errors: dict[str, list[CovarianceName]] = {}
    for one in estimations:
        if not (description := one.description).is_given:
            method = f"the {description.method}" if description.takes_article else description.method
            errors.setdefault(method, []).append(one.covariance_estimator.name)
    clauses = [f"from {method}, with {_standard_errors_phrase(kinds)}" for method, kinds in errors.items()]
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    sentences = [f"We report estimates {'; '.join(clauses)}."] if clauses else []
    if any(one.description.is_given for one in estimations):
        sentences.append(f"We take {'other' if errors else 'the'} estimates and their covariance as given.")
    return sentences


def _standard_errors_phrase(kinds: Iterable[CovarianceName]) -> str:
    """Return the kinds of standard errors as a phrase, such as "classical standard errors"."""
    return " or ".join(
        f"standard errors {kind.phrase}" if kind.follows_noun else f"{kind.phrase} standard errors"
        for kind in dict.fromkeys(kinds)
    )


def _statistics_phrase(results: Sequence[HypothesisResults], works: _Bibliography) -> str:
    """Return the names of the reported statistics, with those of their sources that are not yet cited."""
    methods = dict.fromkeys((result.verdict.test or result.reported).method for result in results)
    sources = [method.citation for method in methods if method.citation not in (None, *works.cited)]
    text = (
        f"the {_distinct_list(method.name for method in methods)} statistic{'s' if len(methods) > 1 else ''}"
    )
    return f"{text}, following {_distinct_list(map(works.cite, sources))}" if sources else text


def _equality_sentences(results: Sequence[HypothesisResults], works: _Bibliography) -> list[str]:
    """Return the sentence on how equality restrictions are tested, if there are any."""
    return [f"We test equality restrictions with {_statistics_phrase(results, works)}."] if results else []


def _inequality_sentences(results: Sequence[HypothesisResults], works: _Bibliography) -> list[str]:
    """Return the sentences on how inequality restrictions are tested, if there are any."""
    if not results:
        return []
    sentences = [f"Following {works.cite(WOLAK)}, we test inequality restrictions as the null hypothesis."]
    if any(result.verdict.key == COX_SHI_KEY for result in results):
        sentences.append(
            f"We use the conditional test of {works.cite(COX_SHI)} where we chose it in advance."
        )
    if not (usual := _with_usual_test(results)):
        return sentences
    mixtures = (
        "chi-square distributions"
        if result.distribution_of(result.verdict.key).df is None
        else f"F distributions, as in {works.cite(WOLAK_EXACT)}"
        for result in usual
    )
    return [
        *sentences,
        f"We compare {_statistics_phrase(usual, works)} with its distribution when the inequalities hold as "
        f"equalities, which is a weighted average of {_distinct_list(mixtures, 'or')}. "
        f"We {_distinct_list(sorted(map(_kind_of_weights, usual)), 'or')}.",
    ]


def _cr2_sentences(
    used: Sequence[object], results: Sequence[HypothesisResults], works: _Bibliography
) -> list[str]:
    """Return the sentences on the CR2 covariance and its degrees of freedom, if any fit uses them."""
    # Hausman's test does not use these degrees of freedom.
    fits = [fit for item in used if not isinstance(item, HausmanResults) for fit in fits_of(item)]
    if not any(fit.has_effective_df for fit in fits):
        return []
    sentences = [
        f"CR2 is the bias-reduced covariance of {works.cite(BELL_MCCAFFREY)}; its t and F distributions have "
        f"the Satterthwaite and Hotelling degrees of freedom of {works.cite(PUSTEJOVSKY_TIPTON)}."
    ]
    if any(result.distribution.is_hotelling for result in results):
        sentences.append(
            "For inequalities under CR2, the mixture is one of Hotelling's T-square distributions, as in "
            f"{works.cite(PERLMAN)}, with those degrees of freedom."
        )
    return sentences


def _kind_of_weights(result: HypothesisResults) -> str:
    """Return how the chi-bar-square weights were found, as the words that follow "We"."""
    if result.distribution.is_bound:
        return "set the weights at their conservative bound"
    return "simulate the weights" if result.distribution.draws else "compute the weights exactly"


def _strictness_sentences(
    results: Sequence[HypothesisResults], in_full: Sequence[HypothesisResults], works: _Bibliography
) -> list[str]:
    """Return the sentence on the tests of whether inequalities are strict. Tables omit the one-sided test."""
    questions = []
    if any(result.verdict.support for result in results):
        source = works.cite(INTERSECTION_UNION.citation)
        questions.append(f"whether all hold strictly, with the intersection-union test of {source}")
    if any(map(shows_one_sided, in_full)):
        source = works.cite(GOURIEROUX_HOLLY_MONFORT)
        questions.append(f"whether at least one is strict, with the one-sided test of {source}")
    lead = "Since a failure to reject does not establish the inequalities, we also ask"
    return [f"{lead} {', and '.join(questions)}."] if questions else []


def _invariance_sentences(
    results: Sequence[HypothesisResults], used: Sequence[object], works: _Bibliography
) -> list[str]:
    """Return the sentence on invariance, if there is a nonlinear hypothesis or a study of invariance."""
    nonlinear = [
        result.verdict.test or result.reported for result in results if not result.null.as_written.is_linear
    ]
    responses = []
    if any(test.invariant for test in nonlinear):
        responses.append("rely on invariant tests where the model allows them")
    if _of_class(InvarianceStudy, used):
        responses.append("report how far each statistic moves")
    if not (nonlinear or responses):
        return []
    fact = (
        f"As {works.cite(DAGENAIS_DUFOUR)} show, a Wald test in a nonlinear problem depends on how the "
        "hypothesis is written and on the units of measurement"
    )
    return [f"{fact}, so we {' and '.join(responses)}." if responses else f"{fact}."]


def _bootstrap_sentences(
    results: Sequence[HypothesisResults], of_tables: Sequence[BootstrapOptions], works: _Bibliography
) -> list[str]:
    """Return the sentences on the draws behind the p-values of tests and of tables' coefficients, if any."""
    runs = [(result.reported.draws, result.scheme) for result in results if result.scheme]
    runs += [(one.draws, one.scheme) for one in of_tables]
    if not runs:
        return []
    draws = _distinct_list(draws_phrase(*run) for run in runs)
    sentences = [f"Bootstrap p-values come from {draws} draws under the null."]
    if any(scheme == "score" for _, scheme in runs):
        sentences.append(f"The score bootstrap is that of {works.cite(KLINE_SANTOS)}.")
    return sentences


def _small_sample_sentences(
    results: Sequence[HypothesisResults], requested: Sequence[TestResult], works: _Bibliography
) -> list[str]:
    """Return the sentence on the small-sample tests that give verdicts, or that a table `requested`."""
    keys = (SMALL_SAMPLE, CORRECTED)
    verdicts = [one.verdict.test for one in results if one.verdict.test and one.verdict.key in keys]
    names = [
        small_sample_method(test)
        + (f" of {works.cite(test.method.citation)}" if test.method.citation else "")
        for test in (*requested, *verdicts)
    ]
    lead = "We" if requested else "Where the sample is too small for the usual test, we"
    return [f"{lead} report a small-sample p-value, from {_distinct_list(names, 'or')}."] if names else []


def _interval_sentences(estimates: Sequence[FunctionEstimate], works: _Bibliography) -> list[str]:
    """Return the sentences on bootstrap and Anderson-Rubin confidence intervals, where used."""
    sentences = []
    if resamplings := [one.bootstrap_set.resampling for one in estimates if one.bootstrap_set]:
        draws = _distinct_list(draws_phrase(one.draws, one.scheme) for one in resamplings)
        is_wild = all(one.scheme in ("wild", "wild_cluster") for one in resamplings)
        sentences.append(
            f"Bootstrap intervals hold the values that a test with {draws} draws under the null does not "
            f"reject{f', as in {works.cite(ROODMAN)}' if is_wild else ''}."
        )
    if any(one.weak_instrument_set for one in estimates):
        sentences.append(f"With weak instruments, intervals invert the test of {works.cite(ANDERSON_RUBIN)}.")
    return sentences


def _other_sentences(used: Sequence[object], works: _Bibliography) -> list[str]:
    """Return the sentences on named tests such as Hausman's, the delta method and the significance level."""
    sentences = []
    if forms := [CONTRAST_PHRASES[item.contrast.form] for item in _of_class(HausmanResults, used)]:
        sentences.append(
            f"We compare estimators with the specification test of {works.cite(HAUSMAN)}, based on "
            f"{_distinct_list(forms, 'or')}."
        )
    tests = {
        item.verdict.key if item.kind == "hypothesis" else item.kind: item.verdict.test
        for item in _of_class(TestResults, used)
        if item.verdict.test
    }
    for kind, purpose in _PURPOSES.items():
        if test := tests.get(kind):
            sentences.append(f"We {purpose} of {works.cite(test.method.citation)}.")
    if _of_class(RankedRivals, used):
        sentences.append(f"We rank rival hypotheses by the GORICA of {works.cite(ALTINISIK)}.")
    if SANDERSON_WINDMEIJER in _of_class(Citation, used):
        source = works.cite(SANDERSON_WINDMEIJER)
        sentences.append(f"With several endogenous regressors, we report the conditional F of {source}.")
    if KODDE_PALM in _of_class(Citation, used):
        sentences.append(f"The bounds on critical values are those of {works.cite(KODDE_PALM)}.")
    if _of_class(FunctionEstimate, used):
        sentences.append("Standard errors of functions of the parameters come from the delta method.")
    if levels := [percent(item.alpha) for item in _of_class(TestResults, used)]:
        sentences.append(f"Tests are at the {_distinct_list(levels, 'or')} level.")
    return sentences


def _bias_sentences(estimations: Sequence[Estimation], works: _Bibliography) -> list[str]:
    """Return a sentence that cites Nickell if a note on some fit does, so that the references list him."""
    if not any("Nickell" in note.text for one in estimations for note in one.description.notes):
        return []
    return [
        f"We do not correct the bias from a lagged response with unit effects; see {works.cite(NICKELL)}."
    ]


def _power_sentences(items: Sequence[object], used: Sequence[object], works: _Bibliography) -> list[str]:
    """Return the sentence on inverse power, if the report shows any."""
    functions = [*_of_class(PowerFunction, used), *(one.function for one in _of_class(PowerAssessment, used))]
    found = [*map(detectable, _of_class(TestResults, items))]
    found += [Detection(function, function.usual_probabilities) for function in functions]
    if not (sources := {one.citation for one in found if one and not one.failure}):
        return []
    sentences = ["To show what a failure to reject is worth, we report the values that a test would detect."]
    if ANDREWS in sources:
        scope = "Where the standard errors are held fixed, they" if len(sources) > 1 else "They"
        sentences.append(f"{scope} come from the inverse power function of {works.cite(ANDREWS)}.")
    if SELF_MAURITSEN_OHARA in sources:
        sentences.append(
            "Where the model or a restriction is nonlinear, we estimate the model under each deviation, and "
            f"take the power from the data expected there, after {works.cite(SELF_MAURITSEN_OHARA)}."
        )
    return sentences
