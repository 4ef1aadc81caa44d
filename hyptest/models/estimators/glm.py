"""Logit, probit and Poisson regression, by maximum likelihood."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hyptest._phrases import listed
from hyptest.data import Design, Sample, split_effects
from hyptest.data.checks import explaining_failure, naming_collinear, require_enough_observations, response_of
from hyptest.errors import ArgumentError, ConvergenceError, DataError, warn
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.families import FAMILIES, Family
from hyptest.models.estimators.pyfixest_call import absorbed_effects_error
from hyptest.models.model import (
    Batch,
    BatchModel,
    ExpectedSample,
    GenerativeModel,
    ModelWithInformation,
)
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.models.prediction.predictor import LINKS, IndexMean
from hyptest.notes import Note, NoteKind, Notes
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import damped_inverse_root, unit_rows
from hyptest.numerics.least_squares import dependent_columns, solve_least_squares, triangular_factor
from hyptest.numerics.optimiser.objective import Derivatives, LastValue, SmoothObjective
from hyptest.numerics.score_sums import squared_lengths
from hyptest.numerics.separation import Separation, separating_direction

# A Pearson dispersion of 1.5 makes classical standard errors about a fifth too small.
OVERDISPERSED = 1.5
# A linear predictor beyond this at the start suggests an exposure given without its logarithm.
LARGEST_PREDICTOR = 200.0
# In a separating direction whose largest entry is 1, smaller entries are the linear program's rounding.
LEAST_SEPARATING_WEIGHT = 1e-7
# The observations that are summed at a time, so that the intermediate arrays stay in the cache.
CHUNK_ROWS = 4096
# Each restricted search starts at the estimates, whose derivatives are kept while it takes its few steps.
REMEMBERED_POINTS = 8
# Up to this condition number, of the regressors and of the information in their basis, QR is not needed.
WELL_CONDITIONED = 100.0
# An observation with less than this share of the typical weight is predicted perfectly.
NEGLIGIBLE_WEIGHT = 1e-8
# Avoids 0 / 0 for an observation whose variance has underflowed.
SMALLEST_VARIANCE = 1e-200
# With more products of pairs of regressors than this, the arithmetic outweighs the calls that a batch saves.
MOST_PRODUCTS = 1_000_000
# A proportion in single precision, times its trials, is within this share of a whole number.
WHOLE_NUMBER = 2e-7


def fit_glm(
    call: EstimatorCall, data: object, formula: str, family: str, offset: object, weights: object
) -> Estimation:
    """Fit a logit, probit or Poisson regression, for the public function `glm`."""
    if str(family).lower() not in FAMILIES:
        raise ArgumentError(f'family={family!r} is not known. Use "logit", "probit" or "poisson".')
    distribution = FAMILIES[str(family).lower()]
    terms, effects = split_effects(formula)
    if effects:
        raise absorbed_effects_error(call, terms, effects, str(family).lower())
    sample = call.sample(
        data, [formula], numeric={"offset": offset, "weights": weights}, drops_zero_weights=True
    )
    (design,) = sample.designs
    # The mean gives the variance, so counts and proportions need no residual degrees of freedom.
    is_saturated = sample.nobs == len(design.names) and (weights is not None or not distribution.is_binary)
    if not is_saturated:
        require_enough_observations(sample, len(design.names))
    _check_weights(sample)
    _check_response(distribution, design, sample)
    # The weights are part of the working regression's rows, so CR2 must not apply them again.
    estimator = call.choice.estimator(replace(sample, numeric={}))
    if is_saturated and estimator.is_robust:
        raise DataError(
            f"The model has a coefficient for each of its {sample.nobs:,} observations, so its residuals are "
            "all 0 and give no robust covariance. Use the classical covariance, more data or fewer terms."
        )
    model = _model(distribution, design, sample, estimator.is_robust)
    start = _start(model, design)
    try:
        with explaining_failure(
            distribution.name.lower(), "Look for extreme values among the regressors and the offset."
        ):
            theta = model.estimate(start)
    except Separation as found:
        raise _separation_error(design, found.direction) from None
    notes = () if estimator.is_robust else (*_weight_notes(model), *_dispersion_notes(model, theta))
    name = distribution.name if weights is None else f"weighted {distribution.name}"
    root_weights = None if model.weights is None else np.sqrt(model.weights)
    return assemble(
        model,
        theta,
        namespace_of(design),
        sample,
        Description(
            name, design.response_name, notes=notes, likelihood_parameters=None if _is_count(model) else 0
        ),
        refit=call,
        loglik=model.objective(theta) + model.family.constant(model.response, model.weighted(1.0)),
        estimator=estimator,
        uses_t=estimator.needs_t,
        predictor=design_predictor(sample, IndexMean(LINKS[str(family).lower()]), root_weights=root_weights),
    )


def _model(family: Family, design: Design, sample: Sample, is_robust: bool) -> "GeneralisedLinearModel":
    """Return the likelihood, deciding whether simulated samples treat the weights as counts of responses."""
    response, weights = response_of(design), sample.numeric.get("weights")
    is_proportion = family.is_binary and not np.isin(response, (0.0, 1.0)).all()
    counts = None
    if weights is not None and (is_proportion or not is_robust):
        counts = weights if not family.is_binary else np.rint(weights) if _are_whole(weights) else None
    family, offset = family.of_means if is_proportion else family, sample.numeric.get("offset", 0.0)
    return GeneralisedLinearModel(family, design.matrix, response, offset, weights, counts)


@dataclass(eq=False)
class GeneralisedLinearModel(GenerativeModel, BatchModel, SmoothObjective):
    """The likelihood of a response whose distribution depends on the linear predictor X theta + offset."""

    family: Family
    matrix: Floats
    response: Floats
    offset: Floats | float = 0.0
    weights: Floats | None = None
    """The prior weights, which multiply each observation's log-likelihood."""
    counts: Floats | None = None
    """The number of responses of which each drawn one is the mean. None if the weights do not say that."""

    unimodal = True

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        if self.weights is not None:  # The outer product would count each weight twice.
            self.informations = ("expected", "hessian")
        self._last: LastValue[Floats] = LastValue()
        self._last_factor: LastValue[Floats] = LastValue()
        self._last_objective: LastValue[float] = LastValue()
        self._last_derivatives: LastValue[Derivatives] = LastValue(REMEMBERED_POINTS)

    @property
    def mean_fixes_distribution(self) -> bool:
        """Whether each response is a single 0 or 1. The trials in a proportion may be correlated."""
        return self.family.is_binary and self.counts is None and not self.family.is_proportion

    def weighted(self, values: Floats | float) -> Floats:
        """Return a value for each observation, times its prior weight."""
        return np.asarray(values if self.weights is None else values * self.weights)

    def predictor(self, theta: Floats) -> Floats:
        """Return the linear predictor X theta + offset."""
        return self._last.of(lambda point: self.matrix @ point + self.offset, theta)

    @cached_property
    def basis(self) -> Floats:
        """The matrix by which the regressors are multiplied to become orthonormal. Drawn samples share it."""
        return damped_inverse_root(triangular_factor([self.matrix]))

    def _chunks(self, theta: Floats) -> Iterator[tuple[Floats, Floats, Floats, Floats | float]]:
        """Yield the regressors, response, linear predictor and prior weights, a block of rows at a time."""
        predictor = self.predictor(theta)
        for start in range(0, self.nobs, CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            weights = 1.0 if self.weights is None else self.weights[rows]
            yield self.matrix[rows], self.response[rows], predictor[rows], weights

    def objective(self, theta: Floats) -> float:
        """Return the log-likelihood at theta, less the family's constant."""
        return self._last_objective.of(self._summed_loglik, theta)

    def _summed_loglik(self, theta: Floats) -> float:
        return float(np.sum([(w * self.family.loglik(y, eta)).sum() for _, y, eta, w in self._chunks(theta)]))

    def is_in_parameter_space(self, theta: Floats) -> bool:
        """Return True with no pass over the data, since any coefficients are allowed."""
        return True

    def score(self, theta: Floats) -> Floats:
        parts = [w * self.family.slope(y, eta) @ x for x, y, eta, w in self._chunks(theta)]
        return np.asarray(np.sum(parts, axis=0))

    def derivatives(self, theta: Floats) -> Derivatives:
        """Return the score and minus the Hessian, in the orthonormal basis of the regressors."""
        return self._last_derivatives.of(lambda point: self._derivatives_along(point, self.basis), theta)

    def _derivatives_along(self, theta: Floats, directions: Floats) -> Derivatives:
        """Return the score and minus the Hessian along these directions, in one pass over the data."""
        size = directions.shape[1]
        gradient, information = np.zeros(size), np.zeros((size, size))
        for x, y, eta, w in self._chunks(theta):
            moves = directions.T @ x.T
            slope, weight = self.family.slope_and_weight(y, eta)
            gradient += moves @ (w * slope)
            information += (moves * (w * weight)) @ moves.T
        return Derivatives(directions, gradient, information)

    def scores(self, theta: Floats) -> Floats:
        return self.matrix * self._slopes(theta)[:, None]

    def _slopes(self, theta: Floats) -> Floats:
        """Return the derivative of each observation's weighted log-likelihood in its linear predictor."""
        return self.weighted(self.family.slope(self.response, self.predictor(theta)))

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        return -self._derivatives_along(theta, directions).information

    def regressors(self, theta: Floats) -> Floats:
        """Return the regressors, scaled so that their cross-products are the expected information."""
        return self.matrix * np.sqrt(self.working_weights(theta))[:, None]

    def standardised_residuals(self, theta: Floats) -> Floats:
        """Return Pearson's residuals."""
        variances = np.maximum(self.working_weights(theta), SMALLEST_VARIANCE)
        return np.asarray(self._slopes(theta) / np.sqrt(variances))

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information."""
        return self._last_factor.of(self._weighted_factor, theta).copy()

    def _weighted_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information X'WX.

        Under a canonical link that is minus the Hessian, which the searches need at the same points.
        """
        is_shared = self.family.is_canonical and np.linalg.cond(unit_rows(self.basis)[0]) < WELL_CONDITIONED
        if is_shared and np.isfinite(products := self.derivatives(theta).information).all():
            values, vectors = np.linalg.eigh(products)
            if values[-1] < WELL_CONDITIONED * values[0]:
                return triangular_factor([(vectors * np.sqrt(values)).T @ np.linalg.inv(self.basis)])
        return triangular_factor([self.matrix], np.sqrt(self.working_weights(theta)))

    def working_weights(self, theta: Floats) -> Floats:
        """Return each observation's weight W in the expected information X'WX."""
        return np.concatenate([w * self.family.weight(eta) for _, _, eta, w in self._chunks(theta)])

    def pearson_dispersion(self, theta: Floats) -> float:
        """Return the sum of squared Pearson residuals over n - k, which is near 1 if the family is right.

        If the weights are frequencies, n is their sum. A saturated model has no residuals, and gives 1.
        """
        if self.nobs == len(theta):
            return 1.0
        count = self.weighted(1.0).sum() if self.has_frequencies else self.nobs
        return float(np.sum(self.standardised_residuals(theta) ** 2) / (count - len(theta)))

    @property
    def has_frequencies(self) -> bool:
        """Whether the weights and the responses are whole numbers, as if rows had been repeated."""
        return self.weights is not None and _are_whole(self.weights) and _are_whole(self.response)

    def simulate(self, theta: Floats, rng: np.random.Generator) -> Self:
        family, predictor = self.family, self.predictor(theta)
        if self.counts is None:
            sample = replace(self, response=family.draw(predictor, rng))
        else:
            sample = replace(
                self, family=family.of_means, response=family.draw_means(predictor, self.counts, rng)
            )
        sample.basis = self.basis
        return sample

    def expected_data(self, theta: Floats, most_rows: int, seed: int) -> "ExpectedGLM":
        """Return the model with each response replaced by its mean at theta."""
        return ExpectedGLM.of(self, theta, most_rows, seed)

    @property
    def batch_pays(self) -> bool:
        """Whether the design is small enough for fitting many samples together to save time."""
        return self.matrix.size * len(self.matrix.T) <= MOST_PRODUCTS

    def batch(self, samples: Sequence[Self], point: Floats, directions: Floats) -> Batch:
        """Return the likelihoods of these drawn samples, to be maximised together."""
        responses = np.array([sample.response for sample in samples])
        regressors = (self.matrix @ directions).T
        return _GlmBatch(samples[0].family, responses, self.predictor(point), regressors, self.weights)

    def estimate(self, start: Floats) -> Floats:
        """Return the estimates, or raise `Separation` if perfect prediction leaves no finite maximum."""
        try:
            theta = super().estimate(start)
        except ConvergenceError:
            self._rule_out_separation()
            raise
        # Under separation, the search stops only when the observations that it moves weigh nothing.
        weights = self.working_weights(theta) / np.maximum(self.weighted(1.0), 1.0)
        if weights.min() > NEGLIGIBLE_WEIGHT * max(1.0, weights.max()):  # Spares the median's sort.
            return theta
        informative = weights > NEGLIGIBLE_WEIGHT * max(1.0, float(np.median(weights)))
        if not informative.all() and dependent_columns(
            triangular_factor([self.matrix], informative.astype(float))
        ):
            self._rule_out_separation()
        return theta

    def _rule_out_separation(self) -> None:
        """Raise `Separation` if the likelihood rises for ever along some direction."""
        direction = separating_direction(self.matrix, self.family.limit_signs(self.response))
        if direction is not None:
            raise Separation(direction)


@dataclass
class _GlmBatch(Batch):
    """The likelihoods of many samples that differ only in their responses."""

    family: Family
    responses: Floats
    index: Floats
    regressors: Floats
    """A sample's linear predictor is `index + z @ regressors`."""
    weights: Floats | None

    def objective(self, z: Floats) -> Floats:
        total: Floats = self._weighted(self.family.loglik(self.responses, self.index + z @ self.regressors))
        return np.asarray(total.sum(axis=1))

    def _weighted(self, values: Floats) -> Floats:
        """Return the values, whose last axis is the observations, times the prior weights."""
        return values if self.weights is None else values * self.weights

    def score_and_information(self, z: Floats) -> tuple[Floats, Floats]:
        predictor, size = self.index + z @ self.regressors, len(self.regressors)
        information = (self.family.weight(predictor) @ self._products.T).reshape(-1, size, size)
        return self.family.slope(self.responses, predictor) @ self._weighted(self.regressors).T, information

    def is_highest(self, z: Floats) -> Mask:
        """Return True for every sample, since these likelihoods are concave."""
        return np.ones(len(z), dtype=bool)

    @cached_property
    def _products(self) -> Floats:
        """The product of each pair of regressors, as a row, from which every sample's information follows."""
        products = self.regressors[:, None] * self._weighted(self.regressors)
        return products.reshape(len(self.regressors) ** 2, -1)


@dataclass(eq=False)
class ExpectedGLM(ExpectedSample, ModelWithInformation, SmoothObjective):
    """A generalised linear model on its expected data (Self, Mauritsen and O'Hara 1992).

    Each response is replaced by its mean, so the maximum is at the parameters that gave those means.
    """

    family: Family
    matrix: Floats
    basis: Floats
    """The matrix that makes all the user's regressors orthonormal."""
    offset: Floats
    response: Floats
    """The observed responses, which only `pearson_residuals` uses."""
    mean: Floats
    frequencies: Floats
    """How many of the user's observations each one here stands for, times its prior weight."""
    noise: Floats | float = 0.0
    """Residuals that only `scores` adds to the means, because a sandwich needs their spread."""

    unimodal = True

    def __post_init__(self) -> None:
        self.nobs = len(self.mean)

    @classmethod
    def of(cls, model: GeneralisedLinearModel, theta: Floats, most_rows: int, seed: int) -> Self:
        """Return the model's expected data at theta, on a weighted subsample if it has over `most_rows`.

        The subsample favours observations of high leverage, and so keeps rare groups.
        """
        chances, rows = np.ones(model.nobs), np.arange(model.nobs)
        if model.nobs > most_rows:
            leverage = squared_lengths(model.matrix, model.metric(theta)) * model.working_weights(theta)
            chances = np.minimum(most_rows * (leverage / leverage.sum() + 1 / model.nobs) / 2, 1.0)
            rows = np.flatnonzero(np.random.default_rng(seed).random(model.nobs) < chances)
        offset = np.broadcast_to(model.offset, model.nobs)[rows]
        mean = model.family.mean(model.predictor(theta)[rows])
        frequencies = model.weighted(1 / chances)[rows]
        matrix, response = np.asfortranarray(model.matrix[rows]), model.response[rows]
        return cls(model.family.of_means, matrix, model.basis, offset, response, mean, frequencies)

    def at(self, theta: Floats, pearson_residuals: Floats | float = 0.0) -> Self:
        """Return the expected data at another theta, with these Pearson residuals as their noise."""
        mean = self.family.mean(self._predictor(theta))
        return replace(self, mean=mean, noise=pearson_residuals * np.sqrt(self.family.variance(mean)))

    def pearson_residuals(self) -> Floats:
        """Return the observed responses less their means, over their standard deviations."""
        variances = np.maximum(self.family.variance(self.mean), SMALLEST_VARIANCE)
        residuals: Floats = (self.response - self.mean) / np.sqrt(variances)
        return residuals

    def _predictor(self, theta: Floats) -> Floats:
        """Return the linear predictor X theta + offset."""
        return self.matrix @ theta + self.offset

    def _expected(self, term: Callable[[Floats, Floats], Floats], theta: Floats, mean: Floats) -> Floats:
        """Return each observation's expected term(y, eta), which is linear in y, times its frequency."""
        return self.frequencies * term(mean, self._predictor(theta))

    def objective(self, theta: Floats) -> float:
        """Return the expected log-likelihood at theta."""
        return float(self._expected(self.family.loglik, theta, self.mean).sum())

    def score(self, theta: Floats) -> Floats:
        """Return the gradient of the expected log-likelihood."""
        return self._expected(self.family.slope, theta, self.mean) @ self.matrix

    def scores(self, theta: Floats) -> Floats:
        return self.matrix * self._expected(self.family.slope, theta, self.mean + self.noise)[:, None]

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        matrix = self.matrix @ directions
        return -(matrix.T * self._expected(self.family.observed_weight, theta, self.mean)) @ matrix

    def derivatives(self, theta: Floats) -> Derivatives:
        """Return the score and minus the Hessian, in the orthonormal basis of the regressors."""
        return Derivatives(self.basis, self.score(theta) @ self.basis, -self.hessian_along(theta, self.basis))

    def _root_weights(self, theta: Floats) -> Floats:
        """Return the square root of each observation's weight in the expected information."""
        return np.sqrt(self.frequencies * self.family.weight(self._predictor(theta)))

    def regressors(self, theta: Floats) -> Floats:
        """Return the regressors, scaled so that their cross-products are the expected information."""
        return self.matrix * self._root_weights(theta)[:, None]

    def standardised_residuals(self, theta: Floats) -> Floats:
        """Return the residuals which, times `regressors`, give the scores."""
        slopes = self._expected(self.family.slope, theta, self.mean + self.noise)
        return np.asarray(slopes / np.maximum(self._root_weights(theta), np.sqrt(SMALLEST_VARIANCE)))

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information."""
        return triangular_factor([self.matrix], self._root_weights(theta))


def _start(model: GeneralisedLinearModel, design: Design) -> Floats:
    """Return start values from a linear regression. Refuse collinear regressors or an implausible offset."""
    with naming_collinear(design.names):
        target = model.family.rough_predictor(model.response) - model.offset
        rough = solve_least_squares(model.matrix, target)
    start, model.basis = rough.coefficients, rough.inverse_factor
    if np.ptp(model.offset) > 0 and np.abs(model.predictor(start)).max() > LARGEST_PREDICTOR:
        raise DataError(
            f"The offset ranges over {np.ptp(model.offset):.3g}, too widely for something that is added to "
            'the linear predictor. For an exposure, write its logarithm: offset="log(exposure)".'
        )
    return start


def _check_weights(sample: Sample) -> None:
    """Raise an error if a weight is negative."""
    if "weights" in sample.numeric and (bad := sample.numeric["weights"] < 0).any():
        raise DataError(
            f"The weights are negative in {sample.describe_rows(bad)}. Correct them, or leave those rows out."
        )


def _are_whole(values: Floats) -> bool:
    """Return whether all the values are whole numbers, up to the rounding of single precision."""
    return bool(np.allclose(values, np.rint(values), rtol=WHOLE_NUMBER, atol=0))


def _is_count(model: GeneralisedLinearModel) -> bool:
    """Return whether the response counts events, without which the likelihood is only a quasi-likelihood."""
    is_binary = model.family.is_binary and not model.family.is_proportion
    return is_binary or _are_whole(model.response) or _are_whole(model.weighted(model.response))


def _check_response(family: Family, design: Design, sample: Sample) -> None:
    """Raise an error if the family cannot produce the response, or if there is nothing to explain."""
    response, name = response_of(design), design.response_name
    remedy = "Recode it, or choose another family."
    if family.is_binary and "weights" in sample.numeric:
        bad, needs = (response < 0) | (response > 1), "between 0 and 1"
        remedy = "Divide a number of successes by the trials, which are the weights."
    elif family.is_binary:
        bad, needs = ~np.isin(response, (0.0, 1.0)), "0 or 1"
        if response.min() >= 0 and response.max() <= 1:
            remedy = "If it is a proportion, give the numbers of trials as weights=."
    else:
        bad, needs = response < 0, "never negative"
    if bad.any():
        raise DataError(
            f"{family.name.capitalize()} needs a response that is {needs}, and {name} is not in "
            f"{sample.describe_rows(bad)}. {remedy}"
        )
    if np.ptp(response) == 0 and family.limit_signs(response).all():
        raise DataError(
            f"{name} is {response[0]:g} in every row, so there is nothing to explain. Check the sample."
        )


def _separation_error(design: Design, direction: Floats) -> DataError:
    """Return the error that names the regressors in a separating direction."""
    culprits = [
        name
        for name, size in zip(design.names, direction, strict=True)
        if abs(size) > LEAST_SEPARATING_WEIGHT and name != "Intercept"
    ]
    return DataError(
        f"Separation: {listed(culprits)} {'predicts' if len(culprits) == 1 else 'together predict'} "
        f"{design.response_name} perfectly in some or all rows, so the likelihood has no maximum. "
        "Remove the regressor or those rows, or merge categories."
    )


def _weight_notes(model: GeneralisedLinearModel) -> Notes:
    """Return a note on how the classical covariance reads the weights: a caveat if they are fractional."""
    if model.weights is None:
        return ()
    if not _are_whole(model.weights):
        fact = (
            "The weights are not whole numbers. Classical tests take them as numbers of observations, so "
            "sampling weights need a robust covariance"
        )
        return (Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f'{fact}: use cov="HC1".'),)
    fact = (
        f"The standard errors take the weights as numbers of observations, {model.weights.sum():,.0f} in all."
    )
    return (Note(fact, with_advice=f'{fact} If they are sampling weights, use cov="HC1".'),)


def _dispersion_notes(model: GeneralisedLinearModel, theta: Floats) -> Notes:
    """Return a caveat if the response is overdispersed or is not a count. In the latter case, also warn."""
    family = model.family
    if family.is_binary and not family.is_proportion:
        return ()
    is_count = _is_count(model)
    dispersion = model.pearson_dispersion(theta)
    if is_count and dispersion <= OVERDISPERSED:
        return ()
    if family.is_binary:
        problem, assumed = "The response times the weights is not a count of successes", "binomial one"
    else:
        problem, assumed = "The response is not a count", "mean"
    cause = f"The variance is about {dispersion:.1f} times the {assumed}" if is_count else problem
    fact = f"{cause}. Classical tests assume a variance equal to the {assumed}"
    note = Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f'{fact}: use cov="HC1".')
    if not is_count:
        warn(note.for_author)
    return (note,)
