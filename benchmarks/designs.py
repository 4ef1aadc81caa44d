"""The data, models and hypotheses of the calibration study.

Every model has coefficients a, b, c and d, all equal to 0.5. That is the least favourable point of every
hypothesis, so one fit serves them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import hyptest as ht

HYPOTHESES = {
    "equalities": "{a} = 0.5, {b} = {c}",
    "inequalities": "{a} >= 0.5, {b} >= 0.5, {c} <= 0.5",
    "mixture": "{a} = 0.5, {b} >= 0.5, {c} >= 0.5",
    "dependent": "({a}, {b}) >= ({c}, {d})",
    "range": "0.5 <= {a} <= 50",
    "nonlinear equality": "{a} / (1 - {b}) = 1",
    "nonlinear inequality": "{a}^3 >= 0.125, {c} >= 0.5",
}
# These need a search along a curve, which takes too long to repeat for every model.
CURVED = {"nonlinear equality": "{a} * {b} = 0.25", "nonlinear inequality": "{a} * {b} >= 0.25, {c} >= 0.5"}
FORMULA = "y ~ a + b + c + d"
ROWS_PER_CLUSTER = 4
PANEL_UNITS = 12
# Fourteen clusters, of 2 to 36 rows.
UNEQUAL = np.round(2 * 1.25 ** np.arange(14)).astype(int)


@dataclass(frozen=True)
class Design:
    fit: Callable[[np.random.Generator, int], ht.Fit]
    small: int
    large: int
    names: tuple[str, ...] = ("a", "b", "c", "d")
    curved: bool = False
    slow: bool = False
    """It gets half of the replications."""
    miss: float | None = None
    """For the study of `small_sample`: its power is against a null that puts a this far from the truth."""
    kinds: tuple[str, ...] = tuple(HYPOTHESES)
    equalities: str = HYPOTHESES["equalities"]

    def hypothesis(self, kind):
        texts = HYPOTHESES | {"equalities": self.equalities} | (CURVED if self.curved else {})
        return texts[kind].format(**dict(zip("abcd", self.names, strict=True)))


def regressors(rng, n):
    """Four normal columns with correlation 0.2, and the index that they give."""
    x = rng.normal(size=(n, 4)) + 0.5 * rng.normal(size=(n, 1))
    return dict(zip("abcd", x.T, strict=True)), 0.5 * x.sum(axis=1)


def autoregressive(shocks, rho):
    """Stationary from the first row."""
    start = shocks[0] / np.sqrt(1 - rho**2)
    return signal.lfilter([1.0], [1.0, -rho], np.append(start, shocks[1:]))


def classical(rng, n):
    x, index = regressors(rng, n)
    return ht.ols(FORMULA, x | {"y": index + rng.normal(size=n)})


def heteroskedastic(rng, n):
    x, index = regressors(rng, n)
    return ht.ols(FORMULA, x | {"y": index + np.sqrt(0.5 + x["a"] ** 2) * rng.normal(size=n)}, cov="HC1")


def serially_correlated(rng, n):
    x = {name: autoregressive(column, 0.4) for name, column in regressors(rng, n)[0].items()}
    y = 0.5 * sum(x.values()) + autoregressive(rng.normal(size=n), 0.4)
    return ht.ols(FORMULA, x | {"y": y}, lags=round(n ** (1 / 3)))


def clustered_regressors(rng, n):
    groups = np.arange(n) // ROWS_PER_CLUSTER
    x = {name: column + rng.normal(size=n)[groups] for name, column in regressors(rng, n)[0].items()}
    return x | {"g": groups}, 0.5 * sum(x.values()), rng.normal(size=n)[groups]


def clustered(rng, n):
    x, index, effect = clustered_regressors(rng, n)
    return ht.ols(FORMULA, x | {"y": index + effect + rng.normal(size=n)}, cluster="g")


def skewed(rng, n):
    """The regressor a is lognormal, and the errors' variance grows with it."""
    x = regressors(rng, n)[0]
    x["a"] = np.exp(x["a"])
    y = 0.5 * sum(x.values()) + np.sqrt(0.5 + x["a"] ** 2) * rng.normal(size=n)
    return ht.ols(FORMULA, x | {"y": y}, cov="HC1")


