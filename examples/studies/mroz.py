"""Married women's work: an inverted U in experience, marginal effects, and two groups compared."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "mroz.csv")
formula = "participation ~ education + experience + I(experience^2) + age + youngkids"
samples = {"All": data, "Without": data[data["oldkids"] == 0], "With": data[data["oldkids"] > 0]}
fits = {name: ht.glm(formula, rows, family="probit", cov="HC0") for name, rows in samples.items()}
groups = ht.stack({"a": fits["Without"], "b": fits["With"]})

labels = {"participation": "In the labor force", "education": "Years of schooling", "age": "Age"}
labels |= {"experience": "Experience", "youngkids": "Children under 6"}
probit = ht.coefficient_table(
    fits,
    estimates={"Experience at the peak": "-experience / (2 * I(experience^2))"},
    tests={"Inverted U: rising at 0 years, falling at 38": "experience >= 0, experience + 2 * 38 * I(experience^2) <= 0"},
    rows={"Equal coefficients in both groups, p-value": [None, None, ht.test(groups, "a.* == b.*").pvalue]},
    groups={"Children aged 6 to 18": ["Without", "With"]},
    stats=["nobs"],
    labels=labels,
    caption="Labor force participation of married women, 1975: probit coefficients",
)
effects = ht.coefficient_table(
    {name: ht.margins(fit) for name, fit in fits.items()},
    groups={"Children aged 6 to 18": ["Without", "With"]},
    labels=labels,
    caption="Average marginal effects on the probability of participation",
)
paper = ht.report(probit, effects, methods=False)
print(paper)
for suffix in ("tex", "html", "docx"):
    paper.save(f"mroz.{suffix}")
