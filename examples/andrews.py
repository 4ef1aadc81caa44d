"""What two published failures to reject were worth: Andrews (1989), section 4, from printed figures alone."""

import sys
from pathlib import Path

import numpy as np

import hyptest as ht

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")


def correlation(value):
    return 2 / np.pi * np.arctan(value)


# Lillard and Aigner (1984) estimate tan(rho * pi / 2) for two correlations, and take both to be zero.
# Inverse power needs only a standard error, so the estimate here is a placeholder. (Andrews prints 0.73
# for the last figure, which is 0.723.)
tables = []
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

report = ht.report(*tables, barro, title="Inverse power of two published tests")
report.save(folder / "andrews.html")
report.save(folder / "andrews.tex")
