"""The return to schooling, with instruments that may be weak."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "card.csv")
controls = "log(wage) ~ exper + I(exper^2) + black + smsa + south"
instruments = {"4-year": "nearc4", "2-year": "nearc2", "Both": "nearc2 + nearc4"}
ols = ht.ols(f"{controls} + educ", data)
ivs = [ht.iv(f"{controls} + [educ ~ {z}]", data) for z in instruments.values()]
no_return = [ht.test(fit, "educ = 0").anderson_rubin for fit in ivs]

table = ht.coefficient_table(
    [ols, *ivs],
    keep="educ",
    rows={
        "Instrument: college nearby": [None, *instruments],
        "Anderson-Rubin p-value, zero return": [None, *no_return],
    },
    groups={"OLS": ["(1)"], "2SLS": ["(2)", "(3)", "(4)"]},
    stats=["ar_interval", "first_stage", "overid", "nobs"],
    labels={"log(wage)": "Log wage", "educ": "Years of schooling"},
    caption="The return to schooling of young men, 1976",
    notes="Anderson-Rubin inference is valid with weak instruments. All columns control for experience, its "
    "square, race, and living in a city and in the South. Data: Card (1995).",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"card.{suffix}")
