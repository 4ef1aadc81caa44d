"""Tests of economic hypotheses, what a failure to reject is worth, and tables for papers."""

from hyptest.errors import HyptestError, HyptestWarning

__all__ = ["HyptestError", "HyptestWarning"]
