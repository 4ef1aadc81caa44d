"""Hausman's (1978) test that two estimators agree.

Throughout, the `first` fit is consistent in any case, and the `second` only under the null. With classical
covariances the second is efficient, so the covariances subtract. With a robust one, the covariance of the
difference comes from an augmented regression, a joint sandwich or an upper bound, as the fits allow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, partial

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.covariances.clustered import Clustered
from hyptest.covariances.dependence import Clusters, Dependence, widest
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.data import Columns
from hyptest.data.absorption import Absorber
from hyptest.errors import ArgumentError, CovarianceError, HyptestError, warn
from hyptest.inference.citations import HAUSMAN
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.null.construction import null_of
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerContext, PowerFunction
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.results import TestResults
from hyptest.inference.single_test import Absence, Method, TestResult
from hyptest.inference.small_sample.doubt import cause_of_doubt, doubt_about, doubt_about_rows
from hyptest.inference.small_sample.precision import RobustDesign
from hyptest.inference.small_sample.tests import FEW_FOR_WILD, SmallSampleTests
from hyptest.inference.statistics.wald import WALD
from hyptest.language import resolve_name
from hyptest.language.namespace import Parameter
from hyptest.models.estimation import Estimation, estimate_covariance, least_squares
from hyptest.models.linear_model import LinearModel
from hyptest.models.stacking.matching import MatchedObservations
from hyptest.models.stacking.sandwich import joint_sandwich
from hyptest.models.stacking.stack import dependence_of, observations_of
from hyptest.notes import Note, NoteKind, Notes, caveat, caveats_in, for_author
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.projection import DeficientCovariance, standardise

METHOD = Method("Hausman", citation=HAUSMAN)
# No correction lowers a p-value from above this, or from twice the level, to a rejection.
_LARGE_PVALUE = 0.2


class ContrastForm(Enum):
    """Where the covariance of the difference between the estimates comes from."""

    CLASSICAL = auto()
    COMMON_VARIANCE = auto()
    REGRESSION = auto()
    JOINT_SANDWICH = auto()
    UPPER_BOUND = auto()


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """The difference q between two sets of estimates, with its covariance V and its size."""

    form: ContrastForm
    difference: Floats
    """The consistent estimates minus the efficient ones."""
    loadings: Floats
    """A matrix L with V = L L'."""
    distance: float
    """The quadratic form q' V^- q, with a generalised inverse."""
    rank: int
    """The rank of V, which is the number of independent differences."""
    df: float | None = None
    """The denominator degrees of freedom of the F distribution, or None for chi-square."""
    covariance_name: CovarianceName | None = None
    """The name of the sandwich that gave V, if one did."""
    regression: Callable[[], Estimation | None] | None = None
    """What builds the augmented regression, whose last `rank` coefficients are 0 under the null."""
    notes: Notes = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class HausmanResults(TestResults):
    """Hausman's test, with the two fits and the parameters that it compares."""

    consistent: Estimation
    efficient: Estimation
    compared: tuple[Parameter, ...]
    contrast: Contrast

    @cached_property
    def _small_sample_tests(self) -> SmallSampleTests | None:
        """The small-sample tests of the augmented regression, or None if there is no such regression."""
        if not (regression := self.contrast.regression and self.contrast.regression()):
            return None
        added = regression.names[-self.contrast.rank :]
        return SmallSampleTests(null_of(regression, [f"{name} = 0" for name in added]), self.tests, seed=0)

    @property
    def small_sample_or_absence(self) -> TestResult | Absence:
        if tests := self._small_sample_tests:
            return tests.test
        reason = "Hausman's test has one only for robust fits that an augmented regression can compare"
        return Absence(reason, is_notable=False)

    @cached_property
    def doubt(self) -> Note | None:
        """The doubt about the augmented regression's test, or without one, about either fit's estimates."""
        if self.reported.pvalue > max(_LARGE_PVALUE, 2 * self.alpha):
            return None
        if tests := self._small_sample_tests:
            # The joint sandwich has the null's residuals and Hotelling's F, which serve down to few clusters.
            is_suspect = self.contrast.form is ContrastForm.REGRESSION or _rests_on_few(tests)
            return doubt_about(tests, cause_of_doubt(tests)) if is_suspect else None
        fits = (self.consistent, self.efficient)
        doubts = (doubt_about_rows(fit, _selector(fit, [one.name])) for fit in fits for one in self.compared)
        return next(filter(None, doubts), None)


def _rests_on_few(tests: SmallSampleTests) -> bool:
    """Return whether some tested coefficient has too few effective clusters even for a bootstrap."""
    design = RobustDesign(tests.null.estimation)
    columns = np.hstack(list(design.columns_of(tests.tested_rows)))
    return any(design.sandwich.dependence.effective_count(each[:, None]) < FEW_FOR_WILD for each in columns.T)