def in_clusters(sizes, treated, rng, n):
    """If some clusters are treated, a marks them."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    x = {name: column + rng.normal(size=len(sizes))[groups] for name, column in regressors(rng, n)[0].items()}
    if treated:
        x["a"] = 1.0 * np.isin(groups, rng.choice(len(sizes), treated, replace=False))
    y = 0.5 * sum(x.values()) + rng.normal(size=len(sizes))[groups] + rng.normal(size=n)
    return ht.ols(FORMULA, x | {"y": y, "g": groups}, cluster="g")


def few_with_most_variance(is_skewed, rng, n):
    """In 15 clusters, a is lognormal or else marks three. The errors' variance grows with it."""
    x, _, effect = clustered_regressors(rng, n)
    x["a"] = np.exp(0.7 * x["a"]) if is_skewed else 1.0 * (x["g"] < 3)
    errors = np.sqrt(0.5 + x["a"] ** 2) * (effect + rng.normal(size=n))
    return ht.ols(FORMULA, x | {"y": 0.5 * sum(x[name] for name in "abcd") + errors}, cluster="g")


def two_way(rng, n):
    first, second = np.divmod(np.arange(n), PANEL_UNITS)

    def variable():
        return rng.normal(size=n)[first] + rng.normal(size=n)[second] + rng.normal(size=n)

    x = {name: variable() for name in "abcd"}
    data = x | {"y": 0.5 * sum(x.values()) + variable(), "g": first, "h": second}
    return ht.ols(FORMULA, data, cluster=["g", "h"])


