"""Hausman's (1978) specification test."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, CovarianceError, warn
from hyptest.inference.citations import HAUSMAN
from hyptest.inference.finding import Finding, Method
from hyptest.inference.findings import Findings
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerFunction, Setting
from hyptest.inference.statistics.wald import WALD
from hyptest.language import resolve_name
from hyptest.language.namespace import Parameter
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Note, NoteKind, caveat, for_author
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.projection import DeficientCovariance, standardise

# As a share of the consistent estimator's variance.
NO_GAIN = 1e-8
# As a share of a parameter's standard error: the two estimators of it cannot differ.
NO_LOADING = 1e-9
# The share of an estimate that is rounding error.
ROUNDING = 1e-13
# As shares of the whole difference: along an axis the estimates agree, or differ enough to mention.
AGREEMENT, WORTH_A_NOTE = 1e-7, 1e-3

METHOD = Method("Hausman", citation=HAUSMAN)


@dataclass(frozen=True, eq=False, kw_only=True)
class HausmanFindings(Findings):
    consistent: Estimation
    efficient: Estimation
    compared: tuple[Parameter, ...]
    df: int


@dataclass(frozen=True)
class _Contrast:
    """The estimates' difference on axes where both covariances are diagonal, and the consistent one is I.

    There neither the rank nor the generalised inverse depends on units.
    """

    axes: Floats
    coordinates: Floats
    gains: Floats
    """The difference of the variances."""
    used: Mask

    @property
    def statistic(self) -> float:
        """Hausman (1978): q' (V_consistent - V_efficient)^- q."""
        return float(np.sum(self.coordinates[self.used] ** 2 / self.gains[self.used]))

    @property
    def loadings(self) -> Floats:
        """A root of the positive part of the difference of the covariances."""
        positive = self.used & (self.gains > 0)
        loadings: Floats = self.axes[:, positive] * np.sqrt(self.gains[positive])
        loadings[np.linalg.norm(loadings, axis=1) < NO_LOADING * np.linalg.norm(self.axes, axis=1)] = 0.0
        return loadings


def hausman_test(
    first: Estimation, second: Estimation, parameters: Sequence[str] | None, alpha: float
) -> HausmanFindings:
    """The first fit is consistent anyway, and the second is efficient under the null."""
    compared = _slopes(first, second) if parameters is None else _chosen(first, second, parameters)
    names = [parameter.name for parameter in compared]
    contrast = _contrast(first, second, names)
    law = ChiBarLaw.chi_square(int(contrast.used.sum()))
    finding = Finding(METHOD, contrast.statistic, law, alpha)
    doubts = _doubts(first, second, contrast)
    for doubt in for_author(doubts):
        warn(doubt)
    space = Deviations(
        tuple(compared),
        first.namespace,
        contrast.loadings,
        contrast.axes @ contrast.coordinates,
        sides=np.zeros(len(names)),
        kept=list(range(len(names))),
        origin=np.zeros(len(names)),
        find=partial(_find, first, names),
    )
    setting = Setting("estimated", finding.reject, first.nobs, caveats=tuple(doubts))
    left_out = _left_out(first, second, names) if parameters is None else []
    return HausmanFindings(
        tests={WALD.key: finding},
        power=PowerFunction(NormalCurve(space, law, alpha), setting),
        notes=(*doubts, *map(Note, [*_rank_notes(contrast), *left_out])),
        consistent=first,
        efficient=second,
        compared=tuple(compared),
        df=law.equalities,
    )


def _slopes(first: Estimation, second: Estimation) -> list[Parameter]:
    """An intercept follows from the slopes, or else, as under fixed effects, differs in meaning."""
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
    return [parameter for parameter in common if not _is_intercept(parameter)] or common


def _is_intercept(parameter: Parameter) -> bool:
    return parameter.position == 0 or parameter.name == f"{parameter.equation}.Intercept"