def hausman_test(
    first: Estimation,
    second: Estimation,
    parameters: Sequence[str] | None,
    alpha: float,
    common_variance: bool,
) -> HausmanResults:
    """Return the test H = q' V^- q, where q is the difference between the estimates and V its covariance.

    H is chi-square with the rank of V as its degrees of freedom. If the contrast has degrees of freedom of
    its own, H over that rank is F. Without `parameters`, the slopes that both fits have are compared.
    """
    compared = _slopes(first, second) if parameters is None else _chosen(first, second, parameters)
    names = [parameter.name for parameter in compared]
    contrast = _contrast(first, second, names, common_variance)
    distribution = ChiBarDistribution.chi_square(contrast.rank, contrast.df)
    result = TestResult(
        METHOD, contrast.distance / (1 if contrast.df is None else contrast.rank), distribution, alpha
    )
    is_matched = contrast.form is ContrastForm.JOINT_SANDWICH
    own = (*contrast.notes, *(() if is_matched else _sample_size_notes(first, second)))
    for doubt in for_author(caveats_in(own)):
        warn(doubt)
    left_out = _left_out_notes(first, second, names) if parameters is None else []
    notes = (*own, *_notes_of_fits(first, second), *map(Note, left_out))
    deviations = Deviations(
        tuple(compared),
        first.namespace,
        contrast.loadings,
        contrast.difference,
        sides=np.zeros(len(names)),
        kept=list(range(len(names))),
        origin=np.zeros(len(names)),
        find=partial(_position_of, first, names),
    )
    is_clustered = contrast.df is not None and any(
        fit.covariance_estimator.cluster_counts or dependence_of(fit).clusters for fit in (first, second)
    )
    context = PowerContext("estimated", result.reject, first.nobs, is_clustered, caveats=caveats_in(notes))
    return HausmanResults(
        kind="hausman",
        tests={WALD.key: result},
        power=PowerFunction(NormalPower(deviations, distribution, alpha), context),
        notes=notes,
        consistent=first,
        efficient=second,
        compared=tuple(compared),
        contrast=contrast,
    )


def _slopes(first: Estimation, second: Estimation) -> list[Parameter]:
    """Return the coefficients that both fits have, leaving out intercepts unless there are no others.

    An intercept follows from the slopes, or else, as under fixed effects, differs in meaning.
    """
    of_errors = first.model.error_parameters if first.model else frozenset()
    common = [
        parameter
        for index, parameter in enumerate(first.namespace.parameters)
        if parameter.name in second.names and index not in of_errors
    ]
    if not common:
        raise ArgumentError(
            "The fits have no coefficient in common. Give the same names to those to compare."
        )
    slopes = [parameter for parameter in common if not _is_intercept(parameter)] or common
    if not (alike := [parameter for parameter in slopes if _means_the_same(parameter, second)]):
        raise ArgumentError(f"{_why_unlike([one.name for one in slopes])}. Give both the same regressors.")
    return alike


def _means_the_same(parameter: Parameter, other: Estimation) -> bool:
    """Return whether a coefficient includes the same dropped collinear columns in the other fit."""
    own, theirs = (
        dict(parameter.part_of),
        dict(other.namespace.parameters[other.names.index(parameter.name)].part_of),
    )
    return own.keys() == theirs.keys() and bool(np.allclose([*own.values()], [theirs[name] for name in own]))


def _why_unlike(names: list[str]) -> str:
    """Return a sentence, with no full stop, that says why these coefficients cannot be compared."""
    return (
        f"The fits dropped different collinear columns, so they estimate different things by {listed(names)}"
    )


def _is_intercept(parameter: Parameter) -> bool:
    return parameter.position == 0 or parameter.name == f"{parameter.equation}.Intercept"


def _chosen(first: Estimation, second: Estimation, parameters: Sequence[str]) -> list[Parameter]:
    """Return the parameters that the user named, after checking that both fits have them."""
    names = list(parameters) if np.ndim(np.asarray(parameters, dtype=object)) else [parameters]
    if not names or not all(isinstance(name, str) for name in names):
        raise ArgumentError(f"parameters must be a list of names, not {parameters!r}.")
    indices = dict.fromkeys(resolve_name(str(name), first.namespace) for name in names)
    if missing := [first.names[index] for index in indices if first.names[index] not in second.names]:
        raise ArgumentError(f"The efficient fit has no {listed(missing)}. Compare parameters that both have.")
    chosen = [first.namespace.parameters[index] for index in indices]
    if unlike := [one.name for one in chosen if not _means_the_same(one, second)]:
        raise ArgumentError(f"{_why_unlike(unlike)}. Compare other parameters.")
    return chosen


