"""Maximum likelihood for the user's own log-likelihood, with numerical derivatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest._arguments import named_values
from hyptest._phrases import listed
from hyptest.data import Sample
from hyptest.data.checks import explaining_failure, require_enough_observations
from hyptest.errors import ArgumentError, ConvergenceError, DataError, warn
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.assembly import EstimatorCall, assemble
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.model import GenerativeModel, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import damped_inverse_root, unit_rows
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.numerical_derivatives import Differences, Gradients
from hyptest.numerics.optimiser.objective import LastValue
from hyptest.numerics.optimiser.starting_values import approach_maximum

# A score can be zero at round start values by coincidence, so it is checked a little way off.
NEARBY_FACTOR, NEARBY_SHIFT = 1.01, 1e-3
# No real estimate or log-likelihood is this large.
DIVERGED = 1e100
LogLikelihood = Callable[[pd.Series, Any], Any]
Simulator = Callable[[pd.Series, Any, np.random.Generator], Any]
# Numerical scores that are this close to collinear cannot be told from collinear ones.
COLLINEAR = 1e-9
# Below this singular value, the errors of the differences blur what tells the scores apart.
NEARLY_COLLINEAR = 1e-3
# A combination of scores is error alone if measuring it again changes it by more than this share.
UNREPEATABLE = 0.5
# The first guess of a step for differences, as a share of the parameter.
FIRST_STEP = 1e-3
# How far a first step moves the steepest observation's log-likelihood. Second differences need more.
GRADIENT_CHANGE, HESSIAN_CHANGE = 0.01, 0.03
# Squared scores should sum to about the curvature. Below this share of it, they are numerical error.
NO_SCORE = 1e-6


def fit_mle(
    call: EstimatorCall,
    data: object,
    loglike: LogLikelihood,
    start: "Mapping[str, float] | pd.Series",
    simulate: Simulator | None,
) -> Estimation:
    """Maximise the user's log-likelihood, for the public function `mle`."""
    choice = call.choice
    names, values = named_values(start, "start")
    if not callable(loglike) or not (simulate is None or callable(simulate)):
        raise ArgumentError(
            "mle takes functions: loglike(params, data), which gives one value per row, and optionally "
            "simulate(params, data, rng)."
        )
    index, data = pd.Index(names), snapshot(data)
    nobs = _count_rows(loglike, pd.Series(values, index, copy=True), data)
    sample = _sample(call, data, nobs)
    require_enough_observations(sample, len(names))
    model = UserModel(loglike, index, data, nobs, steps=None)
    _require_no_shadowed_name(model, values)
    remedy = "Try other start values. Check that the maximum is not at infinity, on a boundary or at a kink."
    with explaining_failure("maximum likelihood search", remedy):
        theta = _search(model, values)
    # Fixed guesses from here on, so that no result depends on which tests came before it.
    fields = loglike, index, data, nobs, model.latest_steps
    model = UserModel(*fields) if simulate is None else GenerativeUserModel(*fields, simulate)
    estimation = assemble(
        model,
        theta,
        Namespace(tuple(map(Parameter, names))),
        sample,
        Description("maximum likelihood"),
        refit=call.with_arguments(start=pd.Series(theta, index), simulate=None),
        loglik=model.objective(theta),
        estimator=choice.estimator(sample),
        source=_UserData(data),
    )
    if not model.is_smooth_maximum(theta):
        raise ConvergenceError(
            "loglike has no second derivative at its maximum, and standard errors and tests need one. "
            "Look for abs, max, rounding or a jump, and use a smooth function in its place."
        )
    return estimation


