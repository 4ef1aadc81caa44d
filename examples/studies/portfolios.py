"""Do mean returns rise with momentum, at every firm size?"""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "portfolios.csv")
sizes = {"Small": "S1", "Medium": "S3", "Large": "S5"}
momentum = {"M1": "Past losers (quintile 1)", "M3": "Middle (quintile 3)", "M5": "Past winners (quintile 5)"}

means = {}
for name, size in sizes.items():
    fit = ht.system({m: f"{size}{m} ~ 1" for m in momentum}, data, cov="HAC", lags=6)
    means[name] = ht.derive(fit, {m: f"{m}.Intercept" for m in momentum})

table = ht.coefficient_table(
    means,
    estimates={"Winners minus losers": "M5 - M1"},
    tests={"Returns rise from losers to middle to winners": "M1 <= M3 <= M5"},
    groups={"Firm size": list(sizes)},
    labels=momentum | {"Observations": "Months"},
    caption="Mean returns by momentum and size, 1949–2017",
    notes="US stock portfolios, in per cent a month. Data: Kenneth French's library.",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"portfolios.{suffix}")