def _contrast(first: Estimation, second: Estimation, names: list[str], common_variance: bool) -> Contrast:
    """Return the classical contrast of the named parameters, or the robust one if either fit is robust."""
    if not (first.is_robust or second.is_robust):
        return _classical_contrast(first, second, names, common_variance)
    if common_variance:
        raise ArgumentError(
            "common_variance=True is for classical covariances, and a robust one has no single error "
            "variance. Leave it out."
        )
    return _robust_contrast(first, second, names)


def _sample_size_notes(first: Estimation, second: Estimation) -> Notes:
    """Return a warning if the fits have different numbers of observations."""
    if not (first.nobs and second.nobs and first.nobs != second.nobs):
        return ()
    fact = (
        f"The fits have {first.nobs:,} and {second.nobs:,} observations. The test holds only if both "
        "come from the same data"
    )
    return (
        Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f"{fact}: check for rows that one of them dropped."),
    )


def _notes_of_fits(first: Estimation, second: Estimation) -> Notes:
    """Return both fits' own notes. One that they do not share says whose it is."""

    def led(lead: str, note: Note) -> Note:
        return replace(note, text=lead + note.text, with_advice=lead + note.for_author)

    one, other = first.description.all_notes, second.description.all_notes
    return (
        *(note if note in other else led("In the first fit: ", note) for note in one),
        *(led("In the second fit: ", note) for note in other if note not in one),
    )


def _left_out_notes(first: Estimation, second: Estimation, names: list[str]) -> list[str]:
    """Return sentences that name the shared parameters which are not compared, if there are any."""
    shared = [one for one in first.namespace.parameters if one.name in second.names and one.name not in names]
    unlike = [one.name for one in shared if not _means_the_same(one, second)]
    notes = [f"{_why_unlike(unlike)}. The test leaves those out."] if unlike else []
    if rest := [one.name for one in shared if one.name not in unlike]:
        notes.append(
            f"Only slopes are compared, which leaves out {listed(rest)}. Choose others with parameters=."
        )
    return notes


def _position_of(first: Estimation, names: list[str], key: str) -> int | None:
    """Return the position among `names` of the parameter that `key` refers to, or None."""
    name = first.names[resolve_name(key, first.namespace)]
    return names.index(name) if name in names else None


# If their difference has less than this share of its standard error, two estimators cannot differ.
NO_LOADING = 1e-9
SAME_ESTIMATES = "The two fits have the same estimates. Compare two different estimators."


def _selector(estimation: Estimation, names: Sequence[str]) -> Floats:
    """Return the matrix whose rows pick the named parameters out of the fit's estimates."""
    return np.eye(len(estimation.theta))[[estimation.names.index(name) for name in names]]


def _difference_of(first: Estimation, second: Estimation, names: Sequence[str]) -> Floats:
    """Return the first fit's estimates of the named parameters minus the second's."""
    return _selector(first, names) @ first.theta - _selector(second, names) @ second.theta


def _whitened(consistent: Estimation, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return a square root of the named parameters' covariance, and its inverse."""
    try:
        root = standardise(_selector(consistent, names), consistent.covariance, len(names)).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"In the consistent fit, {cause}. Compare fewer parameters.") from None
    scale = np.linalg.norm(root, axis=1, keepdims=True)
    return root, np.linalg.inv(root / scale) / scale.T


# A gain in precision below this share of the consistent estimator's variance counts as none.
NO_GAIN = 1e-8
# The share of an estimate that is rounding error.
ROUNDING = 1e-13
# Along an axis, the estimates agree below the first share of their whole difference. Above the second, a
# difference that the test ignores gets a note.
AGREEMENT, WORTH_A_NOTE = 1e-7, 1e-3


