"""Are the printed sizes detected as often as the sentence says? Writes docs/accuracy/power.csv.

The sizes are those of the printed table. The samples at those sizes are drawn here, with numpy alone, and
each is fitted and tested as a user would. They are drawn at the estimate that `restrict` gives under the
deviation. With the names of some cases, it runs those only. All of them take seven minutes.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from designs import FORMULA, autoregressive, exponential_loglike, regressors
from pages import save
from scipy import special

import hyptest as ht
from hyptest.inference.power.detection import Detection

# The claims come from one of this many samples: that whose estimated variance is nearest to their mean.
CANDIDATES = 41
# In a regression, these keep their estimates unless the hypothesis is about them.
ERRORS = ("sigma2", "sigma2_unit", "variance.b")
TRUTH = dict.fromkeys("abcd", 0.5) | {"Intercept": 0.0}


@dataclass(frozen=True)
class Case:
    fit: Callable
    """Draws a response at the parameters, on fixed regressors, and fits it."""
    rows: int
    samples: int
    """At a claim of 50%. One of 95% has a smaller standard error, and gets half as many."""
    hypothesis: str = "a == 0.5"
    parameter: str = "a"
    truth: tuple[tuple[str, float], ...] = ()
    bootstrap: int | None = None
    test: str | None = None
    derive: Callable = lambda fit: fit
    """Makes the fit that is tested from the model's."""
    place: Callable | None = None
    """Gives the model's parameters at which the tested quantity has a value, if `restrict` cannot."""


def index(x, params):
    return params.get("Intercept", 0.0) + sum(params[name] * x[name] for name in "abcd")


def clusters(x):
    return np.arange(len(x["a"])) // 4


def normal(x, rng):
    return rng.normal(size=len(x["a"]))


def heteroskedastic(x, rng):
    return np.sqrt(0.5 + x["b"] ** 2) * normal(x, rng)


def clustered(x, rng):
    return normal(x, rng)[clusters(x)] + normal(x, rng)


def serial(x, rng):
    return autoregressive(normal(x, rng), 0.5)


def linear(errors, formula=FORMULA, **options):
    return lambda x, params, rng: ht.ols(
        formula, x | {"y": index(x, params) + errors(x, rng), "g": clusters(x)}, **options
    )


def known_covariance(x, params, rng):
    return ht.gls(FORMULA, x | {"y": index(x, params) + heteroskedastic(x, rng)}, sigma=0.5 + x["b"] ** 2)


def components(x, params, rng):
    errors = np.sqrt(params["sigma2_unit"]) * normal(x, rng)[clusters(x)] + np.sqrt(
        params["sigma2"]
    ) * normal(x, rng)
    return ht.gls(FORMULA, x | {"y": index(x, params) + errors}, errors="components", unit=clusters(x))


def variance_function(x, params, rng):
    errors = np.sqrt(params["sigma2"] * np.exp(params["variance.b"] * x["b"])) * normal(x, rng)
    return ht.gls(FORMULA, x | {"y": index(x, params) + errors}, variance="b")


def ar1(x, params, rng):
    errors = autoregressive(rng.normal(0, np.sqrt(params["sigma2"]), len(x["a"])), params["rho"])
    return ht.gls(FORMULA, x | {"y": index(x, params) + errors}, errors="ar1")


def two_stage(x, params, rng):
    """The column a is the instrument."""
    error, noise = rng.normal(size=(2, len(x["a"])))
    data = x | {"z": x["a"], "a": x["a"] + 0.5 * error + noise}
    return ht.iv("y ~ b + c + d + [a ~ z]", data | {"y": index(data, params) + error})


def seemingly_unrelated(cov, x, params, rng):
    first, second = rng.normal(size=(2, len(x["a"])))
    responses = {"y1": params["one.a"] * x["a"] + first, "y2": x["b"] + 0.6 * first + 0.8 * second}
    return ht.system({"one": "y1 ~ a + c", "two": "y2 ~ b + d"}, x | responses, cov=cov)


def three_stage(x, params, rng):
    first, second, noise = rng.normal(size=(3, len(x["a"])))
    data = x | {"z": x["a"], "a": x["a"] + 0.5 * first + noise}
    data |= {"y1": params["one.a"] * data["a"] + first, "y2": x["b"] + 0.6 * first + 0.8 * second}
    return ht.system({"one": "y1 ~ a + c", "two": "y2 ~ b + d"}, data, instruments="z + b + c + d")


def clustered_logit(x, params, rng):
    """A normal copula joins the rows of a cluster, so each row's model is still the logit."""
    outcomes = 1.0 * (special.ndtr(clustered(x, rng) / np.sqrt(2)) < special.expit(index(x, params)))
    return ht.glm(FORMULA, x | {"y": outcomes, "g": clusters(x)}, family="logit", cluster="g")


