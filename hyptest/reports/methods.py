"""A paragraph on the methods that a report used, for its author to adapt."""

from collections.abc import Sequence

from hyptest.inference.hausman import HausmanResult
from hyptest.inference.invariance_table import Invariance
from hyptest.inference.outcomes import Outcomes
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.result import Result
from hyptest.models.assembly import listed
from hyptest.models.estimation import Estimation
from hyptest.render import Block, Bullets, Emphasis, Heading, Paragraph, Text

# How the paragraph cites each work, then its authors, title, journal and pages.
_REFERENCES = {
    "Andrews (1989)": (
        "Andrews, D. W. K. (1989)",
        "Power in econometric applications",
        "Econometrica",
        "57, 1059-1090",
    ),
    "Dagenais and Dufour (1991)": (
        "Dagenais, M. G. and J.-M. Dufour (1991)",
        "Invariance, nonlinear models, and asymptotic tests",
        "Econometrica",
        "59, 1601-1615",
    ),
    "Durbin and Watson (1950)": (
        "Durbin, J. and G. S. Watson (1950)",
        "Testing for serial correlation in least squares regression: I",
        "Biometrika",
        "37, 409-428",
    ),
    "Gouriéroux, Holly and Monfort (1982)": (
        "Gouriéroux, C., A. Holly and A. Monfort (1982)",
        "Likelihood ratio test, Wald test, and Kuhn-Tucker test in linear models with inequality constraints on the regression parameters",
        "Econometrica",
        "50, 63-80",
    ),
    "Hausman (1978)": (
        "Hausman, J. A. (1978)",
        "Specification tests in econometrics",
        "Econometrica",
        "46, 1251-1271",
    ),
    "Kodde and Palm (1986)": (
        "Kodde, D. A. and F. C. Palm (1986)",
        "Wald criteria for jointly testing equality and inequality restrictions",
        "Econometrica",
        "54, 1243-1248",
    ),
    "Wolak (1989)": (
        "Wolak, F. A. (1989)",
        "Testing inequality constraints in linear econometric models",
        "Journal of Econometrics",
        "41, 205-235",
    ),
}


def methods_blocks(items: Sequence[object], estimations: Sequence[Estimation]) -> list[Block]:
    """`items` are the report's own, and the results behind its tables."""
    paragraph = " ".join(
        [*_on_models(estimations), *_on_tests(items), "The computations were made with hyptest."]
    )
    references: list[Text] = [
        (f"{authors}. {title}. ", Emphasis(journal), f" {pages}.")
        for cited, (authors, title, journal, pages) in _REFERENCES.items()
        if cited in paragraph
    ]
    return [
        Heading("Methods"),
        Paragraph(paragraph),
        *([Heading("References", 2), Bullets(tuple(references))] if references else []),
    ]


def _on_models(estimations: Sequence[Estimation]) -> list[str]:
    kinds = dict.fromkeys(
        f"{one.description.method} (standard errors: {one.description.errors})" for one in estimations
    )
    return [f"The estimates come from: {'; '.join(kinds)}."] if kinds else []


def _on_tests(items: Sequence[object]) -> list[str]:
    results = [item for item in items if isinstance(item, Result)]
    inequalities = [result for result in results if result._null.has_inequalities]
    equalities = [result for result in results if not result._null.has_inequalities]
    sentences = []
    if equalities:
        names = list(dict.fromkeys(result[result.headline].name for result in equalities))
        sentences.append(
            f"Verdicts on equality restrictions rest on the {listed([_in_sentence(name) for name in names])} test."
        )
    if inequalities:
        sentences += _on_inequalities(inequalities)
    if any(not result._null.written.is_linear for result in results) or any(
        isinstance(item, Invariance) for item in items
    ):
        sentences.append(
            "A Wald test of a nonlinear hypothesis depends on how it is written and on the units of measurement, "
            "so where they exist we rely on the invariant tests of Dagenais and Dufour (1991)."
        )
    for scheme, draws in dict.fromkeys(
        (result._bootstrap, result[result.headline].draws) for result in results if result._bootstrap
    ):
        sentences.append(
            f"Bootstrap p-values come from {draws:,} {scheme.replace('_', ' ')} draws under the null."
        )
    if any(isinstance(item, HausmanResult) for item in items):
        sentences.append("Estimators are compared by the test of Hausman (1978).")
    if any(isinstance(item, Outcomes) and "durbin_watson" in item for item in items):
        sentences.append("Autocorrelation is tested as in Durbin and Watson (1950).")
    if any(isinstance(item, Outcomes | InversePower) for item in items):
        sentences.append(
            "Where a test does not reject, the inverse power function of Andrews (1989) gives the deviations from "
            "the null that it rules out, and those that it would have missed more often than not."
        )
    return sentences


def _on_inequalities(results: Sequence[Result]) -> list[str]:
    simulated = any(cone.draws for result in results for cone in result._law.cones)
    sentences = [
        "Inequality restrictions are tested as the null hypothesis against an unrestricted alternative, following "
        "Wolak (1989). The null distribution is a mixture of chi-square or F distributions, evaluated at the least "
        f"favourable point, with weights that are {'simulated' if simulated else 'computed exactly'}; the bounds on its "
        "critical value are those of Kodde and Palm (1986). Whether every inequality holds strictly is judged by an "
        "intersection-union test."
    ]
    if any(result.one_sided is not None for result in results):
        sentences.append(
            "Whether at least one does is judged by the one-sided test of Gouriéroux, Holly and Monfort (1982)."
        )
    return sentences


def _in_sentence(name: str) -> str:
    return "likelihood ratio" if name == "Likelihood ratio" else name
