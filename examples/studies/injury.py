"""Differences in differences, in two panels: did higher benefits keep injured workers at home for longer?"""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "injury.csv")
basic = "afchnge * highearn"
personal = f"{basic} + male + married + log(age)"
full = f"{personal} + hosp + C(indust) + C(injtype)"
states = {"Panel A: Kentucky": data.query("state == 'KY'"), "Panel B: Michigan": data.query("state == 'MI'")}

fits = {
    title: [ht.ols(f"log(durat) ~ {terms}", claims, cov="HC1") for terms in (basic, personal, full)]
    + [ht.glm(f"durat ~ {full}", claims, family="poisson", cov="HC1")]
    for title, claims in states.items()
}
pairs = [ht.stack({"KY": ky, "MI": mi}) for ky, mi in zip(*fits.values(), strict=True)]
rows = {
    "Same effect in both states, p-value": [
        ht.test(p, "KY.afchnge:highearn = MI.afchnge:highearn") for p in pairs
    ],
    "Sex, marital status and age": [False, True, True, True],
    "Hospital stay": [False, False, True, True],
}
labels = {
    "afchnge": "After increase",
    "highearn": "High earner",
    "indust": "Industry",
    "injtype": "Injury type",
}
labels |= {"log(durat)": "Log weeks", "durat": "Weeks"}
table = ht.stack_tables(
    {
        title: ht.coefficient_table(own, keep="afchnge:highearn", rows=rows, stats="nobs", labels=labels)
        for title, own in fits.items()
    },
    caption="Benefit increases and time out of work",
    notes="All columns control for the period and for high earnings. Data: Meyer, Viscusi and Durbin (1995).",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"injury.{suffix}")
