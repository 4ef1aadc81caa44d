"""Hausman's (1978) specification test."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hyptest.errors import ArgumentError, CovarianceError, warn
from hyptest.inference.laws import Law
from hyptest.inference.outcomes import Outcomes, Wording, judge
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import InversePower, Setting
from hyptest.inference.result_text import model_fact
from hyptest.inference.typeset import joined
from hyptest.language import resolve_name
from hyptest.models.arguments import checked_alpha
from hyptest.models.estimation import Estimation
from hyptest.models.foreign import as_estimation
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.projection import DeficientCovariance, standardise
from hyptest.render import Style, Text

# As a share of the consistent estimator's variance.
NO_GAIN = 1e-8


@dataclass(frozen=True, repr=False, eq=False)
class HausmanResult(Outcomes):
    df: int
    """The rank of the difference of the covariances."""


def hausman(
    consistent: object, efficient: object, *, parameters: Sequence[str] | None = None, alpha: float = 0.05
) -> HausmanResult:
    """Test that an estimator which is efficient under the null agrees with one that is consistent anyway.

    `parameters` are those to compare: by default the coefficients that both fits have, but for the intercept.
    A deviation is the consistent estimate minus the efficient one.
    """
    alpha, first, second = checked_alpha(alpha), as_estimation(consistent), as_estimation(efficient)
    if first.nobs and second.nobs and first.nobs != second.nobs:
        raise ArgumentError(f"The fits have {first.nobs} and {second.nobs} rows. Fit both on the same rows.")
    names = _compared(first, second, parameters)
    rows, others = (
        np.eye(len(fit.theta))[[fit.names.index(name) for name in names]] for fit in (first, second)
    )
    contrast = rows @ first.theta - others @ second.theta
    try:
        root = standardise(rows, first.covariance, len(names)).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"In the consistent fit, {cause}. Compare fewer parameters.") from None
    # Where the consistent covariance is the identity, the rank does not depend on units.
    whitened = second.covariance.of(np.linalg.solve(root, others)).matrix
    gains, axes = np.linalg.eigh(np.eye(len(names)) - whitened)
    coordinates = axes.T @ np.linalg.solve(root, contrast)
    used = _differing(gains, coordinates, from_data=bool(first.description.response))
    if not (gains[used] > 0).any():
        raise CovarianceError(
            "The efficient fit is nowhere more precise than the consistent one, so there is no test. "
            "Check their order: hausman(consistent, efficient)."
        )
    statistic, law = float(np.sum(coordinates[used] ** 2 / gains[used])), Law.chi_square(int(used.sum()))
    outcome = judge("Hausman", statistic, law, alpha, invariant=False)
    positive = used & (gains > 0)
    space = Deviations(
        tuple(names),
        root @ (axes[:, positive] * np.sqrt(gains[positive])),
        contrast,
        np.zeros(len(names)),
        list(range(len(names))),
        partial(_show, names),
    )
    return HausmanResult(
        alpha,
        InversePower(NormalCurve(space, law, alpha), Setting("estimated", outcome.reject, first.nobs)),
        law.equalities,
        _tests={"wald": outcome},
        _wording=Wording(
            "Hausman test",
            partial(_facts, first, second, names),
            "The data reject the null",
            "The data do not reject the null",
        ),
        _notes=_notes(second, gains, used, coordinates),
    )


def _compared(first: Estimation, second: Estimation, parameters: Sequence[str] | None) -> list[str]:
    if parameters is not None:
        chosen = [parameters] if isinstance(parameters, str) else parameters
        names = list(dict.fromkeys(first.names[resolve_name(name, first.namespace)] for name in chosen))
        if missing := [name for name in names if name not in second.names]:
            raise ArgumentError(
                f"The efficient fit has no parameter {missing[0]}. Compare parameters that both have."
            )
    else:
        common = [parameter for parameter in first.namespace.parameters if parameter.name in second.names]
        slopes = [parameter for parameter in common if parameter.position != 0 and parameter.name != "sigma2"]
        names = [parameter.name for parameter in slopes or common]
    if not names:
        raise ArgumentError("The fits have no parameter in common. Give the same names to those to compare.")
    return names


def _differing(gains: Floats, coordinates: Floats, from_data: bool) -> Mask:
    """The axes along which the estimators can differ.

    OLS and 2SLS agree exactly along some axes, where the covariances differ only because each
    has its own estimate of the error variance. Counting those would inflate the degrees of freedom.
    """
    coincide = from_data & (np.abs(coordinates) < 1e-7 * np.linalg.norm(coordinates))
    return (np.abs(gains) > NO_GAIN) & ~coincide


def _notes(efficient: Estimation, gains: Floats, used: Mask, coordinates: Floats) -> tuple[str, ...]:
    notes, warnings = [], []
    if not used.all():
        notes.append(
            f"The difference of the covariances is singular, of rank {used.sum()} for {len(used)} parameters. "
            "The test uses a generalised inverse, and the rank as its degrees of freedom."
        )
    if np.linalg.norm(coordinates[~used]) > 1e-3 * np.linalg.norm(coordinates):
        notes.append(
            "The estimates also differ in a direction in which their variances do not. The test ignores that part."
        )
    if (gains[used] < 0).any():
        warnings.append(
            "The difference of the covariances is indefinite, so the second fit is not efficient in this sample. "
            "The p-value is unreliable, and a negative statistic has none. Compare fewer parameters."
        )
    if efficient.sandwich is not None:
        warnings.append(
            "The test needs the second fit to be efficient under the null, which its robust covariance denies."
        )
    for warning in warnings:
        warn(warning)
    return (*notes, *warnings)


def _show(names: Sequence[str], row: int, style: Style) -> Text:
    return ("No difference in ", style.label(names[row]))


def _facts(
    first: Estimation, second: Estimation, names: Sequence[str], style: Style
) -> list[tuple[Text, Text]]:
    return [
        ("Consistent", model_fact(first, style)),
        ("Efficient", model_fact(second, style)),
        ("Null", ("both estimate the same values of ", joined([style.label(name) for name in names]))),
        ("Alternative", "the efficient estimator is inconsistent"),
    ]
