"""The Durbin-Watson test for first-order autocorrelation, with its exact distribution and power.

Where the response's lag is a regressor, Durbin's alternative test takes its place. Throughout, `basis` is an
orthonormal basis of the regressors, and `side` is 1 against positive autocorrelation, -1 against negative,
and 0 against both.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import linalg, special

from hyptest.data.lagged_response import has_lagged_response
from hyptest.data.panel import PANEL_ADVICE
from hyptest.errors import ArgumentError, DataError
from hyptest.inference.citations import DURBIN, DURBIN_WATSON
from hyptest.inference.distributions import Distribution
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.student import StudentDistribution
from hyptest.inference.power.curves import DetectableSize, PowerCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerContext, PowerFunction
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.results import TestResults
from hyptest.inference.single_test import Method, TestResult
from hyptest.language import Namespace, Parameter, bind
from hyptest.models.estimation import Estimation
from hyptest.models.model import LinearRegression
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.tails import probability_below_zero
from hyptest.numerics.weights import Weights

SIDES = {"positive": 1.0, "negative": -1.0, "two-sided": 0.0}
METHOD = Method("Durbin-Watson", citation=DURBIN_WATSON)
ALTERNATIVE_METHOD = Method("Durbin's alternative", citation=DURBIN)
_CONSECUTIVE = Note("The test takes the rows as consecutive periods, even across a gap or a dropped row.")
_REPLACED = Note(
    "The regressors include a lag of the response, so the Durbin-Watson test is not valid. Durbin's "
    "alternative test takes its place: the large-sample t test of the lagged residual, in a regression of "
    "the residuals on it and the regressors."
)
_EXACT_POWER = Note("The power is exact for these regressors, under stationary normal AR(1) errors.")
_LONG_SERIES_POWER = Note("The power is a normal approximation, which is close in a series this long.")
_LOCAL_POWER = Note(
    "The power is a large-sample approximation for small correlations. At large ones it can be much lower."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DurbinWatsonResults(TestResults):
    """The test for autocorrelation, with its fit and the user's `alternative`, a key of `SIDES`."""

    power: PowerFunction
    estimation: Estimation
    alternative: str


def durbin_watson_test(estimation: Estimation, alternative: str, alpha: float) -> DurbinWatsonResults:
    """Test a least squares fit's errors for first-order autocorrelation, in the order of time."""
    model = _least_squares(estimation)
    panel, side = estimation.description.panel, SIDES[alternative]
    order = panel.order if panel else slice(None)
    residuals = model.errors(estimation.theta)[order, 0]
    basis = np.linalg.qr(model.regressors(estimation.theta)[order])[0]
    is_dynamic = has_lagged_response(model.matrix[order], model.response[order])
    result, power = (_durbin_alternative if is_dynamic else _durbin_watson)(residuals, basis, side, alpha)
    return DurbinWatsonResults(
        kind="durbin_watson",
        tests={"durbin_alternative" if is_dynamic else "durbin_watson": result},
        power=power,
        notes=(
            *([_REPLACED] if is_dynamic else []),
            *estimation.description.all_notes,
            *_order_notes(estimation),
        ),
        estimation=estimation,
        alternative=alternative,
    )


def _least_squares(estimation: Estimation) -> LinearRegression:
    """Return the fit's model, or raise an error unless it is unrestricted least squares on one series."""
    model = estimation.data_model.linear_regression if estimation.data_model else None
    if estimation.maintained is not None:
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with no restrictions. Test the unrestricted "
            "fit, or substitute the restrictions into the formula and fit that with ols."
        )
    if model is None:
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with its data. Fit the model with ols."
        )
    if model.nobs < len(estimation.theta) + 2:
        raise DataError("The Durbin-Watson test needs two more rows than coefficients. Use more data.")
    if (panel := estimation.description.panel) and panel.units.any():
        raise ArgumentError(
            f"The Durbin-Watson test is for one series, and this fit has several units of {panel.unit}. "
            "Fit one unit at a time, or use cluster=, which allows for autocorrelation within units."
        )
    if model.absorber:
        raise ArgumentError(
            "The Durbin-Watson test cannot allow for absorbed effects. Write them as dummies, with C()."
        )
    return model


def _order_notes(estimation: Estimation) -> Notes:
    """Return the note that observations count as consecutive, with a warning if they look like a panel."""
    if not (evidence := estimation.description.panel_evidence):
        return (_CONSECUTIVE,)
    text = f"The test treats the rows as one time series, but the data look like a panel: {evidence}."
    return (caveat(text, PANEL_ADVICE), _CONSECUTIVE)