def _chosen(first: Estimation, second: Estimation, parameters: Sequence[str]) -> list[Parameter]:
    names = list(parameters) if np.ndim(np.asarray(parameters, dtype=object)) else [parameters]
    if not names or not all(isinstance(name, str) for name in names):
        raise ArgumentError(f"parameters must be a list of names, not {parameters!r}.")
    indices = dict.fromkeys(resolve_name(str(name), first.namespace) for name in names)
    if missing := [first.names[index] for index in indices if first.names[index] not in second.names]:
        raise ArgumentError(f"The efficient fit has no {listed(missing)}. Compare parameters that both have.")
    return [first.namespace.parameters[index] for index in indices]


def _contrast(first: Estimation, second: Estimation, names: list[str]) -> _Contrast:
    rows, others = (np.eye(len(fit.theta))[list(map(fit.names.index, names))] for fit in (first, second))
    try:
        root = standardise(rows, first.covariance, len(names)).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"In the consistent fit, {cause}. Compare fewer parameters.") from None
    scale = np.linalg.norm(root, axis=1, keepdims=True)
    whitener = np.linalg.inv(root / scale) / scale.T
    gains, rotation = np.linalg.eigh(np.eye(len(names)) - second.covariance.of(whitener @ others).matrix)
    coordinates = rotation.T @ whitener @ (rows @ first.theta - others @ second.theta)
    used = np.abs(gains) > NO_GAIN
    if first.description.response:
        # OLS and 2SLS agree exactly along some axes, where the covariances differ only because each has
        # its own estimate of the error variance. Counting those would inflate the degrees of freedom.
        rounding = ROUNDING * np.linalg.norm(np.abs(whitener) @ np.abs(rows @ first.theta))
        used &= np.abs(coordinates) > AGREEMENT * np.linalg.norm(coordinates) + rounding
        if np.linalg.norm(coordinates) <= rounding:
            raise ArgumentError("The two fits have the same estimates. Compare two different estimators.")
    if not (gains[used] > 0).any():
        raise CovarianceError(
            "The efficient fit is nowhere more precise than the consistent one, so there is no test. "
            "Check their order: hausman(consistent, efficient)."
        )
    return _Contrast(root @ rotation, coordinates, gains, used)


def _doubts(first: Estimation, second: Estimation, contrast: _Contrast) -> list[Note]:
    doubts = []
    if (contrast.gains[contrast.used] < 0).any():
        fact = (
            "The difference of the covariances is indefinite, so the second fit is not efficient in this "
            "sample. The p-value and the power are unreliable, and a negative statistic has no p-value."
        )
        doubts.append(caveat(fact, "Compare fewer parameters."))
    if first.is_robust or second.is_robust:
        fact = (
            "The test needs the second fit to be efficient under the null, which a robust covariance denies."
        )
        doubts.append(
            caveat(fact, "Use classical covariances, or test the difference in an auxiliary regression.")
        )
    if first.nobs and second.nobs and first.nobs != second.nobs:
        fact = (
            f"The fits have {first.nobs:,} and {second.nobs:,} observations. The test holds only if both "
            "come from the same data"
        )
        doubts.append(
            Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f"{fact}: check for rows that one of them dropped.")
        )
    return doubts


def _rank_notes(contrast: _Contrast) -> list[str]:
    used, notes = contrast.used, []
    if not used.all():
        only_scale = (np.abs(contrast.gains[~used]) > NO_GAIN).any()
        notes.append(
            ("But for each fit's own estimate of the error variance, the" if only_scale else "The")
            + f" difference of the covariances is singular, of rank {used.sum()} for {len(used)} parameters. "
            "The test uses a generalised inverse, and the rank as its degrees of freedom."
        )
    if np.linalg.norm(contrast.coordinates[~used]) > WORTH_A_NOTE * np.linalg.norm(contrast.coordinates):
        notes.append(
            "The estimates also differ in a direction in which their variances do not. The test ignores that."
        )
    return notes


def _left_out(first: Estimation, second: Estimation, names: list[str]) -> list[str]:
    shared = [name for name in first.names if name in second.names and name not in names]
    if not shared:
        return []
    return [f"Only slopes are compared, which leaves out {listed(shared)}. Choose others with parameters=."]


def _find(first: Estimation, names: list[str], key: str) -> int | None:
    name = first.names[resolve_name(key, first.namespace)]
    return names.index(name) if name in names else None