def binary(family, probability, x, params, rng):
    outcomes = 1.0 * (rng.random(len(x["a"])) < probability(index(x, params)))
    return ht.glm(FORMULA, x | {"y": outcomes}, family=family)


def rare_events(x, params, rng):
    """A quarter of the rows are treated."""
    data = {"a": 1.0 * (clusters(x) % 4 == 0)}
    outcomes = 1.0 * (rng.random(len(x["a"])) < special.expit(params["Intercept"] + params["a"] * data["a"]))
    return ht.glm("y ~ a", data | {"y": outcomes}, family="logit")


def poisson(cov, x, params, rng):
    return ht.glm(FORMULA, x | {"y": rng.poisson(np.exp(index(x, params)))}, family="poisson", cov=cov)


def nonlinear_regression(x, params, rng):
    y = params["b"] * np.exp(params["a"] * x["c"]) + rng.normal(0, np.sqrt(params["sigma2"]), len(x["a"]))
    return ht.nls("y ~ b * exp(a * x)", {"y": y, "x": x["c"]}, start={"a": 0.5, "b": 0.5})


def box_cox(x, params, rng):
    lam, transformed = params["lam"], index(x, params) + rng.normal(0, params["sigma2"] ** 0.5, len(x["a"]))
    return ht.boxcox(FORMULA, x | {"y": (1 + lam * transformed) ** (1 / lam)}, transform="y")


def draw_durations(params, data, rng):
    return data | {"y": rng.exponential(np.exp(data["x"] @ params.to_numpy()))}


def durations(simulate, x, params, rng):
    data = {"x": np.column_stack([x["a"], x["b"]])}
    data["y"] = rng.exponential(np.exp(params["a"] * x["a"] + params["b"] * x["b"]))
    return ht.mle(exponential_loglike, {"a": 0.5, "b": 0.5}, data, simulate=simulate)


def estimates_alone(x, params, rng):
    return ht.estimates({"a": rng.normal(params["a"], 0.05)}, [[0.05**2]])


def statsmodels_gamma(x, params, rng):
    response = rng.gamma(4, np.exp(index(x, params)) / 4)
    family = sm.families.Gamma(sm.families.links.Log())
    return sm.GLM(response, pd.DataFrame(x).assign(Intercept=1.0), family=family).fit()


def years(x):
    """Seven survey years, from 1972 to 1984."""
    return 1972.0 + 2 * (np.arange(len(x["a"])) % 7)


def metres(x):
    """Distances around 1,000 km."""
    return 1e6 * np.exp(0.6 * x["a"])


def binary_trend(family, probability, x, params, rng):
    return binary(family, probability, x | {"a": years(x)}, params, rng)


def gravity(cov, x, params, rng):
    """With a robust covariance, the flows have three times the Poisson variance."""
    data = x | {"a": np.log(metres(x))}
    mean = np.exp(index(data, params))
    flows = rng.negative_binomial(mean / 2, 1 / 3) if cov else rng.poisson(mean)
    return ht.glm(FORMULA, data | {"y": flows}, family="poisson", cov=cov)


def growth(x, params, rng):
    y = np.exp(params["b"] + params["a"] * years(x)) + rng.normal(0, np.sqrt(params["sigma2"]), len(x["a"]))
    return ht.nls("y ~ exp(b + a * year)", {"y": y, "year": years(x)}, start={"a": 0.05, "b": -98.9})


def durations_by_year(x, params, rng):
    data = {"x": np.column_stack([years(x), np.ones(len(x["a"]))])}
    data["y"] = rng.exponential(np.exp(params["a"] * years(x) + params["b"]))
    return ht.mle(exponential_loglike, {"a": 0.05, "b": -98.9}, data, simulate=draw_durations)


def slope_of(value, **truth):
    """The options of a case whose coefficient a has this value."""
    return {"hypothesis": f"a == {value:g}", "truth": (("a", value), *truth.items())}


def two_logits(x, params, rng):
    """Rare events in two independent samples."""
    second = {"Intercept": params["two.Intercept"], "a": params["two.a"]}
    first = {"Intercept": params["one.Intercept"], "a": params["one.a"]}
    data = pd.DataFrame(
        {"a": np.tile(1.0 * (clusters(x) % 4 == 0), 2), "two": np.repeat([0, 1], len(x["a"]))}
    )
    odds = np.where(data.two, *(own["Intercept"] + own["a"] * data.a for own in (second, first)))
    data["y"] = 1.0 * (rng.random(len(data)) < special.expit(odds))
    fits = (ht.glm("y ~ a", data[data.two == part], family="logit") for part in (0, 1))
    return ht.stack(dict(zip(("one", "two"), fits, strict=True)))


