"""Does the demand for gasoline fall with its price and rise with income? Is its income elasticity one?

Usage: python demand.py [folder for demand.tex and demand.html]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent / "data" / "gasoline.csv")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

# These series trend, and a regression in levels has errors so persistent that its p-values mislead. So we use
# yearly growth rates, whose slopes are still elasticities, with AR(1) errors for the autocorrelation left.
growth = np.log(data.assign(gas=data.gas / data.population)).diff().dropna()
fit = ht.gls("gas ~ price + income", growth, errors="ar1")

signs = ht.test(fit, "b_price <= 0, b_income >= 0")
unit_elasticity = ht.test(fit, "beta2^3 - 1 == 0")  # beta2 is the second slope, that of income.
print(fit, signs, unit_elasticity, sep="\n\n")

tests = {"Signs": signs, "Unit income elasticity": unit_elasticity}
report = ht.report(fit, tests, title="US gasoline demand, 1961-1995")
report.save(folder / "demand.tex")
report.save(folder / "demand.html")
print(f"\nWrote demand.tex and demand.html in {folder.resolve()}")
