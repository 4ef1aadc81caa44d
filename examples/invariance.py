"""Dagenais and Dufour (1991), tables I and II and figure 1, on data simulated to their design.

The same hypothesis on the same data gets different answers from some tests, once the
regressors are measured in other units or the hypothesis is written another way.
Usage: python invariance.py [folder for the reports]
"""

import sys
from pathlib import Path

import pandas as pd

import hyptest as ht

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
data = pd.read_csv(Path(__file__).parent / "data" / "boxcox_x1.csv")

fit = ht.nls(
    "y ~ gamma + beta1*boxcox(x1, lam) + beta2*boxcox(x2, lam)",
    data,
    start={"gamma": 10, "beta1": 1, "beta2": 1, "lam": -1},
)
result = ht.test(fit, "beta2 == 0")
units = ht.invariance(fit, "beta2 == 0", rescale=["x1", "x2"], by=[1, 3, 10])
wordings = ht.invariance(fit, ["beta2 - 1 == 0", "beta2^3 - 1 == 0", "beta2^5 - 1 == 0"])
logs = ht.invariance(fit, "beta2 == 1", reparameterise={"log_b": "log(beta2)"}, restated="log_b == 0")
print(fit, result, ht.c_alpha(fit, "beta2 == 0"), units, wordings, logs, sep="\n\n")

# Rows 4 to 7 of table I: C(alpha) is invariant unless the intercept is held too.
rows = {}
for held in ("lam", "lam beta1", "lam beta1 sigma2", "lam beta1 sigma2 gamma"):
    table = ht.invariance(fit, "beta2 == 0", rescale=["x1", "x2"], hold=held.split()).units
    rows[held] = table.loc[("c_alpha", "opg")]
print("\nC(alpha) with the outer product, by the parameters held and the factor on x1 and x2\n")
print(pd.DataFrame(rows).T.infer_objects().round(3))

document = ht.report(fit, result, units, wordings, title="Which tests depend on units and wording")
document.save(folder / "invariance.tex")
document.save(folder / "invariance.html")
