"""Constraints that may be nonlinear, and the search for a maximum under them."""

from hyptest.numerics.optimiser.maximum import OnlyAtPole, Optimum, maximise, maximise_locally, multipliers

__all__ = ["OnlyAtPole", "Optimum", "maximise", "maximise_locally", "multipliers"]