def panel_with_common_shocks(rng, n):
    periods, units = np.divmod(np.arange(n), PANEL_UNITS)

    def variable():
        return autoregressive(rng.normal(size=n // PANEL_UNITS), 0.5)[periods] + rng.normal(size=n)

    x = {name: variable() for name in "abcd"}
    data = x | {"y": 0.5 * sum(x.values()) + variable(), "i": units, "t": periods}
    return ht.ols(f"{FORMULA} | i", data, cov="HAC", unit="i", time="t")


def known_covariance(rng, n):
    x, index = regressors(rng, n)
    variances = 0.5 + x["a"] ** 2
    return ht.gls(FORMULA, x | {"y": index + np.sqrt(variances) * rng.normal(size=n)}, sigma=variances)


def ar1(rng, n):
    x, index = regressors(rng, n)
    return ht.gls(FORMULA, x | {"y": index + autoregressive(rng.normal(size=n), 0.6)}, errors="ar1")


def endogenous(rng, n):
    """Regressors of which a is correlated with the error, and two instruments for it."""
    x, _ = regressors(rng, n)
    z1, z2, error = rng.normal(size=(3, n))
    return x | {"a": z1 + z2 + 0.5 * (x["a"] + error), "z1": z1, "z2": z2}, error


def two_stage(rng, n):
    x, error = endogenous(rng, n)
    y = 0.5 * sum(x[name] for name in "abcd") + error
    return ht.iv("y ~ b + c + d + [a ~ z1 + z2]", x | {"y": y})


def two_equations(x, error, rng, **options):
    second = 0.6 * error + 0.8 * rng.normal(size=len(error))
    responses = {"y1": 0.5 * (x["a"] + x["c"]) + error, "y2": 0.5 * (x["b"] + x["d"]) + second}
    return ht.system({"one": "y1 ~ a + c", "two": "y2 ~ b + d"}, x | responses, **options)


def seemingly_unrelated(rng, n):
    return two_equations(regressors(rng, n)[0], rng.normal(size=n), rng)


def three_stage(rng, n):
    return two_equations(*endogenous(rng, n), rng, instruments="b + c + d + z1 + z2")


def binary(family, probability, rng, n):
    x, index = regressors(rng, n)
    return ht.glm(FORMULA, x | {"y": 1.0 * (rng.random(n) < probability(index))}, family=family)


def poisson(rng, n):
    x, index = regressors(rng, n)
    return ht.glm(FORMULA, x | {"y": rng.poisson(np.exp(index))}, family="poisson")


def clustered_logit(rng, n):
    """A normal copula ties the outcomes of a cluster together, and each is still a logit."""
    x, index, effect = clustered_regressors(rng, n)
    uniform = special.ndtr((effect + rng.normal(size=n)) / np.sqrt(2))
    return ht.glm(FORMULA, x | {"y": 1.0 * (uniform < special.expit(index))}, family="logit", cluster="g")


def nonlinear_regression(rng, n):
    x1, x2, x3 = rng.normal(size=(3, n))
    y = 0.5 * (np.exp(0.5 * x1) + x2 + x3) + 0.3 * rng.normal(size=n)
    data = {"y": y, "x1": x1, "x2": x2, "x3": x3}
    return ht.nls("y ~ a * exp(d * x1) + b * x2 + c * x3", data, start=dict.fromkeys("abcd", 0.4))


def box_cox(rng, n):
    """The exponent is 0, so that every error gives a positive response."""
    x, index = regressors(rng, n)
    return ht.boxcox(FORMULA, x | {"y": np.exp(index + 0.5 * rng.normal(size=n))}, transform="y")


def exponential_loglike(params, data):
    index = data["x"] @ params.to_numpy()
    return -index - data["y"] * np.exp(-index)


def exponential_durations(rng, n):
    x, index = regressors(rng, n)
    data = {"x": pd.DataFrame(x).to_numpy(), "y": rng.exponential(np.exp(index))}
    return ht.mle(exponential_loglike, dict.fromkeys("abcd", 0.4), data)


def cluster_sample(clusters, treated, rng, n):
    """Regressors and two standard normal errors, all correlated within equal clusters.

    If some clusters are treated, a marks them.
    """
    groups = np.arange(n) // (n // clusters)

    def variable():
        return (rng.normal(size=clusters)[groups] + rng.normal(size=n)) / np.sqrt(2)

    x = {name: variable() for name in "abcd"}
    if treated:
        x["a"] = 1.0 * (groups < treated)
    return pd.DataFrame(x).assign(g=groups), variable(), variable()


def index_of(data):
    return 0.5 * data[list("abcd")].sum(axis=1)


def clustered_iv(clusters, treated, rng, n):
    """The instrument z is strong. If some clusters are treated, it marks them."""
    data, error, noise = cluster_sample(clusters, treated, rng, n)
    data = data.assign(z=data.a, a=(8 if treated else 2) * data.a + 0.6 * error + 0.8 * noise)
    return ht.iv("y ~ b + c + d + [a ~ z]", data.assign(y=index_of(data) + error), cluster="g")


def iv_in_pairs(rng, n):
    """Each absorbed effect has two observations, and HC0 makes no allowance for that."""
    x, error = endogenous(rng, n)
    data = pd.DataFrame(x).assign(pair=np.arange(n) // 2)
    data["y"] = index_of(data) + rng.normal(size=n)[data.pair] + error
    return ht.iv("y ~ b + c + d + [a ~ z1 + z2] | pair", data, cov="HC0")


def outcomes(family, data, error):
    """A normal copula ties the outcomes of a cluster together, and each still follows the model."""
    if family == "logit":
        return 1.0 * (special.ndtr(error) < special.expit(index_of(data)))
    return stats.poisson.ppf(special.ndtr(error), np.exp(index_of(data)))


def clustered_glm(family, clusters, treated, rng, n):
    data, error, _ = cluster_sample(clusters, treated, rng, n)
    return ht.glm(FORMULA, data.assign(y=outcomes(family, data, error)), family=family, cluster="g")


def logit_margins(rng, n):
    """The regressors are in units that make each true average marginal effect 0.5."""
    data, error, _ = cluster_sample(15, 0, rng, n)
    probability = special.expit(index_of(data))
    data["y"] = outcomes("logit", data, error)
    data[list("abcd")] *= np.mean(probability * (1 - probability))
    return ht.margins(ht.glm(FORMULA, data, family="logit", cluster="g"))


def least_squares_in(data, error):
    return ht.ols(FORMULA, data.assign(y=index_of(data) + error), cluster="g")


def margins_of_few_treated(rng, n):
    data, error, _ = cluster_sample(50, 3, rng, n)
    data["y"] = index_of(data) + data.a * (data.b - data.b.mean()) + error - data.a.mean() * data.b
    return ht.margins(ht.ols(f"{FORMULA} + a:b", data, cluster="g"))


def derived(rng, n):
    data, error, _ = cluster_sample(50, 3, rng, n)
    functions = {"a": "2 * a * b", "b": "b / (b + c)", "c": "c", "d": "d"}
    return ht.derive(least_squares_in(data, error), functions)


def stacked(clusters, treated, rng, n):
    """Least squares and a logit, on the same regressors and with correlated errors."""
    data, first, second = cluster_sample(clusters, treated, rng, n)
    binary_data = data.assign(z=outcomes("logit", data, (first + second) / np.sqrt(2)))
    logit = ht.glm("z ~ a + b + c + d", binary_data, family="logit", cluster="g")
    return ht.stack({"one": least_squares_in(data, first), "two": logit})


def weakly_instrumented(first_stage_f, count, rho, rng, n):
    """The errors of a and y have correlation 0.9. With autocorrelation `rho`, the covariance is HAC."""

    def variable():
        return autoregressive(rng.normal(size=n), rho) * np.sqrt(1 - rho**2)

    data = pd.DataFrame({name: variable() for name in ["b", "c", "d", *(f"z{j}" for j in range(count))]})
    z, error = data.filter(like="z"), variable()
    signal = np.sqrt((first_stage_f - 1) / n) * z.sum(axis=1)
    data["a"] = signal + data.b + 0.9 * error + np.sqrt(0.19) * variable()
    formula = f"y ~ b + c + d + [a ~ {' + '.join(z)}]"
    return ht.iv(formula, data.assign(y=index_of(data) + error), cov="HAC" if rho else "classical")


def estimates_alone(rng, n):
    fit = classical(rng, n)
    return ht.estimates(fit.params, fit.cov)


SYSTEM = ("one.a", "two.b", "one.c", "two.d")
DESIGNS = {
    "ols": Design(classical, 25, 1000, curved=True, miss=0.5),
    "ols-hc1": Design(heteroskedastic, 40, 3000, miss=0.7),
    "ols-hac": Design(serially_correlated, 50, 5000, miss=0.4),
    "ols-cluster": Design(clustered, 15 * ROWS_PER_CLUSTER, 1000 * ROWS_PER_CLUSTER, miss=0.5),
    "gls-known": Design(known_covariance, 25, 1000),
    "gls-ar1": Design(ar1, 30, 2000, slow=True),
    "iv": Design(two_stage, 40, 2000),
    "sur": Design(seemingly_unrelated, 30, 2000, SYSTEM),
    "3sls": Design(three_stage, 40, 2000, SYSTEM),
    "logit": Design(partial(binary, "logit", special.expit), 100, 2000),
    "probit": Design(partial(binary, "probit", special.ndtr), 100, 2000),
    "poisson": Design(poisson, 40, 1000),
    "logit-cluster": Design(clustered_logit, 30 * ROWS_PER_CLUSTER, 2000 * ROWS_PER_CLUSTER),
    "nls": Design(nonlinear_regression, 40, 1000, slow=True, miss=0.15),
    "boxcox": Design(box_cox, 40, 1000, slow=True),
    "mle": Design(exponential_durations, 50, 1000, slow=True),
}
# Only the study of `small_sample` runs these, so they have no large sample.
HARD_DESIGNS = {
    "ols-skewed": Design(skewed, 50, 0, miss=1.2),
    "ols-unequal": Design(partial(in_clusters, UNEQUAL, 0), int(UNEQUAL.sum()), 0, miss=0.5),
    "ols-4-of-14": Design(partial(in_clusters, UNEQUAL, 4), int(UNEQUAL.sum()), 0, miss=2.5),
    "ols-2-of-60": Design(partial(in_clusters, [ROWS_PER_CLUSTER] * 60, 2), 60 * ROWS_PER_CLUSTER, 0, miss=5),
    "ols-3-of-15": Design(partial(few_with_most_variance, False), 15 * ROWS_PER_CLUSTER, 0, miss=4),
    "ols-skewed-cluster": Design(partial(few_with_most_variance, True), 15 * ROWS_PER_CLUSTER, 0, miss=2),
    "ols-two-way": Design(two_way, 15 * PANEL_UNITS, 0, slow=True, miss=0.5),
    "ols-panel-hac": Design(panel_with_common_shocks, 25 * PANEL_UNITS, 0, slow=True, miss=0.4),
}
# The same for other fits than least squares. To save time they have fewer kinds of hypothesis.
other_fit = partial(Design, large=0, kinds=("equalities", "inequalities", "range"))
TEN_EQUALITIES = "one.Intercept = two.Intercept = 0, " + ", ".join(f"one.{x} = two.{x} = 0.5" for x in "abcd")
OTHER_FITS = {
    "iv-cluster": other_fit(partial(clustered_iv, 15, 0), 120, miss=0.3),
    "iv-3-of-50": other_fit(partial(clustered_iv, 50, 3), 300, miss=0.4),
    "iv-pairs": other_fit(iv_in_pairs, 120, miss=0.25),
    "logit-6-of-12": other_fit(partial(clustered_glm, "logit", 12, 6), 240, miss=2.5),
    "logit-3-of-50": other_fit(partial(clustered_glm, "logit", 50, 3), 1000, miss=4),
    "poisson-cluster": other_fit(partial(clustered_glm, "poisson", 15, 0), 120, miss=0.4),
    "poisson-3-of-50": other_fit(partial(clustered_glm, "poisson", 50, 3), 300, miss=2),
    "margins-logit": other_fit(logit_margins, 240, miss=0.8),
    "margins-3-of-50": other_fit(margins_of_few_treated, 300, miss=3),
    "derive-3-of-50": other_fit(derived, 300, miss=3),
    "stack-32": other_fit(partial(stacked, 32, 0), 320, names=SYSTEM, miss=0.3, equalities=TEN_EQUALITIES),
    "stack-3-of-50": other_fit(partial(stacked, 50, 3), 500, names=SYSTEM, miss=3),
}
# Only the study of the verdict runs these.
VERDICT_DESIGNS = {
    "estimates": Design(estimates_alone, 100, 0),
    "sur-16": Design(seemingly_unrelated, 16, 0, SYSTEM),
    "iv-weak": Design(partial(weakly_instrumented, 3, 3, 0), 200, 0),
    "iv-borderline": Design(partial(weakly_instrumented, 12, 3, 0), 200, 0),
    "iv-weak-hac": Design(partial(weakly_instrumented, 3, 3, 0.8), 200, 0),
}
ALL_DESIGNS = DESIGNS | HARD_DESIGNS | OTHER_FITS
DESCRIPTIONS = {
    "ols": "Least squares, 25 observations",
    "nls": "Nonlinear least squares, 40 observations",
    "ols-hc1": "HC1, 40 observations",
    "ols-skewed": "HC1, a skewed regressor, 50 observations",
    "ols-hac": "HAC, 50 observations",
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
    "iv-pairs": "2SLS, HC0, two observations for each effect",
    "logit-6-of-12": "Logit, 6 of 12 clusters treated",
    "logit-3-of-50": "Logit, 3 of 50 clusters treated",
    "poisson-cluster": "Poisson, 15 clusters",
    "poisson-3-of-50": "Poisson, 3 of 50 clusters treated",
    "margins-logit": "A logit's margins, 15 clusters",
    "margins-3-of-50": "Margins, 3 of 50 clusters treated",
    "derive-3-of-50": "Derived, 3 of 50 clusters treated",
    "stack-32": "A stack, 10 equalities, 32 clusters",
    "stack-3-of-50": "A stack, 3 of 50 clusters treated",
    "estimates": "Estimates alone",
    "logit": "Logit, 100 observations",
    "poisson": "Poisson, 40 observations",
    "probit": "Probit, 100 observations",
    "sur": "SUR, 30 observations",
    "sur-16": "SUR, 16 observations",
    "3sls": "3SLS, 40 observations",
    "gls-ar1": "AR(1) errors, 30 observations",
    "boxcox": "Box-Cox, 40 observations",
    "iv-weak": "2SLS, first-stage F of 3",
    "iv-borderline": "2SLS, first-stage F of 12",
    "iv-weak-hac": "2SLS, weak instruments, HAC",
}