@dataclass(eq=False)
class UserModel(Model):
    """A log-likelihood that the user wrote as a function, differentiated by finite differences."""

    loglike: LogLikelihood
    names: pd.Index
    data: Any
    nobs: int
    steps: Floats | None
    """The first guesses of the steps for differences. With None, each point starts from the last one's."""

    least_curvature = 1e-8
    how_to_simulate = "give mle a simulate= function"

    def __post_init__(self) -> None:
        # Nothing is known about which parameters a change of units would move.
        self.intercepts = frozenset(range(len(self.names)))
        self.latest_steps = self.steps
        self._last: LastValue[tuple[Differences, Gradients]] = LastValue()
        self._has_warned = False

    def rows(self, theta: Floats) -> Floats:
        """Return each observation's log-likelihood, or NaN if theta is outside the parameter space."""
        outside = np.full(self.nobs, np.nan)
        if not np.isfinite(theta).all():
            return outside
        try:
            rows = evaluate(self.loglike, pd.Series(theta, self.names, copy=True), self.data)
        except (ArithmeticError, np.linalg.LinAlgError):
            return outside
        except ValueError as error:
            self._report(error, theta)
            return outside
        if rows.shape == outside.shape:
            return rows
        if np.isfinite(rows).all():
            raise ArgumentError(
                f"loglike gave {self.nobs} values at the start and {rows.size} at {self._where(theta)}. "
                "Give one value for every row, and -inf outside the parameter space."
            )
        return outside

    def _report(self, error: ValueError, theta: Floats) -> None:
        """Warn once of a ValueError from `loglike`, which may mark the edge of the domain or be a mistake."""
        is_from_math = str(error).startswith(("math domain error", "expected a positive", "expected a non"))
        if not (is_from_math or self._has_warned):
            self._has_warned = True
            warn(
                f"loglike raised {error!r} at {self._where(theta)}. Such values are taken to lie outside "
                "the parameter space. If they do, return -inf there; if not, correct loglike."
            )

    def _where(self, theta: Floats) -> str:
        """Return theta as text, such as "a = 1, b = 2"."""
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, theta, strict=True))

    def objective(self, theta: Floats) -> float:
        """Return the sum of the user's log-likelihoods, or -inf if it is not finite."""
        total = float(self.rows(theta).sum())
        return total if np.isfinite(total) else -np.inf

    def _differentiate(self, theta: Floats) -> tuple[Differences, Gradients]:
        """Return the object that takes differences at theta, and the scores that it found."""
        guesses = self.latest_steps if self.steps is None else self.steps
        if guesses is None:
            guesses = FIRST_STEP * np.where(theta == 0, 1.0, np.abs(theta))
        with np.errstate(all="ignore"):
            differences = Differences(self.rows, theta.copy())
            found = differences.gradients(np.eye(len(theta)), guesses)
            self.latest_steps = np.where(np.abs(found.rows).max(axis=0) > 0, found.steps, guesses)
            return differences, replace(found, rows=_refined_scores(found.rows, differences))

    def scores(self, theta: Floats) -> Floats:
        return self._last.of(self._differentiate, theta)[1].rows

    def working_factor(self, theta: Floats) -> Floats:
        """Return the factor of the scores' outer product, using the curvature where scores are all zero.

        They are zero for a parameter that fits its observations exactly.
        """
        factor = self._opg_factor(theta)
        curvatures = -self._last.of(self._differentiate, theta)[1].curvatures
        scoreless = np.square(factor).sum(axis=0) < NO_SCORE * curvatures
        if not scoreless.any():
            return factor
        return triangular_factor([np.vstack([factor, np.diag(np.sqrt(np.where(scoreless, curvatures, 0)))])])

    def _opg_factor(self, theta: Floats) -> Floats:
        """Return the factor of the scores' outer product, made singular if they are all but collinear."""
        factor = triangular_factor([self.scores(theta)])
        if not np.isfinite(factor).all():
            return factor
        columns, lengths = unit_rows(factor.T)
        vectors, values, _ = np.linalg.svd(columns)
        if values[-1] > COLLINEAR:
            return factor
        # The last rows must be exactly zero, or a later test of rank would take their rounding for data.
        kept = (vectors * np.where(values > COLLINEAR, values, 0.0)).T * lengths
        return np.asarray(np.linalg.qr(kept, mode="r"), dtype=float)

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        differences, gradients = self._last.of(self._differentiate, theta)
        with np.errstate(all="ignore"):
            return differences.hessian(directions, _guesses(gradients.rows @ directions, HESSIAN_CHANGE))

    def is_smooth_maximum(self, theta: Floats) -> bool:
        """Return whether the Hessian at theta is negative definite, and the likelihood has no kink there."""
        differences, gradients = self._last.of(self._differentiate, theta)
        inverse = self.inverse_information(theta, "hessian")
        with np.errstate(all="ignore"):
            guesses = _guesses(gradients.rows @ inverse.root, HESSIAN_CHANGE)
            return inverse.middle is None and differences.is_smooth(inverse.root, guesses)