def with_marginal_effect(fit, value):
    """The logit's estimates when the average derivative of the probability has this value."""
    control, treated = (f"exp({index}) / (1 + exp({index}))^2" for index in ("Intercept", "Intercept + a"))
    return ht.restrict(fit, f"a * (0.75 * {control} + 0.25 * {treated}) == {value!r}").params


def with_difference_in_slopes(fit, value):
    """The estimates of both logits when their slopes differ by this value, by a fit to the cell means."""
    cells = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1]])
    pooled, offset = (
        np.column_stack([cells[:, 0], cells[:, 2], cells[:, 1] + cells[:, 3]]),
        value * cells[:, 1],
    )
    options = {"family": sm.families.Binomial(), "offset": offset, "var_weights": np.array([3, 1, 3, 1])}
    one, two, slope = sm.GLM(special.expit(cells @ fit.params.to_numpy()), pooled, **options).fit().params
    return dict(zip(fit.params.index, [one, slope + value, two, slope], strict=True))


def few_treated(x, params, rng):
    """Four of the clusters are treated."""
    data = x | {"a": 1.0 * (clusters(x) < 4)}
    return linear(clustered, cluster="g")(data, params, rng)


CUBE = {"hypothesis": "8 * a^3 == 1"}
RARE = (("Intercept", -3.0),)
TWO_RARE = (("one.Intercept", -2.5), ("one.a", 0.0), ("two.Intercept", -2.5), ("two.a", 0.0))
RHO = {"hypothesis": "rho == 0.5", "parameter": "rho", "truth": (("rho", 0.5), ("sigma2", 1.0))}
LAMBDA = (("lam", 0.5), ("sigma2", 0.25), ("Intercept", 5.0))
SYSTEM = {"hypothesis": "one.a == 0.5", "parameter": "one.a", "truth": (("one.a", 0.5),)}
ABSORBED = "y ~ a + b + c + d | g"
CASES = {
    "ols": Case(linear(normal), 50, 400),
    "ols, cubed": Case(linear(normal), 100, 240, **CUBE),
    "ols, mixture": Case(linear(normal), 50, 400, "a >= 0.5, b == c"),
    "ols, HC1": Case(linear(heteroskedastic, cov="HC1"), 200, 400),
    "ols, HAC": Case(linear(serial, cov="HAC", lags=4), 300, 400),
    "ols, 50 clusters": Case(linear(clustered, cluster="g"), 200, 400),
    "ols, 15 clusters, bootstrap": Case(linear(clustered, cluster="g"), 60, 400, bootstrap=199),
    "ols, absorbed effects": Case(linear(clustered, ABSORBED), 200, 400),
    "gls, known covariance": Case(known_covariance, 100, 400),
    "gls, AR(1)": Case(ar1, 150, 240, **RHO),
    "gls, error components": Case(components, 200, 240, truth=(("sigma2_unit", 1.0), ("sigma2", 1.0))),
    "gls, variance function": Case(variance_function, 200, 240, truth=(("variance.b", 0.5), ("sigma2", 1.0))),
    "iv": Case(two_stage, 200, 400),
    "system": Case(partial(seemingly_unrelated, None), 100, 240, **SYSTEM),
    "system, HC0": Case(partial(seemingly_unrelated, "HC0"), 200, 240, **SYSTEM),
    "system, 3SLS": Case(three_stage, 200, 400, **SYSTEM),
    "logit": Case(partial(binary, "logit", special.expit), 300, 300),
    "logit, rare events": Case(rare_events, 1000, 300, truth=RARE),
    "logit, 100 clusters": Case(clustered_logit, 400, 300),
    "probit": Case(partial(binary, "probit", special.ndtr), 300, 300),
    "Poisson": Case(partial(poisson, None), 100, 300),
    "Poisson, HC0": Case(partial(poisson, "HC0"), 300, 300),
    "nls": Case(nonlinear_regression, 100, 240, truth=(("sigma2", 0.25),)),
    "boxcox": Case(box_cox, 150, 240, "lam == 0.5", parameter="lam", truth=LAMBDA),
    "mle": Case(partial(durations, draw_durations), 150, 240),
    "mle, no simulator": Case(partial(durations, None), 150, 240),
    "estimates, cubed": Case(estimates_alone, 1, 300, **CUBE),
    "statsmodels gamma": Case(statsmodels_gamma, 150, 240),
    "logit, calendar years": Case(
        partial(binary_trend, "logit", special.expit), 700, 300, **slope_of(0.0, Intercept=-1.4)
    ),
    "probit, calendar years": Case(
        partial(binary_trend, "probit", special.ndtr), 700, 300, **slope_of(0.05, Intercept=-99.4)
    ),
    "Poisson, log metres": Case(partial(gravity, None), 100, 300, **slope_of(-1.0, Intercept=13.8)),
    "Poisson, log metres, HC0": Case(partial(gravity, "HC0"), 300, 300, **slope_of(-1.0, Intercept=14.5)),
    "nls, calendar years": Case(growth, 98, 240, **slope_of(0.05, b=-98.9, sigma2=0.25)),
    "mle, calendar years": Case(durations_by_year, 147, 240, **slope_of(0.05, b=-98.9)),
    "derived, rare events": Case(
        rare_events, 1000, 400, truth=RARE, derive=lambda fit: ht.derive(fit, {"a": "a"})
    ),
    "margins, rare events": Case(
        rare_events, 1000, 400, **slope_of(0.0, Intercept=-3.0), derive=ht.margins, place=with_marginal_effect
    ),
    "stack, rare events": Case(
        two_logits, 1000, 300, "one.a == two.a", "one.a", TWO_RARE, place=with_difference_in_slopes
    ),
    "small sample, 4 of 30 treated": Case(few_treated, 120, 300, test="small_sample"),
    "small sample, 15 clusters": Case(linear(clustered, cluster="g"), 60, 240, test="small_sample"),
}


