"""What three published failures to reject were worth: Andrews (1989), sections 1 and 4.

The inputs are figures that he prints, so no data are needed.
Usage: python andrews.py [folder for the reports]
"""

import sys
from pathlib import Path

import numpy as np

import hyptest as ht

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)


def correlation(value):
    return 2 / np.pi * np.arctan(value)


# Ashenfelter and Johnson (1972) find no significant effect of unions on wages. Inverse power needs only a
# standard error, so every estimate in this script is a placeholder. Andrews prints no standard error here:
# 0.26 is his 0.51 divided by 1.96, so only the second figure is a check. He gives the wage differentials as
# 65% and 156%; those below are exp(coefficient) - 1.
unions = ht.inverse_power(ht.estimates({"union": 0.0}, [[0.26**2]]), "union == 0")
low, high = (unions.at(p).item() for p in (0.5, 0.95))
print(f"Ashenfelter and Johnson: the test rules out an effect above {high:.2f}, and is weak below {low:.2f}.")
print(f"Those are union wage differentials of {np.expm1(high):.0%} and {np.expm1(low):.0%}.\n")
caption = "Ashenfelter and Johnson (1972): the union coefficients that the test detects"
tables = [unions.table({"Either sign": [1]}, digits=2, caption=caption)]

# Lillard and Aigner (1984) estimate tan(rho * pi / 2) for two correlations, and take both to be zero.
# (Andrews prints 0.73 for the last figure, which is 0.723.)
for name, std_error in {"rho_k": 0.4635, "rho_r": 0.5966}.items():
    power = ht.inverse_power(ht.estimates({name: 0.0}, [[std_error**2]]), f"{name} == 0")
    low, high = (power.at(p, transform=correlation).item() for p in (0.5, 0.95))
    print(f"Lillard and Aigner: the test rules out |{name}| above {high:.2f}, and is weak below {low:.2f}.")
    caption = f"Lillard and Aigner (1984): the correlations {name} that the test detects"
    tables.append(power.table({"Either sign": [1]}, transform=correlation, digits=2, caption=caption))

# Barro (1978) tests that money growth and its three lags do not affect output. The inverse covariance
# is Andrews' table VI, and the estimated direction is read from his table VII.
inverse_covariance = [
    [9.93, 18.08, 23.94, 21.27],
    [18.08, 43.47, 60.60, 60.95],
    [23.94, 60.60, 93.36, 96.20],
    [21.27, 60.95, 96.20, 110.31],
]
money = ht.estimates(dict.fromkeys(["m0", "m1", "m2", "m3"], 0.0), np.linalg.inv(inverse_covariance))
power = ht.inverse_power(money, "(m0, m1, m2, m3) == 0")
directions = {
    "lowest": "lowest",
    "highest": "highest",
    "As estimated": [1.03, 0.29, -0.64, 0.32],
    "Hump-shaped lags": [2, 3, 2, 1],
    "Declining lags": [4, 3, 2, 1],
    "No lags": {"m0": 1},
}
barro = power.table(directions, digits=2, caption="Barro (1978): the effects of money that the test detects")
print(f"\n{barro}\n")

total = power.at(0.95, directions["Hump-shaped lags"]).sum()
print(f"With hump-shaped lags the test rules out a total effect above {total:.2f}.")
print("Barro puts that of unanticipated money at 2.4. With no assumption on the lags, much less follows:\n")
print(power.rules_out(1.0))

report = ht.report(*tables, barro, title="Inverse power of three published tests")
report.save(folder / "andrews.html")
report.save(folder / "andrews.tex")
