"""The analysis of Dagenais and Dufour (1991), tables I and II and figures 1A and 1B, on other data.

The paper does not print its sample. This one is simulated to its design, so the pattern is theirs and the
numbers are not.

The same hypothesis on the same data gets different answers from some tests, once the
regressors are measured in other units or the hypothesis is written another way.
Usage: python invariance.py [folder for the reports and the figure]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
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
exponential = ht.invariance(fit, ["beta2 == 0", "exp(2*beta2) - 1 == 0"])
logs = ht.invariance(fit, "beta2 == 1", reparameterise={"log_b": "log(beta2)"}, restated="log_b == 0")
print(fit, result, units, wordings, exponential, logs, sep="\n\n")

# Rows 4 to 7 of table I: C(alpha) is invariant unless the intercept is held too.
NEYMAN = "lam beta1 sigma2 gamma"
studies = {
    held: ht.invariance(fit, "beta2 == 0", rescale=["x1", "x2"], hold=held.split())
    for held in ("lam", "lam beta1", "lam beta1 sigma2", NEYMAN)
}
rows = {held: study.units.loc[("c_alpha", "opg")] for held, study in studies.items()}
print("\nC(alpha) with the outer product, by the parameters held and the factor on x1 and x2\n")
print(pd.DataFrame(rows).T.infer_objects().round(3))

# The paper draws one line of each panel: LM with the Hessian, and C(alpha) with the outer product.
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
units.plot(left, tests=["lm"]).set_title("1A. Rao's LM test")
studies[NEYMAN].plot(right, tests=["c_alpha"]).set_title("1B. Neyman's C(α) test")
figure.savefig(folder / "invariance.png")

document = ht.report(
    fit, result, units, wordings, exponential, title="Which tests depend on units and wording"
)
document.save(folder / "invariance.tex")
document.save(folder / "invariance.html")
