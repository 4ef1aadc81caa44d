"""The return to schooling, with instruments that may be weak."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "card.csv")
controls = "log(wage) ~ exper + I(exper^2) + black + smsa + south"
instruments = {"Four-year": "nearc4", "Two-year": "nearc2", "Both": "nearc2 + nearc4"}
ols = ht.ols(f"{controls} + educ", data, cov="HC1")
ivs = {name: ht.iv(f"{controls} + [educ ~ {z}]", data, cov="HC1") for name, z in instruments.items()}

table = ht.coefficient_table(
    {"OLS": ols, **ivs},
    keep="educ",
    rows={
        "Anderson-Rubin 95% set": [None, *(fit.estimate("educ").ar_interval for fit in ivs.values())],
        "Anderson-Rubin p-value, no return": [None, *(ht.test(fit, "educ = 0").anderson_rubin.pvalue for fit in ivs.values())],
    },
    groups={"Instrument: college nearby": list(ivs)},
    stats=["first_stage", "overid", "nobs"],
    labels={"log(wage)": "Log wage", "educ": "Years of schooling"},
    caption="The return to schooling of young men, 1976",
    notes="All columns control for experience, its square, race, and living in a city and in the South.",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"card.{suffix}")
