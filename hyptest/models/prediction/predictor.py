"""What a fit needs to keep in order to predict."""

from typing import Protocol


class Predictor(Protocol):
    """The mean of the response as a function of the parameters and of a table."""
