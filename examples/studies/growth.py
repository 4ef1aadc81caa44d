"""The augmented Solow model of Mankiw, Romer and Weil (1992), Table II: a restriction, and implied shares."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "growth.csv")
data = data.eval("s = invest / 100").eval("ngd = popgrowth / 100 + 0.05").eval("h = school / 100")
samples = {"Non-oil": "oil == 'no'", "Intermediate": "inter == 'yes'", "OECD": "oecd == 'yes'"}
fits = [ht.ols("log(gdp85) ~ log(s) + log(ngd) + log(h)", data.query(rows)) for rows in samples.values()]
restricted = [ht.test(fit, "b_s + b_ngd + b_h = 0") for fit in fits]

labels = {"log(gdp85)": "Log GDP per working-age person in 1985", "Intercept": "Constant"}
labels |= {"log(s)": "ln(I/GDP)", "log(ngd)": "ln(n + g + δ)", "log(h)": "ln(SCHOOL)"}
table = ht.coefficient_table(
    [*fits, *restricted],
    estimates={"Implied α": "b_s / (1 + b_s + b_h)", "Implied β": "b_h / (1 + b_s + b_h)"},
    headers=[*samples, *samples],
    groups={"Unrestricted": ["(1)", "(2)", "(3)"], "Restricted": ["(4)", "(5)", "(6)"]},
    stats=["adj_r2", "rmse", "nobs"],
    labels=labels,
    digits=2,
    stars=False,
    caption="Estimation of the augmented Solow model",
    notes="g + δ is 0.05. Data: Mankiw, Romer and Weil (1992).",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"growth.{suffix}")