def _durbin_watson(
    residuals: Floats, basis: Floats, side: float, alpha: float
) -> tuple[TestResult, PowerFunction]:
    """Return the test d = sum (e_t - e_{t-1})^2 / sum e_t^2 for the residuals e, and its power function."""
    nobs, statistic = len(residuals), float(np.sum(np.diff(residuals) ** 2) / (residuals @ residuals))
    distribution = DurbinWatsonDistribution.of(basis, side, statistic)
    result = TestResult(METHOD, statistic, distribution, alpha, invariant=True)
    curve = _normal_power(1 - statistic / 2, nobs**-0.5, side, alpha)
    rejection = _RejectionProbability(basis, side, alpha)
    method, note = ("exact", _EXACT_POWER) if rejection.is_exact else ("approximate", _LONG_SERIES_POWER)
    context = PowerContext(method, result.reject, nobs, notes=(note,))
    return result, _power_function(curve, rejection, basis, context)


def _durbin_alternative(
    residuals: Floats, basis: Floats, side: float, alpha: float
) -> tuple[TestResult, PowerFunction]:
    """Return Durbin's (1970) alternative test, and its large-sample power function.

    It is the t test of e_{t-1} in a regression of the residuals e_t on it and the regressors, or F = t^2 if
    it is two-sided. The residual before the first observation is taken as zero.
    """
    nobs, df = len(residuals), len(residuals) - basis.shape[1] - 1
    lagged = np.append(0.0, residuals[:-1])
    lagged -= basis @ (basis.T @ lagged)
    rho = float(lagged @ residuals / (lagged @ lagged))
    std_error = float(np.linalg.norm(residuals - rho * lagged) / np.linalg.norm(lagged) / np.sqrt(df))
    ratio = rho / std_error
    statistic, distribution = (
        (side * ratio, StudentDistribution(df)) if side else (ratio**2, ChiBarDistribution.chi_square(1, df))
    )
    result = TestResult(ALTERNATIVE_METHOD, statistic, distribution, alpha, invariant=True)
    curve = _normal_power(rho, std_error, side, alpha)
    context = PowerContext("approximate", result.reject, nobs, notes=(_LOCAL_POWER,))
    return result, _power_function(curve, partial(_local_power, curve), basis, context)


def _local_power(curve: NormalPower, rho: float) -> float:
    """Return the large-sample power at the autocorrelation rho."""
    return curve.power(np.array([rho]))


def _normal_power(estimate: float, std_error: float, side: float, alpha: float) -> NormalPower:
    """Return the power of a test of rho = 0, if the estimate of rho is normal with this standard error."""
    namespace = Namespace((Parameter("rho"),))
    null = replace(bind("rho == 0", namespace).restrictions[0], text="rho")
    loadings, sides = np.array([[std_error]]), np.array([side])
    space = Deviations((null,), namespace, loadings, np.array([estimate]), sides, [0], np.zeros(1))
    distribution = (
        ChiBarDistribution((Weights(np.array([0.5, 0.5])),), one_sided=True)
        if side
        else ChiBarDistribution.chi_square(1)
    )
    return NormalPower(space, distribution, alpha)


def _power_function(
    normal: NormalPower, rejection: Callable[[float], float], basis: Floats, context: PowerContext
) -> PowerFunction:
    """Return the power function in which `rejection`, and not the `normal` approximation, gives the power."""
    nobs, size = basis.shape
    curve = _CorrelationPower(
        normal.space,
        normal.distribution,
        normal.alpha,
        rejection=rejection,
        nobs=nobs,
        lost_observations=size + 2,
    )
    return PowerFunction(curve, context)


# With more observations than this the eigenvalues are slow, and the beta approximation is as good.
MOST_FOR_EXACT_TEST = 600
# Exact power takes eigenvalues at each rho. With more observations, the normal approximation is as good.
MOST_FOR_EXACT_POWER = 300
# An absolute tolerance, since a critical value lies between 0 and 4.
CRITICAL_VALUE_TOLERANCE = 1e-8

Tail = Callable[[float], float]


