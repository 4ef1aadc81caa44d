"""The size and power of three tests of many signs. It writes docs/accuracy/many-signs.csv.

The estimates are normal, with unit variances and one correlation. All draws are tested at once, and the
first few of each design go through `test` too, to check that the verdicts are the package's.
"""

import numpy as np
from pages import save
from scipy import special, stats

import hyptest as ht
from hyptest.numerics.batch_projection import BatchDistances

DRAWS, CHECKED, SEED, ALPHA = 20_000, 5, 2023, 0.05
SLACK = 5.0
# A projection this close to zero binds.
BINDS = 1e-7

# What is true, the means in standard errors, their correlation, and the variance's degrees of freedom.
DESIGNS = [
    ("All bind", [0] * 3, 0.0, None),
    ("All bind", [0] * 3, -0.45, None),
    ("All bind", [0] * 20, 0.0, None),
    ("All bind", [0] * 20, 0.8, None),
    ("All bind, 10 degrees of freedom", [0] * 5, 0.5, 10),
    ("1 binds, the rest are slack by 1", [0] + [1] * 4, 0.5, None),
    ("1 binds, the rest are slack by 1, 10 degrees of freedom", [0] + [1] * 4, 0.5, 10),
    ("5 bind, the rest are slack by 5", [0] * 5 + [SLACK] * 15, 0.5, None),
    ("1 is violated by 3, the rest are slack by 5", [-3] + [SLACK] * 2, 0.0, None),
    ("1 is violated by 3, the rest are slack by 5", [-3] + [SLACK] * 19, 0.0, None),
    ("1 is violated by 3, the rest are slack by 5", [-3] + [SLACK] * 19, 0.5, None),
    ("1 is violated by 3, the rest bind", [-3] + [0] * 2, 0.0, None),
    ("1 is violated by 3, the rest bind", [-3] + [0] * 19, 0.0, None),
    ("1 is violated by 3, the rest bind", [-3] + [0] * 19, 0.5, None),
    ("All are violated by 1.5", [-1.5] * 3, 0.0, None),
    ("All are violated by 0.6", [-0.6] * 20, 0.0, None),
]


def result_of(estimate, covariance, df):
    names = [f"b{index}" for index in range(len(estimate))]
    fit = ht.estimates(dict(zip(names, estimate, strict=True)), covariance, df_resid=df)
    return ht.test(fit, [f"{name} >= 0" for name in names], alpha=ALPHA)


def cox_shi_pvalues(distances, projections, correlation, df):
    binds = projections < BINDS
    rank = np.maximum(binds.sum(axis=1), 1)
    pvalues = stats.chi2.sf(distances, rank) if df is None else stats.f.sf(distances / rank, rank, df)
    tau = np.where(binds, np.inf, projections).min(axis=1) / (1 - correlation)
    return np.where(rank == 1, pvalues / (2 * special.ndtr(tau)), pvalues)


def rejection_rates(means, correlation, df, rng):
    size = len(means)
    covariance = (1 - correlation) * np.eye(size) + correlation
    root = np.linalg.cholesky(covariance)
    ratios = means + rng.standard_normal((DRAWS, size)) @ root.T
    if df is not None:
        ratios /= np.sqrt(rng.chisquare(df, (DRAWS, 1)) / df)
    batch = BatchDistances.of(ratios, root, 0, np.eye(size))
    distances, projections = batch.to_set(), ratios + batch.steps_to_set @ root.T
    results = [result_of(ratio, covariance, df) for ratio in ratios[:CHECKED]]
    largest_t = results[0].each["upper"].iloc[0] - ratios[0, 0]
    verdicts = np.column_stack(
        [
            distances > results[0].critical_value,
            cox_shi_pvalues(distances, projections, correlation, df) <= ALPHA,
            -ratios.min(axis=1) > largest_t,
        ]
    )
    own = [[one.reject, one.cox_shi.reject, one.each["adjusted"].min() <= ALPHA] for one in results]
    np.testing.assert_array_equal(verdicts[:CHECKED], own)
    return verdicts.mean(axis=0)


def main():
    rng, rows = np.random.default_rng(SEED), []
    for truth, means, correlation, df in DESIGNS:
        rates = rejection_rates(np.array(means, dtype=float), correlation, df, rng)
        design = {"truth": truth, "inequalities": len(means), "correlation": correlation, "draws": DRAWS}
        rows.append(design | dict(zip(("wolak", "cox_shi", "max_t"), rates.round(3), strict=True)))
    save("many-signs", rows, ["truth"])


if __name__ == "__main__":
    main()
