"""The analysis of Wolak (1989, section 6) on other data, laid out as his tables 1 to 3.

His electricity data are not published, so this fits his kind of model, double-log demand with
AR(1) errors, to US gasoline data. Cars complement gasoline, so like its own price, their prices
should not raise demand; income should not lower it. The numbers are therefore not his.

Usage: python wolak.py [folder for wolak.tex and wolak.html]
"""

import sys
from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent / "data" / "gasoline.csv")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

formula = "log(gas / population) ~ log(price) + log(income) + log(newcar) + log(usedcar)"
theory = "b_price <= 0, b_income >= 0, b_newcar <= 0, b_usedcar <= 0"
fit = ht.gls(formula, data, errors="ar1")
result = ht.test(fit, theory)

tables = [
    ht.coefficient_table(
        {"Unconstrained": fit, "Constrained": result},
        stars=False,
        caption="Unconstrained and constrained model",
    ),
    ht.test_table(
        {"AR(1) errors": fit},
        {"Signs": theory},
        tests=["wald", "lr", "kt"],
        power=False,
        stars=False,
        caption="Test statistics",
    ),
    ht.weights_table(result),
]
print(*tables, sep="\n\n")

print(f"\n{result.two_step}")

report = ht.report(*tables, result, title="Testing the signs of a demand function")
report.save(folder / "wolak.tex")
report.save(folder / "wolak.html")
