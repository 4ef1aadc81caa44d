"""Systems of linear equations, by SUR or 3SLS, and the checks that their error covariance is not singular."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hyptest._phrases import listed
from hyptest.covariances.choice import large_sample_choice
from hyptest.covariances.clustered import LargeSampleClustered
from hyptest.covariances.dependence import Clusters
from hyptest.covariances.estimator import CLASSICAL, MAXIMUM_LIKELIHOOD, CovarianceEstimator
from hyptest.data import Design
from hyptest.data.checks import checked_least_squares, require_enough_observations, response_of
from hyptest.errors import ArgumentError, ConvergenceError, DataError, FormulaError, warn
from hyptest.language.namespace import joint_namespace
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.equations import Equations
from hyptest.models.estimation import Estimation, LinearMap, least_squares
from hyptest.models.estimators.first_stage import check_identified, weakness_notes
from hyptest.models.estimators.iv import InstrumentedModel, two_stage_least_squares
from hyptest.models.estimators.sur import SeeminglyUnrelated
from hyptest.models.prediction.formulas import (
    system_predictor,
)
from hyptest.notes import Note, NoteKind, Notes, caveat
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.least_squares import triangular_factor

Designs = Mapping[str, Design]
SystemModel = SeeminglyUnrelated | InstrumentedModel
# A combination of residuals counts as zero if its length is below this share of theirs.
SINGULAR = 1e-6
# If shares add to one, their total varies by less than this share of their residuals' spread.
NEARLY_ONE = 0.02
# What shares add up to: they are fractions or percentages.
WHOLES = (1, 100)
# Published shares may miss the whole by this share of it, beyond their own rounding, if sources were rounded.
DISCREPANCY = 0.002
# Figures in larger steps than this share of the whole are counts or dummies, not rounded shares.
COARSEST_SHARE = 0.01
# The most that a total of rounded shares varies, next to the sum of the shares' variances.
CONSTANT_TOTAL = 0.1
# Floating point can put the range of a total just beyond what rounding the shares allows.
RANGE_MARGIN = 1.001
# Data with more decimals count as not rounded.
MOST_DECIMALS = 6
# Rounded figures that were stored in single precision are this far from round.
SINGLE_PRECISION = 1e-7
# Equations share regressors, which leaves singular values of the size of rounding error.
DEPENDENT_REGRESSORS = 1e-13
# An equation with less weight in a combination of unit length takes no part in it.
LEAST_WEIGHT = 1e-4

# With this many coefficients for each observation of an equation, a 5% test has a size of at least 9%.
MANY_COEFFICIENTS = 0.25


def fit_system(
    call: EstimatorCall, data: object, equations: Mapping[str, str], instruments: str | None
) -> Estimation:
    """Fit several equations by SUR, or by 3SLS if there are instruments, for the public function `system`."""
    choice = large_sample_choice(call.cov, call.cluster, call.lags, "a system")
    sample = call.sample(data, _formulas(equations, instruments))
    estimator = choice.estimator(sample)
    if not estimator.is_robust:
        estimator = MAXIMUM_LIKELIHOOD if instruments is None else CLASSICAL
    designs = dict(zip(equations, sample.designs, strict=False))
    responses = [response_of(design, f"The equation {name}") for name, design in designs.items()]
    for design in sample.designs:
        require_enough_observations(sample, len(design.names))
    if sample.nobs <= len(designs):
        raise DataError(
            f"The error covariance Sigma is singular: {len(designs)} equations need more than {sample.nobs} "
            "observations. Use more observations or fewer equations."
        )
    namespace = joint_namespace({name: namespace_of(design) for name, design in designs.items()}, "equations")
    start = np.concatenate([checked_least_squares(design, f"{name}.") for name, design in designs.items()])
    joint = Equations.of([design.matrix for design in designs.values()], responses)
    _check_adding_up(joint.responses, joint.residuals(start), list(designs))
    if instruments is None:
        model, theta, description = _fit_sur(joint, designs, start)
    else:
        model, theta, description = _fit_three_stage(
            joint, designs, sample.designs[-1], estimator, namespace.names
        )
    response = ", ".join(dict.fromkeys(design.response_name for design in designs.values()))
    notes = () if estimator.is_robust else _many_coefficients_notes(designs, sample.nobs)
    fit = assemble(
        model,
        theta,
        namespace,
        sample,
        replace(description, response=response, notes=(*description.notes, *notes)),
        refit=call.with_arguments(equations=dict(equations)),
        loglik=model.objective(theta) if instruments is None else None,
        estimator=estimator,
        df_resid=len(designs) * sample.nobs - len(theta),
        predictor=system_predictor(sample, designs),
    )
    return replace(fit, source=_WhitenedSystem(model, fit))


def _many_coefficients_notes(designs: Mapping[str, Design], nobs: int) -> Notes:
    """Return a caveat if an equation has so many coefficients that dividing by n understates its variance."""
    name, count = max(((name, len(design.names)) for name, design in designs.items()), key=lambda one: one[1])
    if count < MANY_COEFFICIENTS * nobs:
        return ()
    text = (
        f"The standard errors and p-values are doubtful: the equation {name} has {count:,} coefficients for "
        f"{nobs:,} observations, and its error variance is not corrected for them, so its standard errors "
        f"are about {1 - (1 - count / nobs) ** 0.5:.0%} too small."
    )
    return (caveat(text, "By default, the verdict of a test corrects for that."),)


@dataclass(frozen=True, eq=False)
class _WhitenedSystem:
    """The source of a system's working regression, which has a block of rows for each equation.

    The equations are first combined so that their errors are uncorrelated. Least squares on them then gives
    the system's own estimates and scores.
    """

    model: SystemModel
    fit: Estimation

    def compute(self) -> LinearMap:
        """Return the regression, in which the rows of one observation always share a cluster or a period."""
        fit, nobs = self.fit, self.model.nobs
        regressors, residuals = self.model.whitened(fit.theta)
        estimator, rows = fit.covariance_estimator, np.arange(len(residuals)) % nobs
        dependence = estimator.dependence.at(rows)
        if estimator.dependence.is_independent and estimator.is_robust and dependence.clusters:
            estimator = LargeSampleClustered(estimator.name, Clusters(dependence.clusters))
        elif estimator.sandwich:
            estimator = replace(estimator.sandwich, dependence=dependence)
        assert fit.df_resid is not None
        is_known = not estimator.is_robust
        regression = least_squares(
            regressors, residuals, fit.theta, estimator, fit.df_resid, known_variance=is_known
        )
        return LinearMap.identity(regression)


def _formulas(equations: object, instruments: object) -> list[str]:
    """Check the user's arguments, and return each equation's formula and then that of any instruments."""
    if not (isinstance(equations, Mapping) and equations):
        raise ArgumentError(
            'system takes a dict of names and formulas, such as {"demand": "q ~ p + income"}.'
        )
    for name in equations:
        if not (isinstance(name, str) and name.strip()):
            raise ArgumentError(f'An equation is named {name!r}. Name it with text, such as "demand".')
    if instruments is None:
        return list(equations.values())
    if not (isinstance(instruments, str) and instruments.strip()):
        raise ArgumentError('instruments must be one formula for all equations, such as "z1 + z2".')
    return [*equations.values(), instruments]


def _fit_sur(joint: Equations, designs: Designs, start: Floats) -> tuple[SystemModel, Floats, Description]:
    """Return the model, the estimates and the description of seemingly unrelated regressions."""
    model, names = SeeminglyUnrelated(joint), list(designs)
    columns = len({name for design in designs.values() for name in design.names})
    size = f"{model.nobs} observations for {len(names)} equations and {columns} regressors"
    notes = _simultaneity_notes(designs)
    residuals = model.compressed.accurate_residuals(start)
    _check_regular(residuals, names)
    if (linked := _unbounded_equations(model.compressed, residuals)).any():
        if model.nobs >= columns + len(names):
            raise _no_maximum_error(names, linked)
        model.is_bounded = False
    try:
        nearest = model.nearest_maximum(start)
        theta = model.highest_maximum(nearest)
    except ConvergenceError:
        raise ConvergenceError(
            "No maximum of the SUR likelihood was found. The error covariance Sigma tends to a singular "
            "matrix when the responses nearly satisfy an identity, or when observations are few (here "
            f"{size}). Drop an equation or some regressors."
        ) from None
    _check_regular(model.compressed.accurate_residuals(theta), names)
    if theta is not nearest:
        several = Note(
            "The likelihood has several maxima, and this is the highest found. Programs that iterate from "
            "least squares may stop at a lower one."
        )
        notes.append(several)
    if not model.is_bounded:
        unbounded = caveat(
            f"With {size}, the likelihood is unbounded, and this estimate is only a local maximum.",
            "Use fewer equations or regressors.",
        )
        warn(unbounded.for_author)
        notes.append(unbounded)
    return model, theta, Description("seemingly unrelated regressions", notes=tuple(notes))


def _simultaneity_notes(designs: Designs) -> list[Note]:
    """Return a caveat if one equation's response is a regressor in another, which SUR does not allow for."""
    regressors = {name for design in designs.values() for name in design.names}
    both = dict.fromkeys(
        design.response_name for design in designs.values() if design.response_name in regressors
    )
    if not both:
        return []
    fact = (
        f"SUR takes every regressor as exogenous, and here some are responses too: {listed(list(both))}. "
        "If the errors are correlated across equations, the tests are not valid"
    )
    return [Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f"{fact}: give instruments=.")]


