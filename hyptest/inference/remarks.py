"""The notes that go with a table of tests."""

from collections.abc import Mapping

import numpy as np

from hyptest.inference.laws import Law
from hyptest.inference.null import Null
from hyptest.inference.outcomes import Outcome
from hyptest.inference.statistics import NAMES, Plan
from hyptest.models.assembly import listed
from hyptest.models.estimation import Estimation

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
    if "c_alpha" not in plan.keys(estimation):
        reasons.setdefault("c_alpha", f"with no parameter held it is the {NAMES[plan.score_key]} test")
    return reasons


def on_tests(null: Null, plan: Plan, tests: Mapping[str, Outcome], absent: Mapping[str, str]) -> list[str]:
    estimation = null.estimation
    notes = [*_disagreement(tests), *_absences(estimation, plan, absent)]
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
    information = plan.score_information(estimation)
    if plan.information or information != "expected":
        users = [
            tests[key].name
            for key in (plan.score_key, "c_alpha", *(["wald"] if plan.information else []))
            if key in tests
        ]
        notes += [f"Information matrix for {listed(users)}: {_INFORMATION[information]}."] if users else []
    if "c_alpha" in tests and plan.point is None:
        notes.append(
            f"C(alpha) holds {listed([estimation.names[index] for index in plan.held])} at the unrestricted estimate."
        )
    return notes


def _disagreement(tests: Mapping[str, Outcome]) -> list[str]:
    decided = [test for test in tests.values() if not np.isnan(test.pvalue)]
    rejecting = [test.name for test in decided if test.reject]
    others = [test.name for test in decided if not test.reject]
    if not (rejecting and others):
        return []
    note = f"The verdicts differ: rejected by {listed(rejecting)}, but not by {listed(others)}."
    if len({test.reject for test in decided if test.invariant}) == 1:
        return [
            f"{note} The invariant tests agree; the others depend on units and on how the null is written."
        ]
    return [f"{note} The evidence is borderline; a bootstrap is more accurate in a small sample."]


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
    headline, notes = next(iter(tests.values())), []
    if draws := max(cone.draws or 0 for cone in law.cones):
        error = law.simulation_error(headline.statistic)
        notes.append(
            f"The weights were simulated from {draws:,} draws. The p-value's simulation error is {error:.2g}."
        )
    if headline.bounds and not null.written.is_linear:
        lower, upper = headline.bounds
        verdict = (
            "reject"
            if headline.statistic > upper
            else "do not reject"
            if headline.statistic < lower
            else "are inconclusive"
        )
        notes.append(
            "The inequalities are nonlinear, so the weights come from their Jacobian and the test is local. "
            f"The bounds, which hold for any Jacobian, {verdict}."
        )
    return notes
