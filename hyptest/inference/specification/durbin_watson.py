"""The Durbin-Watson test with its exact power, or Durbin's alternative where the response is lagged."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import linalg, special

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
from hyptest.models.estimators.ols import LinearModel
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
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
    power: PowerFunction
    estimation: Estimation
    alternative: str


def durbin_watson_test(estimation: Estimation, alternative: str, alpha: float) -> DurbinWatsonResults:
    model = _least_squares(estimation)
    panel, side = estimation.description.panel, SIDES[alternative]
    order = panel.order if panel else slice(None)
    residuals = model.errors(estimation.theta)[order, 0]
    basis = np.linalg.qr(model.regressors(estimation.theta)[order])[0]
    is_dynamic = has_lagged_response(model.matrix[order], model.response[order])
    finding, power = (_durbin_alternative if is_dynamic else _durbin_watson)(residuals, basis, side, alpha)
    return DurbinWatsonResults(
        tests={"durbin_alternative" if is_dynamic else "durbin_watson": finding},
        power=power,
        notes=(
            *([_REPLACED] if is_dynamic else []),
            *estimation.description.all_notes,
            *_order_notes(estimation),
        ),
        estimation=estimation,
        alternative=alternative,
    )


def _least_squares(estimation: Estimation) -> LinearModel:
    model = estimation.data_model
    if estimation.maintained is not None:
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with no restrictions. Test the unrestricted "
            "fit, or substitute the restrictions into the formula and fit that with ols."
        )
    if not isinstance(model, LinearModel):
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with its data. Fit the model with ols."
        )
    if model.nobs < len(estimation.theta) + 2:
        raise DataError("The Durbin-Watson test needs two more rows than coefficients. Use more rows.")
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
    if not (evidence := estimation.description.panel_evidence):
        return (_CONSECUTIVE,)
    text = f"The test runs from each row to the next, but the data look like a panel: {evidence}."
    return (caveat(text, PANEL_ADVICE), _CONSECUTIVE)


def _durbin_watson(
    residuals: Floats, basis: Floats, side: float, alpha: float
) -> tuple[TestResult, PowerFunction]:
    """The basis is orthonormal, and spans the regressors."""
    nobs, statistic = len(residuals), float(np.sum(np.diff(residuals) ** 2) / (residuals @ residuals))
    distribution = DurbinWatsonDistribution.of(basis, side, statistic)
    finding = TestResult(METHOD, statistic, distribution, alpha, invariant=True)
    curve = _normal_curve(1 - statistic / 2, nobs**-0.5, side, alpha)
    rejection = DurbinWatsonPower(basis, side, alpha)
    method, note = ("exact", _EXACT_POWER) if rejection.is_exact else ("approximate", _LONG_SERIES_POWER)
    setting = PowerContext(method, finding.reject, nobs, notes=(note,))
    return finding, _power(curve, rejection, basis, setting)


def _durbin_alternative(
    residuals: Floats, basis: Floats, side: float, alpha: float
) -> tuple[TestResult, PowerFunction]:
    """Durbin (1970). The residual before the first row is taken as zero."""
    nobs, df = len(residuals), len(residuals) - basis.shape[1] - 1
    lagged = np.append(0.0, residuals[:-1])
    lagged -= basis @ (basis.T @ lagged)
    rho = float(lagged @ residuals / (lagged @ lagged))
    std_error = float(np.linalg.norm(residuals - rho * lagged) / np.linalg.norm(lagged) / np.sqrt(df))
    ratio = rho / std_error
    statistic, distribution = (
        (side * ratio, StudentDistribution(df)) if side else (ratio**2, ChiBarDistribution.chi_square(1, df))
    )
    finding = TestResult(ALTERNATIVE_METHOD, statistic, distribution, alpha, invariant=True)
    curve = _normal_curve(rho, std_error, side, alpha)
    setting = PowerContext("approximate", finding.reject, nobs, notes=(_LOCAL_POWER,))
    return finding, _power(curve, partial(_local_power, curve), basis, setting)


def _local_power(curve: NormalPower, rho: float) -> float:
    return curve.power(np.array([rho]))


def _normal_curve(estimate: float, std_error: float, side: float, alpha: float) -> NormalPower:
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


def _power(
    normal: NormalPower, rejection: Callable[[float], float], basis: Floats, setting: PowerContext
) -> PowerFunction:
    nobs, size = basis.shape
    curve = CorrelationCurve(
        normal.space, normal.distribution, normal.alpha, rejection=rejection, nobs=nobs, lost_rows=size + 2
    )
    return PowerFunction(curve, setting)


# MERGED: The distribution of the Durbin-Watson statistic, under the null and under autocorrelation.

# Beyond this the eigenvalues are slow, and the beta law is as good.
MOST_EXACT_ROWS = 600
# The power takes eigenvalues at every correlation, and past this the normal law is as good.
MOST_EXACT_POWER_ROWS = 300
# Of a critical value, which lies between 0 and 4.
CRITICAL_VALUE_TOLERANCE = 1e-8

Tail = Callable[[float], float]


@dataclass(frozen=True)
class DurbinWatsonDistribution(Distribution):
    tail: Tail
    share: float
    """Of the level that lies in that tail."""
    is_exact: bool

    @classmethod
    def of(cls, basis: Floats, side: float, statistic: float) -> Self:
        """A two-sided test, whose `side` is 0, takes the tail in which the statistic fell."""
        is_exact = len(basis) <= MOST_EXACT_ROWS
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
class DurbinWatsonPower:
    """The probability of rejecting under stationary AR(1) errors, on these regressors."""

    basis: Floats
    side: float
    alpha: float

    @cached_property
    def _limits(self) -> dict[float, float]:
        """The critical values: under 1 the lower, and under -1 the upper."""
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
        return null_moments(self.basis)

    @property
    def is_exact(self) -> bool:
        return len(self.basis) <= MOST_EXACT_POWER_ROWS

    def __call__(self, rho: float) -> float:
        tail = self._exact if self.is_exact else self._normal
        return sum(tail(rho, sign, limit) for sign, limit in self._limits.items())

    def _exact(self, rho: float, sign: float, limit: float) -> float:
        """The test rejects when a quadratic form in the errors, and so in their innovations, is negative."""
        from scipy.signal import lfilter

        values, vectors = self._canonical
        loadings = lfilter([1.0], [1.0, -rho], vectors[::-1], axis=0)[::-1]
        loadings[0] /= np.sqrt(1 - rho**2)
        return probability_below_zero(np.linalg.eigvalsh((loadings * (sign * (values - limit))) @ loadings.T))

    def _normal(self, rho: float, sign: float, limit: float) -> float:
        """The mean falls with rho at the rate of its covariance with the score, which is about 2."""
        (mean, variance), (nobs, size) = self._moments, self.basis.shape
        centre = mean - rho * variance * (nobs - size + 2) / 2
        return float(special.ndtr(sign * (limit - centre) / np.sqrt(variance * (1 - rho**2))))


def _canonical_form(basis: Floats) -> tuple[Floats, Floats]:
    """The statistic is a mean of these values, weighted by the squared errors along these vectors."""
    residual_space = linalg.qr(basis)[0][:, basis.shape[1] :]
    differences = np.diff(residual_space, axis=0)
    values, vectors = np.linalg.eigh(differences.T @ differences)
    return values, residual_space @ vectors


def _exact_tails(basis: Floats) -> tuple[Tail, Tail]:
    """The statistic is a ratio of quadratic forms in the residual space (Durbin and Watson 1950)."""
    differences = np.diff(linalg.qr(basis)[0][:, basis.shape[1] :], axis=0)
    values = np.linalg.eigvalsh(differences.T @ differences)
    return partial(_exact_tail, values, 1.0), partial(_exact_tail, values, -1.0)


def _exact_tail(eigenvalues: Floats, sign: float, statistic: float) -> float:
    return probability_below_zero(sign * (eigenvalues - statistic))


def null_moments(basis: Floats) -> tuple[float, float]:
    """The statistic's mean and variance."""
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
    """Durbin and Watson (1971): d / 4 is close to a beta variable."""
    mean, variance = null_moments(basis)
    total = mean * (4 - mean) / variance - 1
    shape = total * mean / 4, total * (1 - mean / 4)
    return partial(_beta_tail, special.betainc, shape), partial(_beta_tail, special.betaincc, shape)