def _fit_three_stage(
    joint: Equations, designs: Designs, instruments: Design, estimator: CovarianceEstimator, names: list[str]
) -> tuple[SystemModel, Floats, Description]:
    """Return the model, the estimates and the description of three-stage least squares."""
    if instruments.response is not None:
        raise FormulaError('instruments takes no left side. Write it as "z1 + z2".')
    for name, design in designs.items():
        if design.response_name in instruments.names:
            raise FormulaError(
                f"{design.response_name} is the response of the equation {name}, so it cannot be an "
                "instrument. Remove it from them."
            )
    found = [
        check_identified(design, instruments, f"The equation {name}") for name, design in designs.items()
    ]
    count = len(instruments.names)
    projected = triangular_factor([instruments.matrix, joint.regressors, joint.responses])[:count, count:]
    two_stage = two_stage_least_squares(joint.from_factor(projected))
    _check_regular(joint.residuals(two_stage), list(designs))
    model = InstrumentedModel(joint, instruments.matrix, len(instruments.matrix))
    endogenous = list(dict.fromkeys(name for own in found for name in own))
    notes = (
        [Note(f"Endogenous, since not among the instruments: {listed(endogenous)}.")] if endogenous else []
    )
    weak = weakness_notes(model, estimator, names, list(designs) if len(designs) > 1 else ())
    description = Description(
        "three-stage least squares", notes=(*notes, *weak), has_weak_instruments=bool(weak)
    )
    return model, model.solution.coefficients, description


