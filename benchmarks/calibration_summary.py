"""The figure and the short table that lead docs/calibration.md."""

from matplotlib.figure import Figure
from pages import DOCS, table

DESCRIPTIONS = {
    "ols": "Least squares, 25 rows",
    "nls": "Nonlinear least squares, 40 rows",
    "ols-hc1": "HC1, 40 rows",
    "ols-skewed": "HC1, a skewed regressor, 50 rows",
    "ols-hac": "HAC, 50 rows",
    "ols-panel-hac": "Driscoll-Kraay, 25 periods",
    "ols-cluster": "15 clusters",
    "ols-unequal": "14 unequal clusters",
    "ols-4-of-14": "4 of 14 unequal clusters treated",
    "ols-2-of-60": "2 of 60 clusters treated",
    "ols-3-of-15": "3 of 15 clusters treated, with more variance",
    "ols-skewed-cluster": "15 clusters, a skewed regressor",
    "ols-two-way": "Two-way, 15 by 12 clusters",
    "iv-cluster": "2SLS, 15 clusters",
    "iv-3-of-50": "2SLS, an instrument in 3 of 50 clusters",
    "iv-pairs": "2SLS, HC0, two rows for each effect",
    "logit-6-of-12": "Logit, 6 of 12 clusters treated",
    "logit-3-of-50": "Logit, 3 of 50 clusters treated",
    "poisson-cluster": "Poisson, 15 clusters",
    "poisson-3-of-50": "Poisson, 3 of 50 clusters treated",
    "margins-logit": "A logit's margins, 15 clusters",
    "margins-3-of-50": "Margins, 3 of 50 clusters treated",
    "derive-3-of-50": "Derived, 3 of 50 clusters treated",
    "stack-32": "A stack, 10 equalities, 32 clusters",
    "stack-3-of-50": "A stack, 3 of 50 clusters treated",
}
COLOURS = {"default": "#d55e00", "small_sample": "#0072b2"}
LEGEND = {"default": "r.pvalue", "small_sample": "r.small_sample"}


def draw(sizes):
    """`sizes[design][test]` has a rejection rate for each kind of hypothesis."""
    figure = Figure(figsize=(7.5, 7.5), layout="constrained")
    ax = figure.subplots()
    for offset, (test, colour) in zip((-0.16, 0.16), COLOURS.items(), strict=True):
        points = [(100 * rate, row + offset) for row, own in enumerate(sizes.values()) for rate in own[test]]
        ax.scatter(
            *zip(*points, strict=True), s=16, color=colour, alpha=0.7, linewidths=0, label=LEGEND[test]
        )
    ax.axvline(5, color="black", linewidth=0.8)
    ax.set_yticks(range(len(sizes)), [DESCRIPTIONS[design] for design in sizes])
    ax.set_xlim(left=0)
    ax.invert_yaxis()
    ax.set_xlabel("Per cent of true nulls rejected at the 5% level")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper right")
    figure.savefig(DOCS / "calibration.png", dpi=110)


def size_and_power(sizes, powers):
    rows = [
        [
            DESCRIPTIONS[design],
            *(f"{100 * min(own[test]):.1f} to {100 * max(own[test]):.1f}" for test in COLOURS),
            *(f"{100 * powers[design][test]:.0f}" for test in COLOURS),
        ]
        for design, own in sizes.items()
    ]
    return table(
        ["Design", "Size, default", "Size, `small_sample`", "Power, default", "Power, `small_sample`"], rows
    )