def _classical_contrast(
    first: Estimation, second: Estimation, names: Sequence[str], common_variance: bool
) -> Contrast:
    """Return the contrast q' (V_first - V_second)^- q, which holds if the second fit is efficient.

    It is computed on axes where V_first is the identity and V_second is diagonal, so that neither the rank
    nor the generalised inverse depends on units. With `common_variance`, both use the second fit's error
    variance.
    """
    root, whitener = _whitened(first, names)
    if common_variance:
        ratio = np.sqrt(_variance_ratio(first, second))
        root, whitener = root * ratio, whitener / ratio
    efficient = second.covariance.of(whitener @ _selector(second, names)).matrix
    gains, rotation = np.linalg.eigh(np.eye(len(names)) - efficient)
    difference = _difference_of(first, second, names)
    coordinates = rotation.T @ whitener @ difference
    used = np.abs(gains) > NO_GAIN
    if first.description.response:
        # OLS and 2SLS agree exactly along some axes, where the covariances differ only because each has
        # its own estimate of the error variance. Counting those would inflate the degrees of freedom.
        rounding = ROUNDING * np.linalg.norm(np.abs(whitener) @ np.abs(_selector(first, names) @ first.theta))
        used &= np.abs(coordinates) > AGREEMENT * np.linalg.norm(coordinates) + rounding
        if np.linalg.norm(coordinates) <= rounding:
            raise ArgumentError(SAME_ESTIMATES)
    if not (positive := used & (gains > 0)).any():
        raise CovarianceError(
            "The efficient fit estimates nothing more precisely than the consistent one, so there is no "
            "test. Check their order: hausman(consistent, efficient)."
        )
    loadings = root @ rotation[:, positive] * np.sqrt(gains[positive])
    loadings[np.linalg.norm(loadings, axis=1) < NO_LOADING * np.linalg.norm(root, axis=1)] = 0.0
    return Contrast(
        form=ContrastForm.COMMON_VARIANCE if common_variance else ContrastForm.CLASSICAL,
        difference=difference,
        loadings=loadings,
        distance=float(np.sum(coordinates[used] ** 2 / gains[used])),
        rank=int(used.sum()),
        notes=tuple(_classical_notes(coordinates, gains, used)),
    )


def _variance_ratio(first: Estimation, second: Estimation) -> float:
    """Return the efficient fit's error variance over the consistent fit's."""
    ratio = _error_variance(second, "efficient") / _error_variance(first, "consistent")
    if not _have_same_weights(first, second):
        raise ArgumentError(
            "The fits are not weighted alike, so their errors have no common variance. Leave out "
            "common_variance=True."
        )
    return ratio


def _have_same_weights(first: Estimation, second: Estimation) -> bool:
    one, other = (fit.model.row_scale if fit.model else None for fit in (first, second))
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and bool(np.allclose(one, other, atol=0.0))


def _error_variance(estimation: Estimation, role: str) -> float:
    """Return the estimate of the error variance that the fit's covariance uses. `role` names it in errors."""
    if (variance := estimation.error_variance) is not None:
        return variance
    raise ArgumentError(
        f"common_variance=True needs one estimated error variance, and hyptest has none for the {role} fit. "
        "Leave it out, or fit both models with hyptest's ols, iv or nls."
    )


def _classical_notes(coordinates: Floats, gains: Floats, used: Mask) -> list[Note]:
    """Return notes on a difference of covariances that is indefinite or singular.

    For each axis, `coordinates` has the difference in the estimates, `gains` that in their variances, and
    `used` whether the test counts it.
    """
    notes = []
    if (gains[used] < 0).any():
        fact = (
            "The difference of the covariances is indefinite, so the second fit is not efficient in this "
            "sample. The p-value and the power are unreliable, and a negative statistic has no p-value."
        )
        notes.append(caveat(fact, "Compare fewer parameters, or give both fits a robust covariance."))
    if not used.all():
        only_scale = (np.abs(gains[~used]) > NO_GAIN).any()
        fact = (
            ("Apart from the fits' different error variances, the" if only_scale else "The")
            + f" difference of the covariances is singular, of rank {used.sum()} for {len(used)} parameters. "
            "The test uses a generalised inverse, and the rank as its degrees of freedom."
        )
        notes.append(Note(fact))
    if np.linalg.norm(coordinates[~used]) > WORTH_A_NOTE * np.linalg.norm(coordinates):
        fact = (
            "The test ignores a combination of the estimates that differs between the fits but has equal "
            "variances."
        )
        notes.append(Note(fact))
    return notes


# Where their difference has a smaller standard deviation than this many standard errors, the estimators agree
# by construction.
NO_NOISE = 1e-7
# Influences have cancelled if the clusters' totals keep less than the first share of their variance, and the
# estimates differ by less than the second share of their standard deviation.
CANCELLED, NO_STEP = 1e-10, 1e-3
# If one fit has less than this share of the other's degrees of freedom, its residuals are too small to use.
FEWER_DEGREES = 0.95

_ONLY_A_BOUND = caveat(
    "Under a covariance that is robust, or of unknown kind, the test needs the correlation of the two "
    "estimators, which these fits do not give. The p-value is an upper bound over all correlations, so a "
    "failure to reject says little, and the power figures are rough.",
    "For the usual test, fit both models with hyptest, on the same rows, and with the same clusters or lags. "
    "Against random effects, cluster by the units.",
)


