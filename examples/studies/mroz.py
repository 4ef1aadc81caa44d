"""Married women's work: an inverted U in experience, marginal effects, and two groups compared."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "mroz.csv")
formula = "participation ~ education + experience + I(experience^2) + age + youngkids"
samples = {"All": data, "No child 6–18": data.query("oldkids == 0"), "Child 6–18": data.query("oldkids > 0")}
everyone, without, having = (ht.glm(formula, rows, family="probit") for rows in samples.values())
equal = ht.test(ht.stack({"without": without, "having": having}), "without.* == having.*")

# The slope is positive at the least experience in the data, and negative at the most.
inverted_u = "experience >= 0, experience + 2 * 45 * I(experience^2) <= 0"

labels = {"participation": "In the labor force", "education": "Years of schooling", "age": "Age"}
labels |= {"experience": "Experience", "youngkids": "Children under 6"}
table = ht.coefficient_table(
    [everyone, ht.margins(everyone), ht.margins(without), ht.margins(having)],
    drop="Intercept",
    tests={"Inverted U in experience, over 0 to 45 years": inverted_u},
    rows={
        "Equal probit coefficients in (3) and (4), p-value": [None, None, None, equal],
        "Sample": ["All", *samples],
    },
    groups={"Coefficients": ["(1)"], "Average marginal effects": ["(2)", "(3)", "(4)"]},
    stats="nobs",
    labels=labels,
    caption="Probit estimates of the labor force participation of married women, 1975",
    notes="Data: Mroz (1987).",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"mroz.{suffix}")
