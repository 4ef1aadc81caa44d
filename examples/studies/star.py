"""An experiment in 12 schools: ordered arms, equivalence, and four outcomes at once."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "star.csv")
outcomes = {"readk": "Reading", "mathk": "Math", "read1": "Reading", "math1": "Math"}
data["arm"] = pd.Categorical(data["arm"], ["regular", "aide", "small"], ordered=True)

# CR2 and the bootstrap keep the tests near their level with few clusters.
fits = {y: ht.ols(f"{y} ~ arm | school", data, cov="CR2", cluster="school") for y in outcomes}
family = ht.test(ht.stack(fits), [f"{y}.arm[small] == 0" for y in outcomes], bootstrap=999)

table = ht.coefficient_table(
    fits,
    tests={
        "Regular ≤ aide ≤ small": "increasing(arm)",
        "Aide is within 10 points of regular (equivalence)": "-10 <= arm[aide] <= 10",
    },
    rows={"Small class, adjusted p-value": family.each["adjusted"]},
    groups={"Kindergarten": ["readk", "mathk"], "First grade": ["read1", "math1"]},
    stats="nobs",
    labels=outcomes | {"arm": "Class type", "school": "School"},
    caption="Effects of kindergarten class type on test scores in 12 schools of Project STAR",
    notes="Adjusted p-values allow for four outcomes (step-down bootstrap); stars do not.",
)
print(table)
for suffix in ("tex", "html", "docx"):
    table.save(f"star.{suffix}")
