"""The notes that go with a table of tests."""

from collections.abc import Mapping

import numpy as np

from hyptest._phrases import listed
from hyptest.inference.invariance.theory import invariance_matters
from hyptest.inference.laws import Law, narrowest_range
from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import NAMES, Plan
from hyptest.inference.results.outcome import Outcome
from hyptest.models.estimation import Estimation
from hyptest.numerics.geometry import MOST_SETS

# In standard errors. From here up, the far end of a range adds under 0.001 to a level of 5%.
NARROW_RANGE = 1.5
_INFORMATION = {
    "expected": "the expected information",
    "opg": "the outer product of the scores",
    "hessian": "the Hessian",
}


def why_invalid(estimation: Estimation, plan: Plan) -> dict[str, str]:
    """For each test that this fit or hypothesis cannot have, what completes "because ..."."""
    reasons = {"lm" if plan.has_inequalities else "kt": f"{NAMES[plan.score_key]} takes its place"}
    if estimation.df is None:
        reasons["f"] = "this fit uses the normal law, not t"
    elif not plan.imposed.is_linear:
        reasons["f"] = "the restrictions are nonlinear"
    if estimation.model is None:
        reasons |= dict.fromkeys(("lr", plan.score_key, "c_alpha"), estimation.description.wald_only)
    elif estimation.sandwich is not None:
        reasons["lr"] = "it is not valid under a robust covariance"
        if plan.score_key not in plan.keys(estimation):
            reasons[plan.score_key] = "the verdict on another library's robust fit is that library's own test"
    if "c_alpha" not in plan.keys(estimation):
        reasons.setdefault("c_alpha", f"with no parameter held it is the {NAMES[plan.score_key]} test")
    return reasons


def on_tests(null: Null, plan: Plan, tests: Mapping[str, Outcome], absent: Mapping[str, str]) -> list[str]:
    estimation = null.estimation
    notes = [*_disagreement(tests, invariance_matters(null, plan)), *_absences(estimation, plan, absent)]
    if negative := [test.name for test in tests.values() if test.statistic < 0]:
        notes.append(
            f"The {listed(negative)} statistic is negative and has no p-value, because the Hessian is not "
            "negative definite under the null. Use another information matrix."
        )
    if estimation.model is None:
        if not plan.imposed.is_linear:
            notes.append(
                "A Wald test of a nonlinear hypothesis depends on how it is written. Try equivalent forms."
            )
        return notes
    if "c_alpha" in tests and plan.point is None:
        held = listed([estimation.names[index] for index in plan.held])
        notes.append(f"C(alpha) holds {held} at the unrestricted estimate.")
    return notes + _information_used(estimation, plan, tests)


def _information_used(estimation: Estimation, plan: Plan, tests: Mapping[str, Outcome]) -> list[str]:
    information = plan.score_information(estimation)
    keys = [plan.score_key, "c_alpha", *(["wald"] if plan.information else [])]
    users = [tests[key].name for key in keys if key in tests]
    if not users or (information == "expected" and not plan.information):
        return []
    return [f"Information matrix for {listed(users)}: {_INFORMATION[information]}."]


def _disagreement(tests: Mapping[str, Outcome], invariance_matters: bool) -> list[str]:
    decided = [test for test in tests.values() if not np.isnan(test.pvalue)]
    rejecting = [test.name for test in decided if test.reject]
    others = [test.name for test in decided if not test.reject]
    if not (rejecting and others):
        return []
    note = f"The verdicts differ: rejected by {listed(rejecting)}, but not by {listed(others)}."
    invariant = [test.reject for test in decided if test.invariant]
    if invariance_matters and len(set(invariant)) == 1:
        return [f"{note} Trust the invariant {'test' if len(invariant) == 1 else 'tests, which agree'}."]
    if any(test.draws for test in decided):
        return [note]
    return [f"{note} The tests agree only in large samples; in a small one, a bootstrap is more accurate."]


def _absences(estimation: Estimation, plan: Plan, absent: Mapping[str, str]) -> list[str]:
    """Only those that a reader would look for."""
    expected = {"lr", plan.score_key, *plan.keys(estimation), *(["f"] if estimation.df is not None else [])}
    by_reason: dict[str, list[str]] = {}
    for key, reason in absent.items():
        if key in expected:
            by_reason.setdefault(reason, []).append("likelihood ratio (LR)" if key == "lr" else NAMES[key])
    return [
        f"There is no {' or '.join(names)} test, because {reason}." for reason, names in by_reason.items()
    ]


def on_law(null: Null, law: Law, tests: Mapping[str, Outcome]) -> list[str]:
    headline, notes = next(iter(tests.values())), _on_binding_sets(null, law)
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
    return notes


def _verdict_of(bounds: tuple[float, float], statistic: float) -> str:
    if statistic > bounds[1]:
        return "reject"
    return "do not reject" if statistic < bounds[0] else "are inconclusive"


def _on_binding_sets(null: Null, law: Law) -> list[str]:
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


def on_narrow_ranges(null: Null, law: Law, headline: Outcome) -> list[str]:
    """The law looks at one corner at a time, as if the other inequalities were far away."""
    if not headline.reject or headline.draws or (width := narrowest_range(null)) >= NARROW_RANGE:
        return []
    # The distance to the null is at most the distance to the true point.
    ceiling = Law.chi_square(null.rank, law.df).sf(headline.statistic / (null.rank if law.df else 1))
    return [
        f"A range or edge of the null is only {width:.2g} standard errors wide, so the estimate can miss it "
        f"at either end, and the p-value may be too small. Whatever the width, it is at most {ceiling:.3g}."
    ]