@dataclass(eq=False)
class GenerativeUserModel(UserModel, GenerativeModel):
    """A user's log-likelihood with the user's function that draws new data."""

    simulator: Simulator

    def simulate(self, theta: Floats, rng: np.random.Generator) -> Self:
        """Return the model on the data that the user's function draws at theta."""
        params = pd.Series(theta, self.names, copy=True)
        return replace(self, data=self.simulator(params, snapshot(self.data), rng))


@dataclass(frozen=True)
class _UserData:
    """Data that only the user's log-likelihood reads, so that it is not known which columns matter."""

    data: Any
    names = None

    def rescaled(self, names: Sequence[str], factor: float) -> object:
        """Return the data with these columns multiplied by a factor, if they are a table or a dict."""
        data = self.data
        is_table = isinstance(data, pd.DataFrame | dict) or is_polars(data)
        if not is_table or any(name not in data for name in names):
            raise ArgumentError(
                f"To rescale {listed(names)}, give mle its data as a DataFrame or dict with those columns."
            )
        scaled = {name: np.multiply(data[name], factor) for name in names}
        if isinstance(data, dict):
            return data | scaled
        return data.with_columns(**scaled) if is_polars(data) else data.assign(**scaled)


def _sample(call: EstimatorCall, data: Any, nobs: int) -> Sample:
    """Return a sample of the clusters, units and periods, which are all that hyptest reads from the data."""
    choice, unit, time = call.choice, call.unit, call.time
    named = [column for column in (*choice.clusters, unit, time) if isinstance(column, str)]
    if named and isinstance(data, Mapping) and all(name in data for name in named):
        data = {name: data[name] for name in named}
    elif not named:
        is_table = isinstance(data, pd.DataFrame | pd.Series) and len(data) == nobs
        data = pd.DataFrame({"row": np.arange(nobs)}, index=data.index if is_table else None)
    sample = call.sample(data)
    if sample.nobs != nobs or sample.dropped:
        roles = {"cluster": choice.clusters or None, "unit": unit, "time": time}
        given = [role for role, value in roles.items() if value is not None]
        raise DataError(
            f"loglike gives {nobs} values, and {sample.nobs} of {sample.total} rows have "
            f"{listed([f'a {role}' for role in given])}. Give each value one {listed(given)}."
        )
    return sample


def _count_rows(loglike: LogLikelihood, start: pd.Series, data: Any) -> int:
    """Return the number of observations, checking that `loglike` is finite for each at the start values."""
    try:
        rows = evaluate(loglike, start, data)
    except Exception as error:
        error.add_note(
            "This came from loglike(params, data) at the start values. params is a pandas Series: write "
            f"params[{start.index[0]!r}] or params.iloc[0], or unpack it."
        )
        raise
    if rows.ndim != 1 and np.isfinite(rows).all():
        raise ArgumentError(
            f"loglike must give one value per row, not shape {rows.shape}. Do not sum over the rows."
        )
    if (bad := np.flatnonzero(~np.isfinite(rows))).size:
        where = f" in {bad.size} of {rows.size} rows, first at position {bad[0]}" if rows.ndim == 1 else ""
        raise DataError(
            f"At the start values, loglike is not finite{where}. Check that it returns its values, remove "
            "rows with missing data, or choose start values inside the parameter space."
        )
    return len(rows)


def _require_no_shadowed_name(model: UserModel, start: Floats) -> None:
    """Raise an error if `loglike` seems to mistake a Series attribute, as in `params.shape`, for a value."""
    nearby = start * NEARBY_FACTOR + NEARBY_SHIFT
    for index, name in enumerate(model.names):
        if hasattr(pd.Series, name) and not model.scores(nearby)[:, index].any():
            raise ArgumentError(
                f"loglike does not depend on {name}. If it says params.{name}, write params[{name!r}]: "
                f"a pandas Series has a {name} of its own."
            )


