"""Frosts in Florida and the price of orange juice: multipliers, local projections and an impulse response."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "juice.csv")
data = data.eval("p = 100 * log(price / ppi)").assign(season=data.index % 12)
formula = "diff(p) ~ lag(fdd, 0:18)"
fits = [
    ht.ols(formula, data, lags=7),
    ht.ols(formula, data, lags=14),
    ht.ols(f"{formula} | season", data, lags=7),
]
dynamic = ht.derive(fits[0], {"month": "lag(fdd, 0:18)"})
cumulative = [ht.derive(fit, {"month": "cumsum(lag(fdd, 0:18))"}) for fit in fits]

months, right = [0, 1, 2, 3, 6, 12, 18], "fdd + lag(fdd) + lag(diff(p))"
horizons = ht.stack({f"h{h}": ht.ols(f"I(lag(p, {-h}) - lag(p)) ~ {right}", data, lags=19) for h in months})
projections = ht.derive(horizons, {"month": "h*.fdd"})

table = ht.coefficient_table(
    [dynamic, *cumulative, projections],
    keep=[f"month[{h}]" for h in months],
    groups={"Dynamic": ["(1)"], "Cumulative": ["(2)", "(3)", "(4)"], "Local projection": ["(5)"]},
    stats=["nobs"],
    labels={"month": "Months after the frost", "season": "Calendar month", "diff(p)": "Price change"},
    digits=2,
    stars=False,
    caption="The effect of a freezing degree day on the price of orange juice, in per cent",
    notes="Data: Stock and Watson (2007).",
)
figure = cumulative[0].plot(label="Distributed lag")
projections.plot(figure, label="Local projections", labels={"month": "Months after the frost"})
paper = ht.report(
    table, {"The response of the price to a freezing degree day, in per cent.": figure}, methods=False
)
print(paper)
for suffix in ("tex", "html", "docx"):
    paper.save(f"juice.{suffix}")