def _check_adding_up(responses: Floats, residuals: Floats, names: Sequence[str]) -> None:
    """Raise an error if some responses have a constant total, as shares do, even if rounding hides it."""
    factor = triangular_factor([np.ones(len(responses)), responses])[1:, 1:]
    for last in range(1, len(names)):
        slopes = np.linalg.lstsq(factor[:last, :last], factor[:last, last], rcond=None)[0]
        members = [*np.flatnonzero(np.rint(slopes) == -1), last]
        if len(members) > 1 and _add_up(responses[:, members], residuals[:, members]):
            total = responses[:, members].sum(axis=1).mean()
            raise _singular_error(
                f"the responses of {listed([names[each] for each in members])} add up to {total:.3g}"
            )


def _add_up(shares: Floats, residuals: Floats) -> bool:
    """Return whether these columns have a constant total, up to the rounding of published figures."""
    total, count = shares.sum(axis=1), shares.shape[1]
    is_whole = any(total.min() <= whole <= total.max() for whole in WHOLES)
    if is_whole and total.std() < NEARLY_ONE * residuals.std(axis=0).min():
        return True
    if any(_are_shares_of(whole, shares) for whole in WHOLES):
        return True
    if total.var() > CONSTANT_TOTAL * shares.var(axis=0).sum():
        return False
    # Rounding moves each share by half a unit at most, with a variance of unit^2 / 12.
    unit = _last_decimal(shares)
    is_fine = unit < shares.std(axis=0).mean()
    is_in_range = np.ptp(total) <= count * unit * RANGE_MARGIN
    return bool(is_fine and is_in_range and total.var() <= count * unit**2 / 6)


