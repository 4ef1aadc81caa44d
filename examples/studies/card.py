"""The return to schooling, with instruments that may be weak, or may affect wages directly."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "card.csv")
controls = "exper + I(exper^2) + black + smsa + south"
instruments = {"4-year": "nearc4", "2-year": "nearc2", "Both": "nearc2 + nearc4"}
ols = ht.ols(f"log(wage) ~ educ + {controls}", data)
ivs = [ht.iv(f"log(wage) ~ [educ ~ {z}] + {controls}", data) for z in instruments.values()]

# The reduced form is the effect times the first stage, plus any direct effect of the college on wages.
outcomes = {"reduced": "log(wage)", "first": "educ"}
stages = ht.stack({name: ht.ols(f"{y} ~ nearc4 + {controls}", data) for name, y in outcomes.items()})
direct = "effect := unknown(); 0 <= reduced.nearc4 - effect * first.nearc4 <= 0.01"
robust = ht.bounds(stages, "effect", direct)

table = ht.coefficient_table(
    [ols, *ivs],
    keep="educ",
    rows={
        "Instrument: college nearby": [None, *instruments],
        "Bounds, direct effect of 0 to 0.01": [None, robust, None, None],
    },
    stats=["ar_interval", "first_stage", "overid", "nobs"],
    labels={"log(wage)": "Log wage", "educ": "Years of schooling"},
    caption="The return to schooling of young men, 1976",
    notes="The bounds are heteroskedasticity-robust. Controls: experience, its square, race, city and South. "
    "Data: Card (1995).",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"card.{suffix}")
