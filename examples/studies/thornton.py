"""An experiment in Malawi: balance, the effect of incentives, and what a null result can hide."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "thornton.csv")
labels = {"got": "Learned HIV result", "any": "Any incentive", "tinc": "Amount ($)", "age": "Age"}
labels |= {"hiv": "HIV positive", "distvct": "Distance (km)", "any[0]": "No incentive", "any[1]": "Incentive"}

balance = ht.summary_table(
    data, ["age", "hiv", "distvct"], by="any", cluster="village", caption="Balance at baseline"
)

amount = "any + tinc + I(tinc^2)"
terms = ["any", "any + tinc", amount, f"{amount} + distvct + I(distvct^2)"]
effects = ht.coefficient_table(
    [ht.ols(f"got ~ {x} + hiv + age + I(age^2)", data, cluster="village") for x in terms],
    drop=["Intercept", "*age*"],
    order=["any", "*tinc*", "*distvct*"],
    tests={"No effect of HIV status": "hiv = 0"},
    test_rows="pvalue",
    power=0.8,
    stats=["mean", "r2", "nobs"],
    digits=3,
    caption="Monetary incentives, distance, and learning the result of an HIV test",
    notes="All columns control for age and its square. Data: Thornton (2008).",
)
paper = ht.report(balance, effects, labels=labels, methods=False)
print(paper)
for suffix in ("tex", "html", "docx"):
    paper.save(f"thornton.{suffix}")
