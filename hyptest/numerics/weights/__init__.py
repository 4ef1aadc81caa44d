"""Chi-bar-square weights, exact and simulated."""

from hyptest.numerics.weights.polyhedral import (
    LARGEST_BLOCK,
    METHODS,
    Weights,
    chibar_weights,
    cone_weights,
    orthant_weights,
)

__all__ = ["LARGEST_BLOCK", "METHODS", "Weights", "chibar_weights", "cone_weights", "orthant_weights"]
