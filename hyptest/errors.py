"""Every error and warning that hyptest raises."""

import sys
import warnings
from types import FrameType


class HyptestError(Exception):
    """Base of every error. The message names the cause and the remedy."""


class ArgumentError(HyptestError, ValueError):
    """An argument has a value that the function cannot use."""


class HypothesisError(HyptestError, ValueError):
    """A hypothesis cannot be read, or cannot be tested as written."""


class FormulaError(HyptestError, ValueError):
    """A model formula cannot be read or evaluated."""


class DataError(HyptestError, ValueError):
    """The data cannot support the model."""


class CovarianceError(HyptestError, ValueError):
    """A covariance matrix is not valid, or has too low a rank for the hypothesis."""


class ConvergenceError(HyptestError, RuntimeError):
    """A numerical search did not reach an answer that passes its own checks."""


class AbsentTestError(HyptestError, KeyError):
    """A result was asked for a test that it does not have."""

    def __str__(self) -> str:
        return str(self.args[0])


class HyptestWarning(UserWarning):
    """Base of every warning."""


def user_frame() -> tuple[FrameType, int]:
    """The innermost frame outside hyptest, and how many frames above the caller it is."""
    frame, depth = sys._getframe(1), 0  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "hyptest":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue a HyptestWarning that points at the user's line."""
    warnings.warn(message, HyptestWarning, stacklevel=user_frame()[1] + 1)
