"""The notes under a table of tests: disagreements, absent tests, and how the null distribution was found."""

from collections.abc import Mapping
from operator import attrgetter

import numpy as np

from hyptest._phrases import listed
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.tails import RangeTail, SimulatedTail
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.statistic import InformationUse
from hyptest.inference.statistics.wald import WALD, WORDING_MATTERS
from hyptest.notes import Note, Notes
from hyptest.numerics.geometry import MOST_SETS

_INFORMATION = {
    "expected": "the expected information",
    "opg": "the outer product of the scores",
    "hessian": "the Hessian",
}
_TANGENTS = (
    "The inequalities are nonlinear, so each p-value is the larger from two linear approximations: where all "
    "hold as equalities, and at the restricted estimate."
)


def on_tests(plan: Plan, tests: Mapping[str, TestResult], absent: Mapping[str, Absence]) -> Notes:
    """Return notes on the statistics: which disagree, which are absent, and what each is computed from."""
    facts = [*_disagreement(tests), *_absences(absent), *_negative(tests)]
    if next(iter(tests)) == WALD.key and not plan.null.as_written.is_linear:
        facts.append(WORDING_MATTERS)
    own = (note for key in tests for note in STATISTICS[key].notes(plan))
    return (*map(Note, facts), *own, *map(Note, _information_used(plan, tests)))


def _negative(tests: Mapping[str, TestResult]) -> list[str]:
    """Return a sentence that names the statistics that are negative, if any are."""
    if not (negative := [test.method.title for test in tests.values() if test.statistic < 0]):
        return []
    return [
        f"The {listed(negative)} statistic is negative and has no p-value, because the Hessian is not "
        "negative definite under the null. Use another information matrix."
    ]


def _information_used(plan: Plan, tests: Mapping[str, TestResult]) -> list[str]:
    """Return a sentence that names the tests' information matrix, unless it is the default, expected one."""
    least_use = InformationUse.WHEN_CHOSEN if plan.information else InformationUse.ALWAYS
    statistics = sorted((STATISTICS[key] for key in tests), key=attrgetter("information_use"))
    users = [statistic.method.title for statistic in statistics if statistic.information_use <= least_use]
    if not users or (plan.score_information == "expected" and not plan.information):
        return []
    return [f"Information matrix for {listed(users)}: {_INFORMATION[plan.score_information]}."]


def _disagreement(tests: Mapping[str, TestResult]) -> list[str]:
    """Return a sentence that says which tests reject and which do not, if they disagree."""
    decided = [test for test in tests.values() if not np.isnan(test.pvalue)]
    rejecting = [test.method.title for test in decided if test.reject]
    others = [test.method.title for test in decided if not test.reject]
    if not (rejecting and others):
        return []
    return [f"The tests disagree: rejected by {listed(rejecting)}, but not by {listed(others)}."]


def _absences(absent: Mapping[str, Absence]) -> list[str]:
    """Return a sentence for each reason why a test that the reader would look for is absent."""
    by_reason: dict[str, list[str]] = {}
    for key, absence in absent.items():
        if absence.is_notable:
            method = STATISTICS[key].method
            name = f"{method.name} ({method.abbreviation})" if key == LR.key else method.name
            by_reason.setdefault(absence.reason, []).append(name)
    return [
        f"There is no {' or '.join(names)} test, because {reason}." for reason, names in by_reason.items()
    ]


def on_distribution(
    null: Null, distribution: ChiBarDistribution, reported: TestResult, has_one_sided: bool = False
) -> Notes:
    """Return notes on how the null distribution was found: by simulation, a bound, tangents or widening."""
    notes = [*null.approximation_notes, *_on_binding_sets(null, distribution, has_one_sided)]
    if (draws := distribution.draws) and reported.statistic > 0:
        error = distribution.simulation_error(reported.statistic)
        notes.append(
            f"The null distribution was simulated from {draws:,} draws. The p-value's simulation error is "
            f"{error:.2g}."
        )
    if distribution.is_widened:
        notes += _on_tails(distribution)
    if reported.bounds and not null.is_linear:
        notes += [_TANGENTS] if null.all_bind and len(distribution.cones) > 1 else []
    elif reported.bounds and not distribution.is_widened and _weights_depend_on_units(null):
        notes.append(
            "In this model the p-values depend on the units of measurement, even where the statistics do "
            "not. The Kodde-Palm bounds on the critical value, which hold in any units, "
            f"{_decision_of(reported.bounds, reported.statistic)}."
        )
    return tuple(map(Note, notes))


def _weights_depend_on_units(null: Null) -> bool:
    """Return whether the data's units can change the chi-bar-square weights, as in a nonlinear model."""
    model = null.estimation.model
    return max(len(null.kept), null.rank) > 1 and model is not None and bool(model.nonlinear)


def _on_tails(distribution: ChiBarDistribution) -> list[str]:
    """Return the sentence that says how the distribution was widened for a narrow or curved null."""
    match distribution.tails[0]:
        case RangeTail(width=width) if distribution.one_sided:
            return [f"H0 has two ends, {width:.2g} standard errors apart. The p-value allows for both."]
        case RangeTail(width=width):
            return [
                f"The null is a range only {width:.2g} standard errors wide, so the estimate can miss it at "
                "either end. The p-values allow for both."
            ]
        case SimulatedTail(distances=distances):
            source = f"come from {len(distances):,} simulated estimates and their distances from that set"
        case _:
            source = "come from a bound that holds for any set, and are conservative"
    return [
        "Relative to the standard errors, the set of values in H0 is narrow or curved, so unadjusted "
        f"p-values would be too small. These {source}."
    ]


def _decision_of(bounds: tuple[float, float], statistic: float) -> str:
    """Return what the critical value's bounds decide: "reject", "do not reject" or "are inconclusive"."""
    if statistic > bounds[1]:
        return "reject"
    return "do not reject" if statistic < bounds[0] else "are inconclusive"


def _on_binding_sets(null: Null, distribution: ChiBarDistribution, has_one_sided: bool) -> list[str]:
    """Return a sentence on how the p-values were found, if the inequalities cannot all bind at once."""
    if null.has_matrices or null.geometry.can_all_bind:
        return []
    sets, lead = null.geometry.binding_sets, "The inequalities cannot all hold as equalities"
    lead += "" if has_one_sided else ", so there is no one-sided test"
    if sets is not None and not distribution.is_bound:
        return [f"{lead}, and each p-value is the largest over the {len(sets)} sets of them that can."]
    count = f"more than {MOST_SETS}" if sets is None else str(len(sets))
    remedy = "" if sets is None else ' To check each set, pass weights_method="exact" or "simulated".'
    return [
        f"{lead}. So many sets of them can ({count}) that the p-values and weights come from an upper bound, "
        f"and are conservative.{remedy}"
    ]