def tested(case, fit, seed=0):
    return ht.test(case.derive(fit), case.hypothesis, bootstrap=case.bootstrap, test=case.test, seed=seed)


def claims(case, fit):
    """By sign and power, the null value of the first restriction and the printed distance from it."""
    lines = Detection(tested(case, fit).power._record, (0.5, 0.95)).lines  # noqa: SLF001
    return {
        (sign, p): (line.null_value, size)
        for line in lines
        if line.row == 0
        for sign in ([line.sign] if line.sign else [1, -1])
        for p, size in zip((0.5, 0.95), line.sizes, strict=True)
    }


def estimate_under(case, fit, value):
    """The parameters that best fit the data when the tested one has this value."""
    if case.place:
        return dict(case.place(fit, float(value)))
    if len(fit.params) == 1 or "b == c" in case.hypothesis:
        return {case.parameter: value}
    restricted = ht.restrict(fit, f"{case.parameter} == {float(value)!r}").params
    return dict(restricted if case.parameter == "lam" else restricted.drop(list(ERRORS), errors="ignore"))


def rejection_rate(case, x, params, count, rng):
    rejections = []
    for seed in range(count):
        try:
            fit = case.fit(x, params, rng)
            rejections.append(tested(case, fit, seed).reject)
        except ht.HyptestError:
            continue
    return np.mean(rejections), count - len(rejections)


def check(name, case):
    """Yield a row for each printed claim. An infinite deviation is a claim of "never", and is not checked."""
    rng = np.random.default_rng([1989, *name.encode()])
    x, truth = regressors(rng, case.rows)[0], TRUTH | dict(case.truth)
    fits = [case.fit(x, truth, rng) for _ in range(CANDIDATES)]
    errors = [(fit.std_errors if isinstance(fit, ht.Fit) else fit.bse)[case.parameter] for fit in fits]
    variances = np.square(errors)
    fit = fits[np.argmin(np.abs(variances - variances.mean()))]
    params = truth | dict(fit.params)
    if "b == c" in case.hypothesis:  # The worst case: b - c moves with a, by their covariance.
        slope = (fit.cov["a"]["b"] - fit.cov["a"]["c"]) / fit.cov["a"]["a"]
    for (sign, p), (null_value, size) in claims(case, fit).items():
        if size == np.inf:
            continue
        moved = params | estimate_under(case, fit, null_value + sign * size)
        if "b == c" in case.hypothesis:
            moved["b"] = moved["c"] + slope * sign * size
        samples = case.samples // (1 if p == 0.5 else 2)
        rate, failed = rejection_rate(case, x, moved, samples, rng)
        yield {
            "case": name,
            "hypothesis": case.hypothesis,
            "observations": case.rows,
            "deviation": float(f"{sign * size:.3g}"),
            "claimed": p,
            "found": round(rate, 3),
            "samples": samples,
            "failed_in_case": failed,
        }


def main(names):
    warnings.simplefilter("ignore")
    for name in names or CASES:
        rows = pd.DataFrame(check(name, CASES[name]))
        rows["failed_in_case"] = rows["failed_in_case"].sum()
        print(rows.to_string(index=False), flush=True)
        save("power", rows, ["case"])


if __name__ == "__main__":
    main(sys.argv[1:])
