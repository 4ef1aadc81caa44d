"""The mixing weights of the chi-bar-square distribution, exact and simulated."""

from hyptest.numerics.weights.polyhedral import (
    LARGEST_BLOCK,
    METHODS,
    Weights,
    chibar_weights,
    cone_weights,
    orthant_weights,
)

__all__ = ["LARGEST_BLOCK", "METHODS", "Weights", "chibar_weights", "cone_weights", "orthant_weights"]
