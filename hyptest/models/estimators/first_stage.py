"""The first stage of a fit with instruments: whether they identify the equation, and how strongly."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy import linalg

from hyptest._phrases import counted, listed
from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.data import Design
from hyptest.data.checks import naming_collinear
from hyptest.errors import DataError
from hyptest.models.model import InstrumentedRegression
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE
from hyptest.numerics.least_squares import DependentColumns, dependent_columns, triangular_factor

# The first-stage F below which instruments are weak, by the rule of thumb of Staiger and Stock (1997).
WEAK_FIRST_STAGE = 10.0
WEAK_IN_GENERAL = "The instruments are weak, so the usual tests may reject too often."
# A regressor is among the instruments if what they leave unexplained is below this share: only rounding.
EXPLAINED_EXACTLY = 1e-12
# Keeps the F statistic finite where the first stage is perfect.
LARGEST_CORRELATION = 1 - 1e-15
# A smaller canonical correlation is rounding error, and the rank condition fails.
SMALLEST_CORRELATION = 1e-9
# Hotelling's approximation breaks down as its denominator degrees of freedom fall to zero.
LEAST_DF = 0.01


def check_identified(design: Design, instruments: Design, equation: str) -> list[str]:
    """Return the equation's endogenous regressors, or raise an error if the order or rank condition fails."""
    count = len(instruments.names)
    factor = triangular_factor([instruments.matrix, design.matrix])
    with naming_collinear(instruments.names, "instrument"):
        if found := dependent_columns(factor[:count, :count]):
            raise DependentColumns(*found)
    projected, unexplained = np.hypot.reduce(factor[:count, count:]), np.hypot.reduce(factor[count:, count:])
    is_endogenous = np.abs(unexplained) > EXPLAINED_EXACTLY * np.abs(projected)
    endogenous = [name for name, flag in zip(design.names, is_endogenous, strict=True) if flag]
    if not endogenous:
        return []
    excluded = count - int(np.sum(~is_endogenous))
    if excluded < len(endogenous):
        raise DataError(
            f"{equation} is not identified: it has {counted(excluded, 'excluded instrument')} for "
            f"{counted(len(endogenous), 'endogenous regressor')} ({listed(endogenous)}). Add instruments, "
            "and list every exogenous regressor among them."
        )
    # The smallest canonical correlation between the regressors and the instruments.
    basis = np.linalg.qr(factor[:, count:])[0]
    if np.linalg.svd(basis[:count], compute_uv=False).min() < SMALLEST_CORRELATION:
        raise DataError(
            f"{equation} is not identified: the instruments do not predict {listed(endogenous)} apart "
            "from the other regressors. Add instruments that do."
        )
    return endogenous


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """The regressions of some columns on all the instruments, which do not need those to be strong.

    The excluded instruments can be tested for any linear combination of the columns, given by its weights.
    """

    coefficients: Floats
    """The coefficients of the orthonormalised excluded instruments, with a column for each regression."""
    residual_products: Floats
    """The cross-products of the regressions' residuals."""
    meats: Floats | None
    """At [i, j], the symmetric part of the robust covariance of regressions i and j, or None if classical."""
    df_resid: float
    df: float | None
    """The denominator degrees of freedom of F tests, or None for chi-square tests."""

    @classmethod
    def of(
        cls,
        columns: Floats,
        instruments: Floats,
        included: Floats,
        estimator: CovarianceEstimator,
        absorbed: float,
    ) -> Self:
        """Regress the columns on the instruments, which span the exogenous regressors `included`."""
        own, excluded = split_basis(instruments, included)
        basis, count = np.hstack([excluded, own]), excluded.shape[1]
        residuals = columns - basis @ (basis.T @ columns)
        df_resid = len(basis) - basis.shape[1] - absorbed
        meats, df = None, estimator.degrees_of_freedom(df_resid)
        if sandwich := estimator.sandwich:
            meat = partial(sandwich.batch_meat, columns=excluded, basis=basis, df_resid=df_resid)
            meats = cross_meats(meat, residuals[None])[0]
        if meats is not None and estimator.has_effective_df:  # The test is Hotelling's.
            identity = np.eye(basis.shape[1])
            (eta,) = estimator.effective_df(basis, identity, [identity[:count]])
            df = max(eta - count + 1, LEAST_DF)
            meats *= (df + count - 1) / df
        return cls(excluded.T @ columns, residuals.T @ residuals, meats, df_resid, df)

    @property
    def excluded(self) -> int:
        """The number of excluded instruments."""
        return len(self.coefficients)

    @cached_property
    def explained_products(self) -> Floats:
        """The cross-products of the parts of the columns that the excluded instruments explain."""
        return self.coefficients.T @ self.coefficients

    def divisor(self, degrees: int) -> int:
        """Return what a Wald statistic is divided by: its degrees of freedom for F, and 1 for chi-square."""
        return 1 if self.df is None else degrees

    def covariance(self, weights: Floats) -> Floats:
        """Return the covariance of the excluded instruments' coefficients for `columns @ weights`."""
        if self.meats is None:
            return np.eye(self.excluded) * float(weights @ self.residual_products @ weights) / self.df_resid
        covariance: Floats = np.einsum("i,j,ijkl->kl", weights, weights, self.meats)
        return covariance

    def wald(self, weights: Floats, coefficients: Floats | None = None) -> float:
        """Return the Wald statistic c' V^-1 c, or NaN if V = `covariance(weights)` is singular.

        By default c is the excluded instruments' coefficients for `columns @ weights`.
        """
        values, vectors = np.linalg.eigh(self.covariance(weights))
        if not values[0] > SINGULAR_EIGENVALUE * values[-1]:
            return np.nan
        coefficients = self.coefficients @ weights if coefficients is None else coefficients
        return float(np.sum((coefficients @ vectors) ** 2 / values))

    def best_weights(self, span: Floats) -> Floats:
        """Return the weights with the least Wald statistic, among the combinations of the columns of `span`.

        Under a classical covariance, they give the errors at the LIML estimate.
        """
        from scipy.optimize import minimize

        if span.shape[1] == 1:
            return span[:, 0]
        explained = span.T @ self.explained_products @ span
        axes: Floats = span @ linalg.eigh(explained, explained + span.T @ self.residual_products @ span)[1]
        if self.meats is None:
            return axes[:, 0]
        searches = (minimize(lambda along: self.wald(axes @ along), start) for start in np.eye(axes.shape[1]))
        best = min(searches, key=lambda search: np.nan_to_num(search.fun, nan=np.inf))
        return np.asarray(axes @ best.x)