def _are_shares_of(whole: float, shares: Floats) -> bool:
    """Return whether every total is near the whole, with no shortfall that an omitted share would leave."""
    if shares.min() < 0 or shares.max() > whole:
        return False
    gaps, unit = shares.sum(axis=1) / whole - 1, _last_decimal(shares) / whole
    rounding = shares.shape[1] * unit / 2 if unit <= COARSEST_SHARE else 0.0
    lower, upper = np.quantile(gaps, [0.25, 0.75])
    is_centred = lower <= SINGLE_PRECISION and upper >= -SINGLE_PRECISION
    return bool(is_centred and np.abs(gaps).max() <= rounding + DISCREPANCY)


def _last_decimal(values: Floats) -> float:
    """Return the unit to which the values were rounded, such as 0.01, or 0 if they were not."""
    for decimals in range(MOST_DECIMALS + 1):
        if np.allclose(values, np.round(values, decimals), rtol=SINGLE_PRECISION, atol=0):
            return 10.0**-decimals
    return 0.0


def _check_regular(residuals: Floats, names: Sequence[str]) -> None:
    """Raise an error if the equations' residuals are linearly dependent."""
    if (linked := _dependent_columns(unit_rows(residuals.T)[0].T)).any():
        raise _singular_error(f"the residuals of {_named(names, linked)} are linearly dependent")


def _unbounded_equations(compressed: Equations, residuals: Floats) -> Mask:
    """Mark the equations whose residuals can be made linearly dependent, so that the likelihood is infinite.

    That is so when a combination of their responses is a combination of their regressors. `residuals` are
    those of least squares, on the rows of `compressed`.
    """
    unit = unit_rows(residuals.T)[0].T
    suspects = np.ones(unit.shape[1], dtype=bool)
    while suspects.any():
        regressors = unit_rows(compressed.regressors[:, suspects[compressed.owner]].T)[0].T
        span = linalg.orth(regressors, DEPENDENT_REGRESSORS)
        linked = _dependent_columns(unit[:, suspects] - span @ (span.T @ unit[:, suspects]))
        if linked.all():
            break
        suspects[suspects] = linked
    return suspects


def _no_maximum_error(names: Sequence[str], linked: Mask) -> DataError:
    """Return the error for equations whose data satisfy an identity."""
    return DataError(
        "The likelihood has no maximum, because some coefficients make the error covariance Sigma singular: "
        f"the responses and regressors of {_named(names, linked)} satisfy an identity. If one equation's "
        "response is a regressor in another, give instruments=. Otherwise drop one of these equations."
    )


def _dependent_columns(columns: Floats) -> Mask:
    """Mark the columns that take part in a linear combination of negligible length."""
    _, lengths, combinations = np.linalg.svd(triangular_factor([columns]))
    linked: Mask = np.linalg.norm(combinations[lengths < SINGULAR], axis=0) > LEAST_WEIGHT
    return linked


def _named(names: Sequence[str], chosen: Mask) -> str:
    """Return the chosen equations' names as a list in words."""
    return listed([name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen])


def _singular_error(cause: str) -> DataError:
    """Return the error for a singular error covariance, with this cause."""
    return DataError(
        f"The error covariance Sigma is singular: {cause}, as with shares that add to one. "
        "Drop one of these equations; its coefficients follow from the others."
    )
