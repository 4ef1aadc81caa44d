"""The notes that go with a table of tests."""

from collections.abc import Mapping
from operator import attrgetter

import numpy as np

from hyptest._phrases import listed
from hyptest.inference.finding import Absence, Finding
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.laws.null_law import narrowest_range
from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.statistic import InformationUse
from hyptest.models.notes import Note, Notes, caveat
from hyptest.numerics.geometry import MOST_SETS

# In standard errors. From here up, the far end of a range adds under 0.001 to a level of 5%.
NARROW_RANGE = 1.5
_INFORMATION = {
    "expected": "the expected information",
    "opg": "the outer product of the scores",
    "hessian": "the Hessian",
}


def on_tests(plan: Plan, tests: Mapping[str, Finding], absent: Mapping[str, Absence]) -> Notes:
    facts = [*_disagreement(tests, plan.invariance_matters), *_absences(absent), *_negative(tests)]
    own = (note for key in tests for note in STATISTICS[key].notes(plan))
    return (*map(Note, facts), *own, *map(Note, _information_used(plan, tests)))


def _negative(tests: Mapping[str, Finding]) -> list[str]:
    if not (negative := [test.method.title for test in tests.values() if test.statistic < 0]):
        return []
    return [
        f"The {listed(negative)} statistic is negative and has no p-value, because the Hessian is not "
        "negative definite under the null. Use another information matrix."
    ]


def _information_used(plan: Plan, tests: Mapping[str, Finding]) -> list[str]:
    least_use = InformationUse.WHEN_CHOSEN if plan.information else InformationUse.ALWAYS
    statistics = sorted((STATISTICS[key] for key in tests), key=attrgetter("information_use"))
    users = [statistic.method.title for statistic in statistics if statistic.information_use <= least_use]
    if not users or (plan.score_information == "expected" and not plan.information):
        return []
    return [f"Information matrix for {listed(users)}: {_INFORMATION[plan.score_information]}."]


def _disagreement(tests: Mapping[str, Finding], invariance_matters: bool) -> list[str]:
    decided = [test for test in tests.values() if not np.isnan(test.pvalue)]
    rejecting = [test.method.title for test in decided if test.reject]
    others = [test.method.title for test in decided if not test.reject]
    if not (rejecting and others):
        return []
    note = f"The verdicts differ: rejected by {listed(rejecting)}, but not by {listed(others)}."
    invariant = [test.reject for test in decided if test.invariant]
    if invariance_matters and len(set(invariant)) == 1:
        return [f"{note} Trust the invariant {'test' if len(invariant) == 1 else 'tests, which agree'}."]
    if any(test.draws for test in decided):
        return [note]
    return [f"{note} The tests agree only in large samples; in a small one, a bootstrap is more accurate."]


def _absences(absent: Mapping[str, Absence]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for key, absence in absent.items():
        if absence.is_notable:
            method = STATISTICS[key].method
            name = f"{method.name} ({method.abbreviation})" if key == LR.key else method.name
            by_reason.setdefault(absence.reason, []).append(name)
    return [
        f"There is no {' or '.join(names)} test, because {reason}." for reason, names in by_reason.items()
    ]


def on_law(null: Null, law: ChiBarLaw, headline: Finding) -> Notes:
    notes = _on_binding_sets(null, law)
    if draws := law.draws:
        error = law.simulation_error(headline.statistic)
        notes.append(
            f"The weights were simulated from {draws:,} draws. The p-value's simulation error is {error:.2g}."
        )
    if headline.bounds and not null.written.is_linear:
        notes.append(
            "The inequalities are nonlinear, so the weights come from their Jacobian and the test is local. "
            f"The bounds, which hold for any Jacobian, {_verdict_of(headline.bounds, headline.statistic)}."
        )
    elif headline.bounds and len(null.kept) > 1 and (model := null.estimation.model) and model.nonlinear:
        notes.append(
            "The weights come from the estimated covariance, which in this model depends on units, so the "
            "p-values do even where the statistics do not. The bounds, which hold in any units, "
            f"{_verdict_of(headline.bounds, headline.statistic)}."
        )
    return tuple(map(Note, notes))


def _verdict_of(bounds: tuple[float, float], statistic: float) -> str:
    if statistic > bounds[1]:
        return "reject"
    return "do not reject" if statistic < bounds[0] else "are inconclusive"


def _on_binding_sets(null: Null, law: ChiBarLaw) -> list[str]:
    if null.geometry.can_all_bind:
        return []
    sets, lead = null.geometry.binding_sets, "The inequalities cannot all bind, so there is no one-sided test"
    if not law.is_bound:
        return [
            f"{lead}, and each p-value is the largest over the {len(law.cones)} sets that can bind together."
        ]
    count = f"more than {MOST_SETS}" if sets is None else str(len(sets))
    remedy = "" if sets is None else ' To work through them, pass weights_method="exact" or "simulated".'
    return [
        f"{lead}. They can bind in too many combinations ({count}), so the p-values and weights are those "
        f"of the upper bound on the null distribution, and are conservative.{remedy}"
    ]


def on_narrow_ranges(null: Null, law: ChiBarLaw, headline: Finding) -> Notes:
    """The law looks at one corner at a time, as if the other inequalities were far away."""
    if not headline.reject or headline.draws or (width := narrowest_range(null)) >= NARROW_RANGE:
        return ()
    # The distance to the null is at most the distance to the true point.
    ceiling = ChiBarLaw.chi_square(null.rank, law.df).sf(headline.statistic / (null.rank if law.df else 1))
    text = (
        f"A range or edge of the null is only {width:.2g} standard errors wide, so the estimate can miss it "
        f"at either end, and the p-value may be too small. Whatever the width, it is at most {ceiling:.3g}."
    )
    return (caveat(text),)
