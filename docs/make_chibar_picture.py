"""Make docs/chibar.png, which shows why a test of two signs has a chi-bar-square distribution.

python docs/make_chibar_picture.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

EDGE = 3
# For each quadrant: its signs, its colour, its label, and an estimate that lies in it.
QUADRANTS = [
    ((1, 1), "#d5ecd4", "H0: no wrong sign\nThe statistic is 0", (1.3, 1.0)),
    ((-1, 1), "#fdf0d5", "One wrong sign\nChi-square, 1 df", (-1.7, 1.2)),
    ((1, -1), "#fdf0d5", "One wrong sign\nChi-square, 1 df", (1.6, -1.3)),
    ((-1, -1), "#f8d7cf", "Two wrong signs\nChi-square, 2 df", (-1.5, -1.0)),
]

figure, axes = plt.subplots(figsize=(5, 5), layout="constrained")
for (across, up), colour, label, estimate in QUADRANTS:
    axes.fill_between([0, across * EDGE], 0, up * EDGE, color=colour, linewidth=0)
    axes.text(across * EDGE / 2, up * 2.3, f"{label}\nProbability 1/4", ha="center", va="center")
    axes.plot(*estimate, "o", color="black")
    nearest = np.maximum(estimate, 0)
    if min(estimate) < 0:
        axes.annotate("", nearest, estimate, arrowprops={"arrowstyle": "-|>", "color": "black"})
axes.plot([0, 0, EDGE], [EDGE, 0, 0], color="#2c7a36", linewidth=2)
axes.set(xlim=(-EDGE, EDGE), ylim=(-EDGE, EDGE), aspect="equal")
axes.set(xlabel="Estimate of a, in standard errors", ylabel="Estimate of b, in standard errors")
figure.savefig(Path(__file__).resolve().parent / "chibar.png", dpi=110)
