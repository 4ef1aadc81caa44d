"""An event study: did castle-doctrine laws raise homicide, and what if trends were not parallel?"""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "castle.csv")
fit = ht.ols("log(homicide) ~ C(rel, Treatment(-1)) | state + year", data, cov="CR2", cluster="state")

# No later step in the bias is over M times the largest earlier step, as in Rambachan and Roth (2023).
relative = "bias := unknown(rel[0:]); abs(diff([0, bias])) <= M * max(abs(diff(rel[:-1])))"
robust = {m: ht.bounds(fit, "mean(rel[0:] - bias)", relative, over={"M": m}) for m in (0.5, 1)}

labels = {
    "log(homicide)": "Log homicide rate",
    "rel": "Years since the law",
    "state": "State",
    "year": "Year",
}
table = ht.coefficient_table(
    fit,
    estimates={"Average effect, years 0 to 4": "mean(rel[0:4])"},
    tests={"No pre-trend in years −5 to −2": "rel[:-2] == 0"},
    test_rows="pvalue",
    rows={f"Bounds on the average effect, M = {m}": found for m, found in robust.items()},
    stats=["nobs"],
    caption="Castle-doctrine laws and homicide in US states, 2000–2010",
    notes="The bounds let the gap in trends move each year by up to M times its largest earlier move. "
    "Years −5 and 4 include all earlier and later years. Data: Cheng and Hoekstra (2013).",
)
figure = {"Effects on the log homicide rate, with 95% intervals.": fit.plot(labels=labels)}
paper = ht.report(table, figure, labels=labels, methods=False)
print(paper)
for suffix in ("tex", "html", "docx"):
    paper.save(f"castle.{suffix}")
