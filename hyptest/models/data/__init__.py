"""Formulas and the user's data to checked arrays."""

from hyptest.models.data.columns import Columns
from hyptest.models.data.design import Design
from hyptest.models.data.instruments import split_instruments
from hyptest.models.data.sample import Sample, build_sample

__all__ = ["Columns", "Design", "Sample", "build_sample", "split_instruments"]
