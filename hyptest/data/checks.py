"""Checks of the data that estimators share. Each error names what is wrong and how to mend it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hyptest._phrases import counted, listed
from hyptest.data.design import Design
from hyptest.data.sample import Sample
from hyptest.errors import ConvergenceError, DataError, FormulaError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import DependentColumns, LeastSquares, solve_least_squares

# The variance of an estimate of sigma2 is of the order of its square, which must not overflow or underflow.
SMALLEST_RSS, LARGEST_RSS = 1e-140, 1e140
DROP_ADVICE = 'With collinear="drop", such columns are dropped for you.'


def response_of(design: Design, subject: str = "The formula") -> Floats:
    """Return the design's response, or raise an error if its formula has no left side."""
    if design.response is None:
        raise FormulaError(f'{subject} has no left side. Write it as "y ~ x".')
    return design.response


def require_enough_observations(sample: Sample, parameters: int, absorbed: int = 0) -> None:
    """Raise an error unless there are more observations than `parameters` plus `absorbed` fixed effects."""
    if not parameters:
        remedy = "Add one before the `|`." if sample.effects else "Add one, or keep the intercept."
        raise DataError(f"The formula has no regressor. {remedy}")
    if sample.nobs <= (total := parameters + absorbed):
        cause = "missing values" + " or alone in a fixed effect" * bool(sample.effects)
        dropped = f" after {sample.dropped} with {cause} were dropped" if sample.dropped else ""
        raise DataError(
            f"The data have {counted(sample.nobs, 'row')}{dropped}, and a model with "
            f"{counted(total, 'parameter')} needs at least {total + 1}. Use more observations or fewer terms."
        )


def checked_least_squares(design: Design, prefix: str = "") -> Floats:
    """Return the OLS coefficients. Raise on a perfect fit, or name any collinear columns after `prefix`."""
    with naming_collinear([name if name == "Intercept" else prefix + name for name in design.names]):
        solution = solve_least_squares(design.matrix, response_of(design))
    require_residuals(solution, design.response_name)
    return solution.coefficients


def require_residuals(solution: LeastSquares, response: str) -> None:
    """Raise an error if a least squares fit is perfect, or its residuals too extreme for floating point."""
    if solution.is_perfect:
        raise perfect_fit(response)
    if not SMALLEST_RSS < solution.rss < LARGEST_RSS:
        raise DataError(
            f"The residuals of {response} are too {'large' if solution.rss > 1 else 'small'} for "
            "floating-point arithmetic. Measure it in other units."
        )


def perfect_fit(response: str) -> DataError:
    """Return the error for a model that leaves no residuals."""
    return DataError(
        f"The model fits {response} perfectly, so there is no error variance and no test. Check that "
        f"{response} varies, and that no regressor is built from it."
    )


@contextmanager
def naming_collinear(names: Sequence[str], role: str = "regressor") -> Iterator[None]:
    """Turn a failure from linearly dependent columns into an error that names them."""
    try:
        yield
    except DependentColumns as found:
        name, others = names[found.column], [names[index] for index in found.others]
        if not others:
            cause = "is zero in every row"
        elif others == ["Intercept"]:
            cause = "is constant, and so is collinear with the intercept"
        else:
            cause = f"is collinear with {listed(others)}"
        raise DataError(f"The {role} {name} {cause}. Remove it from the formula. {DROP_ADVICE}") from None


@contextmanager
def explaining_failure(model: str, remedy: str) -> Iterator[None]:
    """Add the model's name and a remedy to the message of a failure to converge."""
    try:
        yield
    except ConvergenceError as failure:
        raise ConvergenceError(f"The {model} did not converge: {failure}. {remedy}") from None


def root_weights(sample: Sample, weights: object) -> Floats | None:
    """Return the square roots of the sample's weights, which must be positive, or None if there are none.

    `weights` is the user's argument, by which the error names them.
    """
    if weights is None:
        return None
    values = sample.numeric["weights"]
    if (bad := values <= 0).any():
        name = f" {weights}" if isinstance(weights, str) else ""
        raise DataError(
            f"The weights{name} are zero or negative in {sample.describe_rows(bad)}. Weights must be "
            "positive: correct them, or leave those rows out of the data."
        )
    return np.sqrt(values)