def _search(model: UserModel, start: Floats) -> Floats:
    """Return the maximum, by a search with derivatives, or after a simplex search if that fails."""
    with np.errstate(all="ignore"):
        near = approach_maximum(model, start)
        if max(np.abs(near).max(), model.objective(near)) > DIVERGED:
            raise ConvergenceError("it rises without limit, as it would if loglike had the wrong sign")
        try:
            return model.estimate(near)
        except ConvergenceError:
            return model.estimate(approach_maximum(model, _simplex_search(model, start)))


def _simplex_search(model: UserModel, start: Floats) -> Floats:
    """Return the end of a Nelder-Mead search, which derivatives far from the maximum cannot mislead."""
    from scipy.optimize import minimize

    found = minimize(
        lambda theta: -model.objective(theta), start, method="Nelder-Mead", options={"adaptive": True}
    )
    return np.asarray(found.x)


def _refined_scores(scores: Floats, differences: Differences) -> Floats:
    """Return the scores, measured again along uncorrelated directions if they are nearly collinear.

    What tells such scores apart would otherwise be lost in the errors of the differences.
    """
    if (root := _root_if_nearly_collinear(scores)) is None:
        return scores
    uncorrelated = differences.gradients(root, _guesses(scores @ root, GRADIENT_CHANGE)).rows
    if not np.isfinite(uncorrelated).all():
        return scores
    return _without_error_direction(uncorrelated @ _inverse(root), differences)


def _without_error_direction(scores: Floats, differences: Differences) -> Floats:
    """Return the scores, made exactly collinear if what tells them apart fails a second measurement."""
    if (root := _root_if_nearly_collinear(scores)) is None:
        return scores
    weakest = scores @ root[:, -1:]
    again = differences.gradients(root[:, -1:], _guesses(weakest, GRADIENT_CHANGE)).rows
    if np.linalg.norm(again - weakest) > UNREPEATABLE * np.linalg.norm(weakest):
        return scores - weakest @ _inverse(root)[-1:]
    return scores


def _root_if_nearly_collinear(scores: Floats) -> Floats | None:
    """Return directions that make nearly collinear scores orthonormal, the weakest last. Otherwise, None."""
    factor = triangular_factor([scores])
    if not np.isfinite(factor).all():
        return None
    smallest = np.linalg.svd(unit_rows(factor.T)[0], compute_uv=False)[-1]
    return damped_inverse_root(factor) if COLLINEAR < smallest < NEARLY_COLLINEAR else None


def _guesses(slopes: Floats, change: float) -> Floats:
    """Return the step along each direction that moves the steepest observation's log-likelihood by `change`.

    Each direction is about one standard error long.
    """
    steepest: Floats = np.fmax(np.abs(slopes).max(axis=0), 1 / np.sqrt(len(slopes)))
    return change / steepest


def _inverse(root: Floats) -> Floats:
    """Return the inverse of a matrix whose rows may differ greatly in size."""
    unit, lengths = unit_rows(root)
    return np.linalg.inv(unit) / lengths


def evaluate(loglike: LogLikelihood, params: pd.Series, data: Any) -> Floats:
    """Return the values of `loglike` as floats, flattening a column. Complex or missing values become NaN."""
    with np.errstate(all="ignore"):
        values = loglike(params, data)
    rows = np.asarray(values.to_numpy(na_value=np.nan) if isinstance(values, pd.Series) else values)
    if np.iscomplexobj(rows):
        rows = np.where(rows.imag == 0, rows.real, np.nan)
    return np.array(rows[:, 0] if rows.shape[1:] == (1,) else rows, dtype=float)


def snapshot(data: Any) -> Any:
    """Return a copy of the user's data, since they may edit it before a test evaluates the likelihood."""
    if type(data) is dict:
        return {name: snapshot(column) for name, column in data.items()}
    if type(data) in (list, tuple):
        return type(data)(map(snapshot, data))
    if isinstance(data, pd.DataFrame | pd.Series | np.ndarray):
        return data.copy()
    return data.clone() if is_polars(data) else data


def is_polars(data: Any) -> bool:
    """Return whether the data are a polars object, without importing polars."""
    return type(data).__module__.startswith("polars.") and hasattr(data, "clone")