def _beta_tail(tail: np.ufunc, shape: tuple[float, float], statistic: float) -> float:
    return float(tail(*shape, statistic / 4))


# MERGED: The power of a test for first-order autocorrelation, whose deviation is a correlation.

# Power can fall again near 1 (without an intercept, even to 0), so it is looked at all the way there.
GRID = np.array([0, 0.15, 0.35, 0.6, 0.8, 0.95, 0.9999])
# Of a correlation.
CORRELATION_TOLERANCE = 1e-9
# A plot joins this many points.
PLOT_POINTS = 21


@dataclass(frozen=True, kw_only=True)
class CorrelationCurve(NormalPower):
    rejection: Callable[[float], float]
    """The power at a correlation."""
    nobs: int
    lost_rows: int
    """About how many the regressors use up."""
    known: dict[float, float] = field(default_factory=dict)

    def at(self, rho: float) -> float:
        if rho not in self.known:
            self.known[rho] = self.rejection(rho) if abs(rho) < 1 else np.nan
        return self.known[rho]

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        return CorrelationRay(self, sign)

    def ray(self, direction: Floats) -> PowerCurve:
        super().ray(direction)  # It refuses the side that the test ignores.
        return CorrelationRay(self, float(direction[0]))

    def power(self, deviation: Floats) -> float:
        if not abs(deviation[0]) < 1:
            raise ArgumentError(f"rho is a correlation, and cannot be {deviation[0]:g}. Give one in (-1, 1).")
        return self.at(float(deviation[0]))


