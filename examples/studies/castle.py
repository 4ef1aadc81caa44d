"""An event study: did castle-doctrine laws raise homicide?"""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "castle.csv")
fit = ht.ols("log(homicide) ~ C(rel, Treatment(-1)) | state + year", data, cov="CR2", cluster="state")
no_trend, grows = "rel[:-2] == 0", "increasing(rel[-1:])"

# A linear trend puts years -5 to -2 at 4, 3, 2 and 1 slopes from year -1, so the last entry is the slope.
slope = ht.test(fit, no_trend).power.at(0.8, direction=[4, 3, 2, 1]).iloc[-1]

labels = {"log(homicide)": "Log homicide rate", "rel": "Years since the law"}
labels |= {"state": "State", "year": "Year"}
table = ht.coefficient_table(
    fit,
    estimates={"Average effect, years 0 to 4": "mean(rel[0:4])"},
    tests={
        "Hypothesis: the effect never falls from year −1 on": grows,
        "Hypothesis: no pre-trend in years −5 to −2": no_trend,
    },
    rows={"Pre-trend per year that the test detects with 80% power": [slope]},
    stats=["nobs", "clusters"],
    labels=labels,
    caption="Castle-doctrine laws and homicide in US states, 2000–2010",
    notes="Years −5 and 4 include all earlier and later years. Data: Cheng and Hoekstra (2013).",
)
figure = fit.plot(restricted=ht.test(fit, [no_trend, grows]), labels=labels)
caption = "Effects on log homicide. Restricted: no pre-trend, and a growing effect."
paper = ht.report(table, {caption: figure}, methods=False)
print(paper)
for suffix in ("tex", "html", "docx"):
    paper.save(f"castle.{suffix}")