@dataclass(frozen=True)
class DurbinWatsonDistribution(Distribution):
    """The null distribution of d for given regressors, in the tail where the test rejects."""

    tail: Tail
    """The probability of a statistic at least as far into that tail as a given value."""
    share: float
    """The share of the significance level that lies in that tail: 1, or 0.5 in a two-sided test."""
    is_exact: bool

    @classmethod
    def of(cls, basis: Floats, side: float, statistic: float) -> Self:
        """Return the distribution for these regressors. If two-sided, take the tail with `statistic`."""
        is_exact = len(basis) <= MOST_FOR_EXACT_TEST
        below, above = (_exact_tails if is_exact else _beta_tails)(basis)
        is_lower = side > 0 or (not side and below(statistic) < 0.5)
        return cls(below if is_lower else above, 1.0 if side else 0.5, is_exact)

    @property
    def name(self) -> str:
        return "exact under normal errors" if self.is_exact else "beta with the exact mean and variance"

    def sf(self, statistic: float) -> float:
        return min(self.tail(statistic) / self.share, 1.0)

    def isf(self, alpha: float) -> float:
        from scipy.optimize import brentq

        return float(
            brentq(
                lambda value: self.tail(value) - self.share * alpha, 0.0, 4.0, xtol=CRITICAL_VALUE_TOLERANCE
            )
        )


@dataclass(frozen=True, eq=False)
class _RejectionProbability:
    """The probability that the test rejects, as a function of the rho of stationary normal AR(1) errors."""

    basis: Floats
    side: float
    alpha: float

    @cached_property
    def _critical_values(self) -> dict[float, float]:
        """The critical values in use: the lower under the key 1, and the upper under -1."""
        distribution = DurbinWatsonDistribution.of
        return {
            sign: distribution(self.basis, sign, 2.0).isf(self.alpha if self.side else self.alpha / 2)
            for sign in ((self.side,) if self.side else (1.0, -1.0))
        }

    @cached_property
    def _canonical(self) -> tuple[Floats, Floats]:
        return _canonical_form(self.basis)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return _null_moments(self.basis)

    @property
    def is_exact(self) -> bool:
        return len(self.basis) <= MOST_FOR_EXACT_POWER

    def __call__(self, rho: float) -> float:
        tail = self._exact if self.is_exact else self._normal
        return sum(tail(rho, sign, critical) for sign, critical in self._critical_values.items())

    def _exact(self, rho: float, sign: float, critical: float) -> float:
        """Return the exact probability that d is below `critical`, or above it if `sign` is -1.

        That is when a quadratic form in the errors, and so in their independent innovations, is negative.
        """
        from scipy.signal import lfilter

        values, vectors = self._canonical
        loadings = lfilter([1.0], [1.0, -rho], vectors[::-1], axis=0)[::-1]
        loadings[0] /= np.sqrt(1 - rho**2)
        return probability_below_zero(
            np.linalg.eigvalsh((loadings * (sign * (values - critical))) @ loadings.T)
        )

    def _normal(self, rho: float, sign: float, critical: float) -> float:
        """Return the normal approximation to `_exact`.

        The mean of d falls with rho at the rate of its covariance with the score, which is about 2.
        """
        (mean, variance), (nobs, size) = self._moments, self.basis.shape
        centre = mean - rho * variance * (nobs - size + 2) / 2
        return float(special.ndtr(sign * (critical - centre) / np.sqrt(variance * (1 - rho**2))))


def _canonical_form(basis: Floats) -> tuple[Floats, Floats]:
    """Return values v_j and orthonormal a_j such that d = sum v_j (a_j'u)^2 / sum (a_j'u)^2 for errors u."""
    residual_space = linalg.qr(basis)[0][:, basis.shape[1] :]
    differences = np.diff(residual_space, axis=0)
    values, vectors = np.linalg.eigh(differences.T @ differences)
    return values, residual_space @ vectors


def _exact_tails(basis: Floats) -> tuple[Tail, Tail]:
    """Return the exact lower and upper tails of d, a ratio of quadratic forms (Durbin and Watson 1950)."""
    differences = np.diff(linalg.qr(basis)[0][:, basis.shape[1] :], axis=0)
    values = np.linalg.eigvalsh(differences.T @ differences)
    return partial(_exact_tail, values, 1.0), partial(_exact_tail, values, -1.0)


def _exact_tail(eigenvalues: Floats, sign: float, statistic: float) -> float:
    """Return the probability under the null that d is below `statistic`, or above it if `sign` is -1."""
    return probability_below_zero(sign * (eigenvalues - statistic))


def _null_moments(basis: Floats) -> tuple[float, float]:
    """Return the exact mean and variance of d under the null."""
    nobs, size = basis.shape
    differences = np.diff(basis, axis=0)
    inner, outer = differences.T @ differences, np.diff(differences, axis=0, prepend=0, append=0)
    trace = 2 * (nobs - 1) - np.trace(inner)
    trace_of_square = 2 * (3 * nobs - 4) - 2 * np.sum(outer**2) + np.sum(inner**2)
    free = nobs - size
    mean = trace / free
    variance = 2 * (trace_of_square - trace * mean) / (free * (free + 2))
    return float(mean), float(variance)