def split_basis(instruments: Floats, included: Floats) -> tuple[Floats, Floats]:
    """Return orthonormal bases of the regressors `included`, and of the rest of the instruments' span."""
    basis = np.linalg.qr(instruments)[0]
    rotated = basis @ np.linalg.qr(basis.T @ included, mode="complete")[0]
    return rotated[:, : included.shape[1]], rotated[:, included.shape[1] :]


def cross_meats(meat: Callable[[Floats], Floats], residuals: Floats) -> Floats:
    """Return the meat for each sample and pair of columns, of residuals in shape (samples, n, columns).

    `meat` takes a row of residuals for each sample. It is quadratic in them, so the meats of a pair's sum and
    difference give that of the pair.
    """
    lengths = np.linalg.norm(residuals, axis=(0, 1))
    unit, count = np.moveaxis(residuals / np.where(lengths > 0, lengths, 1.0), -1, 0), len(lengths)
    pairs = {}
    for i, j in combinations_with_replacement(range(count), 2):
        product = meat(unit[i]) if i == j else (meat(unit[i] + unit[j]) - meat(unit[i] - unit[j])) / 4
        pairs[i, j] = pairs[j, i] = product * lengths[i] * lengths[j]
    return np.moveaxis(np.array([[pairs[i, j] for j in range(count)] for i in range(count)]), 2, 0)


@dataclass(frozen=True)
class FirstStageTest:
    """How strongly the excluded instruments predict one endogenous regressor."""

    parameter: int
    """The position in theta of the regressor's coefficient."""
    statistic: float
    """The F statistic of the excluded instruments, or NaN if the clusters are too few for it."""
    conditional: float
    """The F with the other endogenous regressors instrumented too (Sanderson and Windmeijer 2016)."""
    partial_r_squared: float
    excluded: int
    df: float | None


