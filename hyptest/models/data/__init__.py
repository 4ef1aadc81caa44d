"""Formulas and the user's data to checked arrays."""

from hyptest.models.data.columns import Columns
from hyptest.models.data.design import Design
from hyptest.models.data.effects import Effect, split_effects
from hyptest.models.data.instruments import split_instruments
from hyptest.models.data.panel import Panel
from hyptest.models.data.sample import Sample, build_sample

__all__ = [
    "Columns",
    "Design",
    "Effect",
    "Panel",
    "Sample",
    "build_sample",
    "split_effects",
    "split_instruments",
]
