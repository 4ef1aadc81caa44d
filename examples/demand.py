"""Does the demand for gasoline fall with its price and rise with income?

Usage: python demand.py [folder for demand.tex and demand.html]
"""

import sys
from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent / "data" / "gasoline.csv")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

fit = ht.ols("log(gas / population) ~ log(price) + log(income) + log(newcar) + log(usedcar)", data)
signs = ht.test(fit, "b_price <= 0, b_income >= 0")
print(fit, signs, sep="\n\n")

report = ht.report(fit, signs, title="US gasoline demand, 1960-1995")
report.save(folder / "demand.tex")
report.save(folder / "demand.html")
print(f"\nWrote demand.tex and demand.html in {folder.resolve()}")