@dataclass(frozen=True)
class CorrelationRay(PowerCurve):
    curve: CorrelationCurve
    unit: float
    """The correlation at a multiple of 1."""

    def power(self, multiple: float) -> float:
        return self.curve.at(multiple * self.unit)

    def powers(self, multiples: Floats) -> Floats:
        from scipy.interpolate import PchipInterpolator

        nodes = np.linspace(
            max(multiples.min(), -self.extent), min(multiples.max(), self.extent), PLOT_POINTS
        )
        return np.asarray(PchipInterpolator(nodes, super().powers(nodes), extrapolate=False)(multiples))

    @property
    def extent(self) -> float:
        return float(GRID[-1] / abs(self.unit))

    def reach(self, p: float) -> DetectableSize:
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
        """In a longer series the estimate of rho is normal, with variance (1 - rho^2) / n."""
        curve, rho = self.curve, multiple * abs(self.unit)
        shift = np.sqrt(curve.critical_value) + special.ndtri(p) * np.sqrt(1 - rho**2)
        # The estimate's standard error can be above 1 / sqrt(n), as it is with a lagged response.
        rows = curve.lost_rows + curve.nobs * (shift * curve.space.std_errors[0] / rho) ** 2
        rows = min(rows, curve.nobs) if self.detects(multiple, p) else max(rows, curve.nobs + 1)
        return float(np.sqrt(rows / curve.nobs))


# MERGED: Whether a regression has a lag of its response among the regressors, judged from the numbers alone.

# A year of weekly data.
LONGEST_LAG = 53
# An exact relation shows in any stretch, so a long series is judged on this many rows more than it needs.
ROWS_CHECKED = 1000
# As a share of the response's spread. A lag that was stored in single precision is still a lag.
SAME = 1e-5
# A relation among so few more rows than columns could be chance.
SPARE_ROWS = 3
# A column that repeats the lagged response in more than this share of the rows is its lag, broken by gaps.
MOST_ROWS = 0.5
# Two trends share their order by chance, so a lag must rise, and fall, at least this often.
LEAST_TURNS = 8


def has_lagged_response(matrix: Floats, response: Floats) -> bool:
    rows = ROWS_CHECKED + 2 * matrix.shape[1]
    matrix, response = matrix[:rows], response[:rows]
    longest = max(1, min(LONGEST_LAG, len(response) // 3))
    lags = np.column_stack([response[longest - lag : -lag] for lag in range(1, longest + 1)])
    current, previous = matrix[longest:], matrix[longest - 1 : -1]
    # With the previous row too, as when the response is a difference and a regressor is the lagged level.
    return (
        _is_spanned(lags, current)
        or _is_spanned(lags, np.hstack([current, previous]))
        or _is_repeated(lags, current)
        or _is_transformed(lags, current)
    )


def _is_spanned(lags: Floats, columns: Floats) -> bool:
    """Whether some lag is a linear function of the columns, as it is when centred or in other units."""
    columns, lags = unit_rows((columns - columns.mean(axis=0)).T)[0].T, lags - lags.mean(axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(columns, lags)
    left = np.linalg.norm(lags - columns @ coefficients, axis=0)
    # A lag that takes few values can match dummies by chance.
    distinct = np.array([len(lag) - np.unique(lag, return_counts=True)[1].max() for lag in lags.T])
    is_telling = (distinct >= SPARE_ROWS) & (len(lags) > rank + SPARE_ROWS)
    return bool((is_telling & (left < SAME * np.linalg.norm(lags, axis=0))).any())


def _is_transformed(lags: Floats, columns: Floats) -> bool:
    """Whether a column is a strictly monotone function of some lag, such as its logarithm."""
    for lag in lags.T:
        changes, order = np.diff(lag), np.argsort(lag)
        if min(np.sum(changes > 0), np.sum(changes < 0), len(np.unique(lag))) < LEAST_TURNS:
            continue
        rises, steps = np.sign(np.diff(lag[order]))[:, None], np.sign(np.diff(columns[order], axis=0))
        if ((steps == rises).all(axis=0) | (steps == -rises).all(axis=0)).any():
            return True
    return False


def _is_repeated(lags: Floats, columns: Floats) -> bool:
    """Counting distinct values, since a response that takes few would match a dummy by chance."""
    for lag in lags.T:
        matches = np.abs(columns - lag[:, None]) < SAME * lag.std()
        for column in matches.T[matches.mean(axis=0) > MOST_ROWS]:
            if len(np.unique(lag[column])) > SPARE_ROWS:
                return True
    return False
