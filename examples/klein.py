"""Klein's (1950) model I of the US economy, 1921-1941, by three-stage least squares.

Tests inequalities within and across the equations, by the method of Wolak (1989, section 7). The data and
the hypotheses are not from his paper. With 21 years the instruments are weak. Within one equation the
Anderson-Rubin test allows for that. Across equations hyptest shows the statistics, but draws no conclusion.

Usage: python klein.py [folder for the reports]
"""

import sys
from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent / "data" / "klein.csv")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")

fit = ht.system(
    {
        "consumption": "consump ~ corpProf + corpProfLag + wages",
        "investment": "invest ~ corpProf + corpProfLag + capitalLag",
        "labour": "privWage ~ gnp + gnpLag + trend",
    },
    data,
    instruments="govExp + taxes + govWage + trend + capitalLag + corpProfLag + gnpLag",
)

# More of a dollar of profits is invested than consumed, both this year and the next.
profits = ht.test(
    fit,
    """
    investment.corpProf >= consumption.corpProf >= 0
    investment.corpProfLag >= consumption.corpProfLag >= 0
    """,
)

# Less of a dollar is consumed when it comes as profits than when it comes as wages.
thrift = ht.test(fit, "consumption.corpProf + consumption.corpProfLag <= consumption.wages <= 1")

table = ht.coefficient_table({"3SLS": fit, "Restricted": profits}, caption="Klein's model I")
print(fit, profits, thrift, sep="\n\n")

labels = {
    "consump": "Consumption",
    "invest": "Investment",
    "privWage": "Private wages",
    "corpProf": "Profits",
    "corpProfLag": "Lagged profits",
    "wages": "Wages",
    "capitalLag": "Lagged capital",
    "gnp": "Output",
    "gnpLag": "Lagged output",
    "trend": "Trend",
}
report = ht.report(table, profits, thrift, title="Klein's model I", labels=labels)
folder.mkdir(parents=True, exist_ok=True)
report.save(folder / "klein.tex")
report.save(folder / "klein.html")
