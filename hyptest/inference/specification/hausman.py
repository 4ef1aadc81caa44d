"""Hausman's (1978) test that two estimators agree.

Throughout, the `first` fit is consistent in any case, and the `second` only under the null. With classical
covariances the second is efficient, so the covariances subtract. With a robust one, the covariance of the
difference comes from an augmented regression, a joint sandwich or an upper bound, as the fits allow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, warn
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
from hyptest.inference.specification.contrast import Contrast, ContrastForm, classical_contrast, selector
from hyptest.inference.specification.robust_contrast import robust_contrast
from hyptest.inference.statistics.wald import WALD
from hyptest.language import resolve_name
from hyptest.language.namespace import Parameter
from hyptest.models.estimation import Estimation
from hyptest.models.stacking.stack import dependence_of
from hyptest.notes import Note, NoteKind, Notes, caveats_in, for_author

METHOD = Method("Hausman", citation=HAUSMAN)
# No correction lowers a p-value from above this, or from twice the level, to a rejection.
_LARGE_PVALUE = 0.2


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
        doubts = (doubt_about_rows(fit, selector(fit, [one.name])) for fit in fits for one in self.compared)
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
    statistic = contrast.distance / (1 if contrast.df is None else contrast.rank)
    result = TestResult(METHOD, statistic, distribution, alpha)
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
    own = dict(parameter.part_of)
    theirs = dict(other.namespace.parameters[other.names.index(parameter.name)].part_of)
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
        return classical_contrast(first, second, names, common_variance)
    if common_variance:
        raise ArgumentError(
            "common_variance=True is for classical covariances, and a robust one has no single error "
            "variance. Leave it out."
        )
    return robust_contrast(first, second, names)


def _sample_size_notes(first: Estimation, second: Estimation) -> Notes:
    """Return a warning if the fits have different numbers of observations."""
    if not (first.nobs and second.nobs and first.nobs != second.nobs):
        return ()
    fact = (
        f"The fits have {first.nobs:,} and {second.nobs:,} observations. The test holds only if both "
        "come from the same data"
    )
    advice = f"{fact}: check for rows that one of them dropped."
    return (Note(f"{fact}.", NoteKind.CAVEAT, with_advice=advice),)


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
