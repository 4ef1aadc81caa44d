"""What a set of linear restrictions amounts to."""

from hyptest.numerics.geometry.analysis import MOST_SETS, Contradiction, Geometry, analyse

__all__ = ["MOST_SETS", "Contradiction", "Geometry", "analyse"]
