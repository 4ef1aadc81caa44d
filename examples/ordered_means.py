"""Did firms' mean rate of investment rise from each five-year period to the next?

The rate is investment over market value, for Grunfeld's 11 US firms in 1935-1954.

Usage: python ordered_means.py [folder for ordered_means.tex and ordered_means.html]
"""

import sys
from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent / "data" / "grunfeld.csv")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

data["period"] = data["year"] // 5 * 5
# With no intercept, each coefficient is a period's mean. A firm's years are not independent.
fit = ht.ols("I(100 * invest / value) ~ 0 + C(period)", data, cluster="firm")
rising = ht.test(fit, "C(period)[1935] <= C(period)[1940] <= C(period)[1945] <= C(period)[1950]")
print(rising)

labels = {f"C(period)[{year}]": f"{year}-{year + 4}" for year in range(1935, 1955, 5)}
labels["I(100 * invest / value)"] = "investment as a percentage of market value"
report = ht.report(fit, rising, title="Ordered means: investment by period", labels=labels)
report.save(folder / "ordered_means.tex")
report.save(folder / "ordered_means.html")
