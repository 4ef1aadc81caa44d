"""Data and formulas that several test files use."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"
DEMAND = "log(gas / population) ~ log(price) + log(income) + log(newcar) + log(usedcar)"
COST = "log(cost) ~ log(output) + log(labor) + log(fuel) + log(capital)"


def load(name):
    return pd.read_csv(DATA / f"{name}.csv")
