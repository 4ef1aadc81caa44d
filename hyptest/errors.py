"""Every error and warning that hyptest raises."""

import sys
import warnings
from types import FrameType


class HyptestError(Exception):
    """The base of every error that hyptest raises. The message names the cause and the remedy.

    Examples
    --------
    >>> import hyptest as ht
    >>> try:
    ...     ht.parse("a >=")
    ... except ht.HyptestError as error:
    ...     print(type(error).__name__)
    HypothesisError
    """


class ArgumentError(HyptestError, ValueError):
    """An argument has a value that the function cannot use. It is a `ValueError`.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.kodde_palm_bounds(3, alpha=5)
    Traceback (most recent call last):
        ...
    hyptest.errors.ArgumentError: alpha must be a number strictly between 0 and 1, not 5.
    """


class HypothesisError(HyptestError, ValueError):
    """A hypothesis cannot be read, or cannot be tested as written. It is a `ValueError`.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.test(ht.estimates({"b": 0.5}, [[0.04]]), "b >= 1, b <= 0")
    Traceback (most recent call last):
        ...
    hyptest.errors.HypothesisError: These restrictions contradict each other...
    """


class FormulaError(HyptestError, ValueError):
    """A model's formula cannot be read or evaluated. It is a `ValueError`.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.ols("y ~ log(x", {"y": [1, 3, 2, 5], "x": [1, 2, 3, 4]})
    Traceback (most recent call last):
        ...
    hyptest.errors.FormulaError: This ( is never closed...
    """


class DataError(HyptestError, ValueError):
    """The data cannot support the model. It is a `ValueError`.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.ols("y ~ x + z", {"y": [1, 3, 2, 5], "x": [1, 2, 3, 4], "z": [2, 4, 6, 8]})
    Traceback (most recent call last):
        ...
    hyptest.errors.DataError: The regressor z is collinear with x...
    """


class CovarianceError(HyptestError, ValueError):
    """A covariance matrix is not valid, or has too low a rank for the hypothesis. It is a `ValueError`.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.estimates({"a": 1, "b": 2}, [[1, 2], [2, 1]])
    Traceback (most recent call last):
        ...
    hyptest.errors.CovarianceError: cov is indefinite (not positive semi-definite)...
    """


class ConvergenceError(HyptestError, RuntimeError):
    """A numerical search did not reach an answer that passes its own checks. It is a `RuntimeError`.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.test(ht.estimates({"b": 0.5}, [[0.04]]), "b^2 = -1")
    Traceback (most recent call last):
        ...
    hyptest.errors.ConvergenceError: The model could not be estimated under b^2 == -1...
    """


class AbsentTestError(HyptestError, KeyError):
    """A result was asked for a test that it does not have. It is a `KeyError`.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.test(ht.estimates({"b": 0.5}, [[0.04]]), "b = 0")["lr"]
    Traceback (most recent call last):
        ...
    hyptest.errors.AbsentTestError: This result has no test 'lr', because the estimates were given...
    """

    def __str__(self) -> str:
        return str(self.args[0])


class HyptestWarning(UserWarning):
    """The category of every warning that hyptest gives. It is a `UserWarning`.

    Examples
    --------
    >>> import hyptest as ht
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ht.HyptestWarning):
    ...     ht.glm("y ~ x", {"y": [0.5, 1.5, 1.0, 2.5], "x": [1, 2, 3, 4]}, family="poisson")
    Traceback (most recent call last):
        ...
    hyptest.errors.HyptestWarning: The response is not a count...
    """


def user_frame() -> tuple[FrameType, int]:
    """Return the innermost stack frame outside hyptest, and how many frames above the caller it is."""
    frame, depth = sys._getframe(1), 0  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "hyptest":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue a HyptestWarning that points at the user's line."""
    warnings.warn(message, HyptestWarning, stacklevel=user_frame()[1] + 1)
