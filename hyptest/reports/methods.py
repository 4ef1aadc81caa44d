"""A paragraph on the methods that a report used, for its author to adapt."""

from collections.abc import Iterable, Sequence

from hyptest._phrases import percent
from hyptest.inference.hausman import HausmanResult
from hyptest.inference.invariance.table import Invariance
from hyptest.inference.power.adequacy import Adequacy
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.results.details import shows_one_sided
from hyptest.inference.results.outcomes import Outcomes
from hyptest.inference.results.result import Result
from hyptest.inference.results.table import Table
from hyptest.models.estimation import Estimation
from hyptest.models.fitted.derived import Estimate
from hyptest.models.fitted.fit import Fit, estimation_of
from hyptest.render import Block, Bullets, Heading, Paragraph, plain_text
from hyptest.reports.notes import and_list, errors_phrase, in_sentence
from hyptest.reports.references import cited_in


def methods_blocks(items: Sequence[object]) -> list[Block]:
    used = [source for item in items for source in (item._sources if isinstance(item, Table) else [item])]
    results = [item for item in used if isinstance(item, Result)]
    estimations = [estimation_of(item) for item in used if isinstance(item, Fit)]
    sentences = [
        *_on_models([*estimations, *(result._null.estimation for result in results)]),
        *_on_equalities([result for result in results if not result._null.has_inequalities]),
        *_on_inequalities([result for result in results if result._null.has_inequalities]),
        *_on_strictness([item for item in items if isinstance(item, Result)]),
        *_on_invariance(results, used),
        *_on_bootstrap(results),
        *_on_others(used),
        *_on_power(items, used),
        "All computations use the Python package hyptest.",
    ]
    paragraph = " ".join(sentences)
    references = cited_in(paragraph)
    closing: list[Block] = [Heading("References", 2), Bullets(references)] if references else []
    return [Heading("Methods"), Paragraph(paragraph), *closing]


def _listed(names: Iterable[str]) -> str:
    return plain_text(and_list(list(dict.fromkeys(names))))


def _on_models(estimations: Sequence[Estimation]) -> list[str]:
    errors: dict[str, list[str]] = {}
    for one in estimations:
        errors.setdefault(one.description.method, []).append(errors_phrase(one.description.errors))
    given = errors.pop("Given estimates", None)
    sentences = (
        [f"We take {'other' if errors else 'the'} estimates and their covariance as given."] if given else []
    )
    clauses = [f"from {_with_article(method)}, with {_errors(kinds)}" for method, kinds in errors.items()]
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    return [f"We report estimates {'; '.join(clauses)}.", *sentences] if clauses else sentences


def _with_article(method: str) -> str:
    """Least squares takes none, and a mixed model takes one."""
    return f"the {in_sentence(method)}" if "model" in method.split() else in_sentence(method)


def _errors(kinds: Iterable[str]) -> str:
    follows = ("as ", "clustered", "from ")
    return " or ".join(
        f"standard errors {kind}" if kind.startswith(follows) else f"{kind} standard errors"
        for kind in dict.fromkeys(kinds)
    )


def _tests_used(results: Sequence[Result]) -> str:
    names = dict.fromkeys(result[result.headline].name for result in results)
    shown = (name.lower() if name.startswith("Likelihood") else name for name in names)
    return f"the {_listed(shown)} statistic{'s' if len(names) > 1 else ''}"


def _on_equalities(results: Sequence[Result]) -> list[str]:
    return [f"We test equality restrictions with {_tests_used(results)}."] if results else []


def _on_inequalities(results: Sequence[Result]) -> list[str]:
    if not results:
        return []
    laws = sorted({"chi-square" if result._law.df is None else "F" for result in results}, reverse=True)
    kinds = _listed(sorted(map(_kind_of_weights, results))).replace(" and ", " or ")
    return [
        "Following Wolak (1989), we test inequality restrictions as the null hypothesis against an "
        f"unrestricted alternative, with {_tests_used(results)}.",
        f"At the least favourable point of the null, the distribution is a mixture of {' or '.join(laws)} "
        f"distributions, whose weights we {kinds}; Kodde and Palm (1986) give bounds on its critical value.",
    ]


def _kind_of_weights(result: Result) -> str:
    if result._law.is_bound:
        return "set at their conservative bound"
    return "simulate" if result._law.draws else "compute exactly"


def _on_strictness(results: Sequence[Result]) -> list[str]:
    """Only a result that is shown whole has these tests, and only if it does not reject."""
    results = [result for result in results if not result.reject]
    questions = []
    if any(result.all_strict for result in results):
        questions.append("whether all hold strictly, with the intersection-union test of Berger (1982)")
    if any(map(shows_one_sided, results)):
        questions.append(
            "whether at least one is strict, with the one-sided test of Gouriéroux, Holly and Monfort (1982)"
        )
    lead = "Since a failure to reject does not establish the inequalities, we also ask"
    return [f"{lead} {', and '.join(questions)}."] if questions else []


def _on_invariance(results: Sequence[Result], used: Sequence[object]) -> list[str]:
    nonlinear = [result[result.headline] for result in results if not result._null.written.is_linear]
    responses = []
    if any(test.invariant for test in nonlinear):
        responses.append("rely on invariant tests where the model allows them")
    if any(isinstance(item, Invariance) for item in used):
        responses.append("report how far each statistic moves")
    if not (nonlinear or responses):
        return []
    fact = (
        "As Dagenais and Dufour (1991) show, a Wald test in a nonlinear problem depends on how the "
        "hypothesis is written and on the units of measurement"
    )
    return [f"{fact}, so we {' and '.join(responses)}." if responses else f"{fact}."]


def _on_bootstrap(results: Sequence[Result]) -> list[str]:
    draws = [
        f"{result[result.headline].draws:,} {result._bootstrap.replace('_', ' ')}"
        for result in results
        if result._bootstrap
    ]
    return [f"Bootstrap p-values come from {_listed(draws)} draws under the null."] if draws else []


def _on_others(used: Sequence[object]) -> list[str]:
    sentences = []
    if any(isinstance(item, HausmanResult) for item in used):
        sentences.append("We compare estimators with the specification test of Hausman (1978).")
    if any(isinstance(item, Outcomes) and "durbin_watson" in item for item in used):
        sentences.append("We test for autocorrelation with the statistic of Durbin and Watson (1950).")
    if any(isinstance(item, Estimate) for item in used):
        sentences.append("Standard errors of functions of the parameters come from the delta method.")
    if levels := [percent(item.alpha) for item in used if isinstance(item, Outcomes)]:
        sentences.append(f"Tests are at the {_listed(levels).replace(' and ', ' or ')} level.")
    return sentences


def _on_power(items: Sequence[object], used: Sequence[object]) -> list[str]:
    unrejected = any(isinstance(item, Outcomes) and not item.reject for item in items)
    if not (unrejected or any(isinstance(item, InversePower | Adequacy) for item in used)):
        return []
    return [
        "To show what a failure to reject is worth, we report the inverse power function of Andrews (1989): "
        "the deviations from the null that a test would have detected with high probability, and those "
        "that it would have missed more often than not."
    ]