def _robust_contrast(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast:
    """Return the contrast under a robust covariance, where neither estimator need be efficient.

    2SLS against OLS takes the regression form, and other fits to the same observations take a joint sandwich.
    For the rest there is only an upper bound on the covariance.
    """
    if not _difference_of(first, second, names).any():
        raise ArgumentError(SAME_ESTIMATES)
    # The second fit's clusters or periods apply to the first only if they have the same observations.
    shared = _shared_sandwich(first, second) if _have_same_observations(first, second) else None
    if (sandwich := shared or _shared_sandwich(first)) and _is_least_squares_of(first, second):
        return _regression_form(first, second, names, sandwich)
    if shared:
        influence, source = _influence_on_difference(first, second, names, shared.dependence)
        return _joint_sandwich(first, second, names, shared, influence, source)
    return _with_singletons(first, second, names) or _upper_bound(first, second, names)


def _with_singletons(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast | None:
    """Return the joint sandwich's contrast if the first fit has fixed effects and only some of the second's
    observations, as when it dropped the units that have one. Otherwise return None.
    """
    one, other = observations_of(first), observations_of(second)
    if not (one and other and first.model and second.model and first.description.fixed_effects):
        return None
    if not (one.index.equals(other.index) and np.isin(one.rows, other.rows).all()):
        return None
    positions = pd.RangeIndex(len(one.index))
    matched = MatchedObservations({"1": replace(one, index=positions), "2": replace(other, index=positions)})
    try:
        joint = joint_sandwich({"1": first, "2": second}, matched, None, None, None)[0]
    except HyptestError:  # Neither fit's dependence covers the other's.
        return None
    dependence, rows = joint.dependence.at(matched.places["2"]), pd.Index(other.rows).get_indexer(one.rows)
    sandwich: Sandwich = replace(joint, dependence=dependence)
    if dependence.simplified().is_independent:
        sandwich = HETEROSKEDASTIC["HC1"]
    elif dependence.clusters:
        sandwich = Clustered(joint.name, Clusters(dependence.clusters))
    if (influence := _influence_of_residuals(first, second, names, dependence.at(rows), rows)) is None:
        return None
    return _joint_sandwich(first, second, names, sandwich, influence, second, rows)


def _regression_form(iv: Estimation, ols: Estimation, names: Sequence[str], sandwich: Sandwich) -> Contrast:
    """Contrast 2SLS with OLS by adding the first-stage residuals to the regression, and testing them."""
    assert iv.instrumented is not None and iv.df_resid is not None
    augmented, bias = iv.instrumented.control_function()
    theta, count = augmented.solution.coefficients, bias.shape[1]
    if not count:
        raise ArgumentError(SAME_ESTIMATES)
    covariance = estimate_covariance(augmented, theta, sandwich, iv.df_resid - count, unbiased_variance=False)
    of_difference = covariance.of(_selector(iv, names) @ bias @ np.eye(len(theta))[-count:])
    contrast = _contrast_from(ContrastForm.REGRESSION, iv, ols, names, of_difference)
    df = sandwich.degrees_of_freedom(iv.df_resid - count)
    regression = partial(_with_instruments_added, iv, names, sandwich, contrast.rank)
    return replace(contrast, df=df, covariance_name=sandwich.name, regression=regression)


def _with_instruments_added(
    iv: Estimation, names: Sequence[str], sandwich: Sandwich, rank: int
) -> Estimation:
    """Return the regression by OLS of a 2SLS fit's equation, augmented for the contrast of the two."""
    parts = _per_residual(iv, names)
    assert iv.instrumented is not None and parts is not None
    equations, added = iv.instrumented.equations, parts[0] / _scale(iv, names)
    # The reported test does not use CR2's degrees of freedom, and so must not be judged as if it did.
    sandwich = sandwich.unadjusted if sandwich.has_effective_df else sandwich
    return _augmented(iv, equations.regressors, equations.responses[:, 0], added, sandwich, rank)


def _with_wide_added(
    wide: Estimation,
    narrow: Estimation,
    names: Sequence[str],
    sandwich: Sandwich,
    rank: int,
    rows: Integers | slice,
) -> Estimation | None:
    """Return a linear fit's regression, augmented for its contrast with a least squares fit to these `rows`.

    For fixed against random effects, this adds the demeaned regressors to the quasi-demeaned regression.
    Return None for other kinds of fit.
    """
    model, other = wide.linear_regression, narrow.model
    if not (model and model.is_least_squares and other and (other.is_linear or other.error_parameters)):
        return None
    regressors, residuals = other.regressors(narrow.theta), other.standardised_residuals(narrow.theta)
    if regressors is None or residuals is None or (parts := _per_residual(wide, names)) is None:
        return None
    if narrow.instrumented or narrow.maintained or wide.description.response != narrow.description.response:
        return None
    added = np.zeros((other.nobs, len(names)))
    added[rows] = (
        parts[0] / _scale(wide, names) * (1 if model.row_scale is None else model.row_scale[:, None])
    )
    added /= 1 if other.row_scale is None else other.row_scale[:, None]
    return _augmented(narrow, regressors[:, regressors.any(axis=0)], residuals, added, sandwich, rank)


def _augmented(
    fit: Estimation, regressors: Floats, response: Floats, added: Floats, sandwich: Sandwich, rank: int
) -> Estimation:
    """Return the regression on the regressors, and then on the `rank` directions that `added` adds to them.

    It has the weights and the absorbed effects of `fit`.
    """
    assert fit.model is not None and fit.df_resid is not None
    basis, absorber = np.linalg.qr(regressors)[0], fit.model.absorber
    added = absorber.demean_scaled(added) if absorber else added
    directions = np.linalg.svd(added - basis @ (basis.T @ added), full_matrices=False)[0]
    return least_squares(
        np.hstack([basis, directions[:, :rank]]),
        response,
        np.zeros(basis.shape[1] + rank),
        sandwich,
        fit.df_resid - rank,
        row_scale=fit.model.row_scale,
        absorber=absorber,
        panel=fit.description.panel,
    )


def _joint_sandwich(
    first: Estimation,
    second: Estimation,
    names: Sequence[str],
    sandwich: Sandwich,
    influence: Floats,
    source: Estimation,
    rows: Integers | slice = slice(None),
) -> Contrast:
    """Return the contrast whose covariance is the sandwich of each observation's influence on the difference.

    It is rescaled as Hotelling's T-square is, to allow for the noise in that covariance. `source` is the fit
    whose residuals the influence has, and the other fit has these `rows` of it.
    """
    assert source.model is not None and source.df_resid is not None
    # A difference of two estimators has no leverages. The residuals lose the degrees of freedom of their fit.
    sandwich, df_resid = sandwich.unadjusted.absorbing(source.model.absorber or Absorber(())), source.df_resid
    scale = _scale(first, names)
    basis, sizes, axes = np.linalg.svd((influence - influence.mean(axis=0)) / scale, full_matrices=False)
    if not (kept := sizes > NO_NOISE).any():
        raise ArgumentError(SAME_ESTIMATES)
    root = axes[kept].T * sizes[kept]
    variances, directions = np.linalg.eigh(sandwich.meat(basis[:, kept], df_resid))
    # Influences can cancel within every cluster, as those on the time effects of a balanced panel do. The
    # estimators then agree in that direction by construction, and it is no degree of freedom.
    steps = directions.T @ np.linalg.lstsq(root, _difference_of(first, second, names) / scale)[0]
    differs = (np.abs(variances) > CANCELLED) | (np.abs(steps) > NO_STEP)
    covariance = Covariance(scale[:, None] * root @ directions[:, differs], np.diag(variances[differs]))
    contrast = _contrast_from(ContrastForm.JOINT_SANDWICH, first, second, names, covariance)
    degrees = sandwich.degrees_of_freedom(df_resid)
    if (df := degrees - contrast.rank + 1) < 1:
        raise CovarianceError("There are too few clusters for this test. Compare fewer parameters.")
    wide = second if source is first else first
    return replace(
        contrast,
        loadings=contrast.loadings * np.sqrt(degrees / df),
        distance=contrast.distance * df / degrees,
        df=df,
        covariance_name=sandwich.name,
        regression=partial(_with_wide_added, wide, source, names, sandwich, contrast.rank, rows),
    )


def _influence_on_difference(
    first: Estimation, second: Estimation, names: Sequence[str], dependence: Dependence
) -> tuple[Floats, Estimation]:
    """Return each observation's influence on the difference, and the fit whose degrees of freedom apply."""
    for sign, wide, narrow in ((1, first, second), (-1, second, first)):
        if (influence := _influence_of_residuals(wide, narrow, names, dependence)) is not None:
            return sign * influence, narrow
    influence = _influence(first, _null_point(first, second, names), names)
    narrow = max(first, second, key=lambda fit: fit.df_resid or 0)
    return influence - _influence(second, second.theta, names), narrow


def _influence_of_residuals(
    wide: Estimation,
    narrow: Estimation,
    names: Sequence[str],
    dependence: Dependence,
    rows: Integers | slice = slice(None),
) -> Floats | None:
    """Return each observation's influence on the difference between a `wide` and a `narrow` fit.

    The wide fit has fixed effects and the narrow one does not; return None for any other pair. Both are
    linear in the response, so they differ by exactly (A_wide - A_narrow)' e, for the narrow fit's residuals
    e. The wide fit's own residuals would be too small, and would add noise in the directions in which the two
    must agree. The wide fit has these `rows` of the narrow one's, with this `dependence`.
    """
    model, other = wide.model, narrow.model
    assert model and other and wide.df_resid is not None and narrow.df_resid is not None
    differ_in_effects = (
        wide.description.fixed_effects != narrow.description.fixed_effects
        or wide.df_resid < FEWER_DEGREES * narrow.df_resid
        or (other.error_parameters and dependence_of(narrow).clusters)
    )
    if not (differ_in_effects and model.is_linear and wide.predictor and narrow.predictor):
        return None
    own = np.asarray(wide.predictor.residuals(wide.theta))
    residuals = np.asarray(narrow.predictor.residuals(narrow.theta))[rows]
    of_wide, of_narrow = _per_residual(wide, names), _per_residual(narrow, names)
    if of_wide is None or not own.shape == residuals.shape == (model.nobs,):
        return None
    if model.absorber and (nested := model.absorber.nested(dependence.clusters)):
        # This changes no total in those clusters, and removes noise from a second way of clustering.
        residuals = Absorber(nested, model.absorber.weights).demean(residuals[:, None])[:, 0]
    weights = 1.0 if model.row_scale is None else model.row_scale
    scale = np.linalg.norm(of_wide[1]) / np.linalg.norm(weights * own)
    part = of_wide[0] * (scale * weights * residuals)[:, None]
    # The total is the difference of the estimates only if the wide model contains the narrow one.
    error = part.sum(axis=0) - _difference_of(wide, narrow, names)
    if (np.abs(error) > SAME_SOLUTION * _scale(wide, names)).any():
        return None
    influence = -(
        of_narrow[0] * of_narrow[1][:, None] if of_narrow else _influence(narrow, narrow.theta, names)
    )
    influence[rows] += part
    return influence


def _per_residual(estimation: Estimation, names: Sequence[str]) -> tuple[Floats, Floats] | None:
    """Return the named estimates' influence per unit of standardised residual, and those residuals."""
    model, theta = estimation.model, estimation.theta
    assert model is not None
    regressors, residuals = model.regressors(theta), model.standardised_residuals(theta)
    if regressors is None or residuals is None:
        return None
    bread = estimation.inverse_information(theta, model.bread)
    return regressors @ bread.times(_selector(estimation, names).T), residuals


def _null_point(first: Estimation, second: Estimation, names: Sequence[str]) -> Floats:
    """Return the parameters at which to evaluate the first fit's scores.

    Two estimators of one linear equation share their residuals under the null, so these are then the second
    fit's estimates. With each fit's own, directions in which they must agree would count as degrees of
    freedom.
    """
    is_one_equation = (
        all(fit.model is not None and fit.model.is_linear for fit in (first, second))
        and first.description.response == second.description.response
        and set(first.names) == set(second.names)
        and all(one.name in names or one.position == 0 for one in first.namespace.parameters)
    )
    return _selector(second, first.names) @ second.theta if is_one_equation else first.theta


def _influence(estimation: Estimation, point: Floats, names: Sequence[str]) -> Floats:
    """Return each observation's first-order contribution to the error in the named estimates, at `point`."""
    model = estimation.model
    assert model is not None
    bread = estimation.inverse_information(point, model.bread)
    return model.scores(point) @ bread.times(_selector(estimation, names).T)


def _upper_bound(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast:
    """Return a conservative contrast, for estimators a and b whose correlation is unknown.

    Var(a - b) is at most (1 + c) Var(a) + (1 + 1 / c) Var(b), for any c > 0. For one parameter, the c chosen
    here makes the standard error the sum of the two.
    """
    root, whitener = _whitened(first, names)
    other = second.covariance.of(whitener @ _selector(second, names)).matrix
    ratio = max(np.sqrt(abs(np.trace(other)) / len(names)), NO_LOADING)
    bound = Covariance(root, (1 + ratio) * np.eye(len(names)) + (1 + 1 / ratio) * other)
    contrast = _contrast_from(ContrastForm.UPPER_BOUND, first, second, names, bound)
    df = min((fit.df for fit in (first, second) if fit.df is not None), default=None)
    return replace(contrast, df=df, notes=(_ONLY_A_BOUND, *contrast.notes))


def _scale(estimation: Estimation, names: Sequence[str]) -> Floats:
    """Return a positive unit for each named parameter, of about the size of its standard error."""
    scale: Floats = np.linalg.norm(_selector(estimation, names) @ estimation.covariance.root, axis=1)
    return np.where(scale > 0, scale, 1.0)


def _contrast_from(
    form: ContrastForm, first: Estimation, second: Estimation, names: Sequence[str], covariance: Covariance
) -> Contrast:
    """Return the named parameters' contrast, given the possibly singular covariance of their difference."""
    difference, scale = _difference_of(first, second, names), _scale(first, names)
    varies = np.linalg.norm(covariance.root, axis=1) > NO_NOISE * scale
    if not varies.any():
        raise ArgumentError("The two estimators of these parameters cannot differ. Compare others.")
    try:
        rows = standardise(np.eye(len(names))[varies], covariance).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"The fits cannot be compared: {cause}. Compare fewer parameters.") from None
    loadings = np.zeros((len(names), rank := rows.shape[1]))
    loadings[varies] = rows
    coordinates = np.linalg.lstsq(loadings / scale[:, None], difference / scale, rcond=None)[0]
    singular = Note(
        f"The covariance of the differences has rank {rank} for {len(names)} parameters. The test uses a "
        "generalised inverse, and the rank as its degrees of freedom."
    )
    return Contrast(
        form=form,
        difference=difference,
        loadings=loadings,
        distance=float(coordinates @ coordinates),
        rank=rank,
        notes=(singular,) if rank < len(names) and form is not ContrastForm.REGRESSION else (),
    )


# Two programs' least squares estimates differ by no more than this many standard errors.
SAME_SOLUTION = 1e-6


def _shared_sandwich(*fits: Estimation) -> Sandwich | None:
    """Return a sandwich that allows for every fit's dependence, preferring one that a fit already uses.

    Return None if there is none, or if some fit has a robust covariance that hyptest cannot compute.
    """
    robust = [fit.covariance_estimator for fit in fits if fit.is_robust]
    known = [estimator.sandwich for estimator in robust if estimator.sandwich]
    if not known or len(known) < len(robust):
        return None
    if (dependence := widest([dependence_of(fit) for fit in fits]) or _both_ways(fits)) is None:
        return None
    if own := [each for each in known if each.dependence.allows_for(dependence)]:
        return own[0]
    clusters = Clusters(dependence.clusters)
    return Clustered.by(dependence.cluster_names, clusters) if clusters.ways else None


def _both_ways(fits: Sequence[Estimation]) -> Dependence | None:
    """Return the two-way clusters of two fits that are each clustered in one way, and otherwise None."""
    each = [dependence_of(fit) for fit in fits]
    if [len(one.clusters) for one in each] != [1, 1]:
        return None
    return Clusters(each[0].clusters + each[1].clusters, each[0].cluster_names + each[1].cluster_names)


def _is_least_squares_of(iv: Estimation, other: Estimation) -> bool:
    """Return whether `iv` is 2SLS, and `other` is least squares on the same equation and data."""
    model = iv.instrumented
    if model is None or not model.is_single_equation or iv.maintained is not None:
        return False
    if set(iv.names) != set(other.names) or iv.nobs != other.nobs:
        return False
    ols = LinearModel(model.equations.regressors, model.equations.responses[:, 0])
    theta = ols.solution.coefficients
    difference = ols.working_factor(theta) @ (_selector(other, iv.names) @ other.theta - theta)
    return bool(np.linalg.norm(difference) < SAME_SOLUTION)


def _have_same_observations(first: Estimation, second: Estimation) -> bool:
    """Return whether both fits have scores, known to be of the same observations in the same order."""
    if first.model is None or second.model is None or first.model.nobs != second.model.nobs:
        return False
    one, other = _response(first), _response(second)
    if one is not None and other is not None and np.array_equal(one, other):
        return True
    left, right = (fit.refit.source if fit.refit else None for fit in (first, second))
    if not (isinstance(left, Columns) and isinstance(right, Columns) and left.index.equals(right.index)):
        return False
    shared = [name for name in left.names if name in right]
    return (
        bool(shared)
        and all(left.series(name).equals(right.series(name)) for name in shared)
        and np.array_equal(_incomplete(left), _incomplete(right))
    )


def _response(estimation: Estimation) -> Floats | None:
    """Return the dependent variable if the fit is of a single linear equation, and otherwise None."""
    if (model := estimation.instrumented) and model.is_single_equation:
        return model.equations.responses[:, 0]
    return estimation.linear_regression.response if estimation.linear_regression else None


def _incomplete(columns: Columns) -> Mask:
    """Mark the observations in which any of the columns is missing."""
    missing: Mask = np.any([columns.series(name).isna().to_numpy() for name in columns.names], axis=0)
    return missing