def _beta_tails(basis: Floats) -> tuple[Tail, Tail]:
    """Return both tails of d, lower first, from a beta fitted to two moments (Durbin and Watson 1971)."""
    mean, variance = _null_moments(basis)
    total = mean * (4 - mean) / variance - 1
    shape = total * mean / 4, total * (1 - mean / 4)
    return partial(_beta_tail, special.betainc, shape), partial(_beta_tail, special.betaincc, shape)


def _beta_tail(tail: np.ufunc, shape: tuple[float, float], statistic: float) -> float:
    return float(tail(*shape, statistic / 4))


# The values of rho between which a given power is sought. Power can fall again near 1, even to 0 without an
# intercept, so they go all the way there.
GRID = np.array([0, 0.15, 0.35, 0.6, 0.8, 0.95, 0.9999])
# An absolute tolerance, since a correlation lies between -1 and 1.
CORRELATION_TOLERANCE = 1e-9
# A plot joins this many points.
PLOT_POINTS = 21


@dataclass(frozen=True, kw_only=True)
class _CorrelationPower(NormalPower):
    """The power of a test for autocorrelation, whose only deviation from the null is rho, in (-1, 1)."""

    rejection: Callable[[float], float]
    """The power as a function of rho."""
    nobs: int
    lost_observations: int
    """About how many observations the regressors use up."""
    known: dict[float, float] = field(default_factory=dict)
    """The powers computed so far, by rho."""

    def at(self, rho: float) -> float:
        """Return the power at rho, or NaN outside (-1, 1)."""
        if rho not in self.known:
            self.known[rho] = self.rejection(rho) if abs(rho) < 1 else np.nan
        return self.known[rho]

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        return _CorrelationCurve(self, sign)

    def curve_along(self, direction: Floats) -> PowerCurve:
        super().curve_along(direction)  # It refuses the side that the test ignores.
        return _CorrelationCurve(self, float(direction[0]))

    def power(self, deviation: Floats) -> float:
        if not abs(deviation[0]) < 1:
            raise ArgumentError(f"rho is a correlation, and cannot be {deviation[0]:g}. Give one in (-1, 1).")
        return self.at(float(deviation[0]))


@dataclass(frozen=True)
class _CorrelationCurve(PowerCurve):
    """The power at the multiples of one value of rho."""

    source: _CorrelationPower
    unit: float
    """The value of rho at a multiple of 1."""

    def power(self, multiple: float) -> float:
        return self.source.at(multiple * self.unit)

    def powers(self, multiples: Floats) -> Floats:
        """Return the power at many multiples, interpolated between a few at which it is computed."""
        from scipy.interpolate import PchipInterpolator

        nodes = np.linspace(
            max(multiples.min(), -self.extent), min(multiples.max(), self.extent), PLOT_POINTS
        )
        return np.asarray(PchipInterpolator(nodes, super().powers(nodes), extrapolate=False)(multiples))

    @property
    def extent(self) -> float:
        """The largest multiple at which rho is still a correlation."""
        return float(GRID[-1] / abs(self.unit))

    def detectable_size(self, p: float) -> DetectableSize:
        """Return the multiple at which the power first reaches p, and that from which it stays at least p."""
        from scipy.optimize import brentq

        grid = GRID / abs(self.unit)
        reached = super().powers(grid) >= p
        if reached.all() or not reached.any():
            return DetectableSize(0.0, 0.0) if reached.all() else DetectableSize(np.inf, np.inf)

        def crossing(left: int) -> float:
            return float(
                brentq(lambda size: self.power(size) - p, *grid[left : left + 2], xtol=CORRELATION_TOLERANCE)
            )

        inner = 0.0 if reached[0] else crossing(int(reached.argmax()) - 1)
        return DetectableSize(inner, crossing(int(np.flatnonzero(~reached)[-1])) if reached[-1] else np.inf)

    def shortfall(self, multiple: float, p: float) -> float:
        """Return the root of the factor by which the series must lengthen for power p at this multiple.

        In a longer series the estimate of rho is normal, with variance (1 - rho^2) / n.
        """
        source, rho = self.source, multiple * abs(self.unit)
        shift = np.sqrt(source.critical_value) + special.ndtri(p) * np.sqrt(1 - rho**2)
        # The estimate's standard error can be above 1 / sqrt(n), as it is with a lagged response.
        needed = source.lost_observations + source.nobs * (shift * source.space.std_errors[0] / rho) ** 2
        needed = min(needed, source.nobs) if self.detects(multiple, p) else max(needed, source.nobs + 1)
        return float(np.sqrt(needed / source.nobs))