def first_stage_tests(model: InstrumentedRegression, estimator: CovarianceEstimator) -> list[FirstStageTest]:
    """Return the first-stage F tests of every endogenous regressor, under the fit's covariance."""
    tests = []
    regressors, owner = model.equations.regressors, model.equations.owner
    for equation in np.unique(owner[model.is_endogenous]):
        own = owner == equation
        parameters = np.flatnonzero(own & model.is_endogenous).tolist()
        included = regressors[:, own & ~model.is_endogenous]
        form = ReducedForm.of(
            regressors[:, parameters], model.instruments, included, estimator, model.absorbed
        )
        tests += [_first_stage_test(form, column, parameter) for column, parameter in enumerate(parameters)]
    return tests


def _first_stage_test(form: ReducedForm, column: int, parameter: int) -> FirstStageTest:
    """Return the first-stage tests of the endogenous regressor that is this column of the reduced form."""
    count = form.coefficients.shape[1]
    alone, others = np.eye(count)[column], np.arange(count) != column
    less_others = alone.copy()
    less_others[others] = -np.linalg.lstsq(form.coefficients[:, others], form.coefficients[:, column])[0]
    explained = form.explained_products[column, column]
    return FirstStageTest(
        parameter,
        statistic=form.wald(alone) / form.excluded,
        conditional=form.wald(less_others) / (form.excluded - count + 1),
        partial_r_squared=float(explained / (explained + form.residual_products[column, column])),
        excluded=form.excluded,
        df=form.df,
    )


def weakness_notes(
    model: InstrumentedRegression,
    estimator: CovarianceEstimator,
    names: Sequence[str],
    equations: Sequence[str] = (),
) -> Notes:
    """Return a caveat if the instruments are weak in some equation, given the names of a system's equations.

    They are weak if the Cragg-Donald F is below 10, or else if a first-stage F under a robust covariance is,
    alone or conditional on the other endogenous regressors.
    """
    for source, strengths in _strengths(model, estimator, names, equations):
        if weak := [f"{value:.3g}{where}" for value, where in strengths if value < WEAK_FIRST_STAGE]:
            text = (
                f"{WEAK_IN_GENERAL.removesuffix('.')}: {source} is {listed(weak)}, where "
                f"{WEAK_FIRST_STAGE:g} is the usual minimum."
            )
            return (replace(caveat(text), in_general=WEAK_IN_GENERAL),)
    return ()


def _strengths(
    model: InstrumentedRegression,
    estimator: CovarianceEstimator,
    names: Sequence[str],
    equations: Sequence[str],
) -> Iterator[tuple[str, list[tuple[float, str]]]]:
    """Yield the name of each measure of strength, and its values with what they refer to, cheapest first."""
    owners = model.equations.owner[model.is_endogenous]
    places = {each: f" in {equations[each]}" if equations else "" for each in owners.tolist()}
    yield "the Cragg-Donald F", [(_cragg_donald(model, each), place) for each, place in places.items()]
    if estimator.sandwich:
        tests = [(test, f" for {names[test.parameter]}") for test in first_stage_tests(model, estimator)]
        lead = "under this covariance the"
        if len(owners) > len(places):
            yield f"{lead} conditional first-stage F", [(test.conditional, name) for test, name in tests]
        yield f"{lead} first-stage F", [(test.statistic, name) for test, name in tests]


def _cragg_donald(model: InstrumentedRegression, equation: int) -> float:
    """Return the F statistic of Cragg and Donald (1993), r^2 / (1 - r^2) * (n - L) / q.

    Here r is the smallest canonical correlation between the equation's regressors and the L instruments, of
    which q are excluded.
    """
    own, count = model.equations.owner == equation, model.instruments.shape[1]
    basis = np.linalg.qr(
        triangular_factor([model.instruments, model.equations.regressors[:, own]])[:, count:]
    )[0]
    correlation = min(np.linalg.svd(basis[:count], compute_uv=False).min(), LARGEST_CORRELATION)
    excluded = count - np.sum(own & ~model.is_endogenous)
    return float(correlation**2 / (1 - correlation**2) * (model.nobs - count - model.absorbed) / excluded)
