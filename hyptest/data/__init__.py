"""Turn the user's formulas and data into checked arrays. `build_sample` in sample.py is the entry point."""

from hyptest.data.columns import Columns
from hyptest.data.design import Design
from hyptest.data.effects import Effect
from hyptest.data.formula import split_effects, split_instruments
from hyptest.data.panel import Panel
from hyptest.data.sample import Sample, build_sample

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
