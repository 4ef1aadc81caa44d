"""Rejection rates of the tests, nulls and models that the grid of calibration.py does not hold.

python benchmarks/calibration_cases.py                    # everything; writes docs/accuracy/cases.csv
python benchmarks/calibration_cases.py --match Hausman --replications 200   # prints only
"""

import argparse
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from designs import (
    ALL_DESIGNS,
    FORMULA,
    autoregressive,
    classical,
    clustered_regressors,
    regressors,
    two_equations,
)
from pages import save
from scipy import special

import hyptest as ht
from hyptest.api.fit import estimation_of
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.instruments import anderson_rubin
from hyptest.inference.null.construction import null_of

ALPHA = 0.05
ROBUST_IV = "Anderson-Rubin under a robust covariance"
MIXTURE = "a = 0.5, b >= 0.5, c >= 0.5"
SYSTEM_MIXTURE = "one.a = 0.5, two.b >= 0.5, one.c >= 0.5"


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    test: Callable[[np.random.Generator], object]
    """Draws a sample under the null, and gives something with `reject`."""
    replications: int = 1000
    alternative: Callable[[np.random.Generator], object] | None = None
    """The same under a false null, for the power, which has a quarter of the replications."""


class Outcome(NamedTuple):
    reject: bool
    level: float


def normal_means(rng, means, covariance=None, n=200):
    """Least squares whose estimates have this covariance, by default the identity."""
    names = "abcd"[: len(means)]
    root = np.eye(len(means)) if covariance is None else np.linalg.cholesky(np.linalg.inv(covariance))
    x = np.linalg.qr(rng.normal(size=(n, len(means))))[0] @ root.T
    data = dict(zip(names, x.T, strict=True)) | {"y": x @ means + rng.normal(size=n)}
    return ht.ols(f"y ~ 0 + {' + '.join(names)}", data)


def hard_null(hypothesis, means, rng, covariance=None, part=None):
    result = ht.test(normal_means(rng, np.array(means), covariance), hypothesis)
    return getattr(result, part) if part else result


def hausman(errors, n, rng, pair="iv"):
    group = np.arange(n) // 8

    def draw():
        own = rng.normal(size=n)
        if errors == "serial":
            return autoregressive(own, 0.4)
        return own + rng.normal(size=n)[group] if errors == "clustered" else own

    x, z1, z2 = draw(), draw(), draw()
    w = 0.5 * (x + z1 + z2) + draw()
    spread = np.sqrt(0.5 + z1**2) if errors in ("heteroskedastic", "clustered") else 1.0
    data = {"y": x + w + spread * draw(), "x": x, "w": w, "z1": z1, "z2": z2, "g": group}
    robust = {"heteroskedastic": {"cov": "HC1"}, "clustered": {"cluster": "g"}, "serial": {"cov": "HAC"}}
    cov = robust.get(errors, {})
    if pair == "iv":
        first = ht.iv("y ~ x + [w ~ z1 + z2]", data, **cov)
    else:
        first = ht.ols("y ~ x + w", data, weights=np.exp(z2 / 2), **cov)
    return ht.hausman(first, ht.ols("y ~ x + w", data, **cov), common_variance=errors == "common")


def durbin_watson(n, rng):
    x = {name: autoregressive(column, 0.8) for name, column in regressors(rng, n)[0].items()}
    return ht.durbin_watson(ht.ols(FORMULA, x | {"y": rng.normal(size=n)}))


def durbin_alternative(n, rng):
    x = rng.normal(size=n)
    return ht.durbin_watson(
        ht.ols("y ~ lag(y) + x", {"x": x, "y": autoregressive(x + rng.normal(size=n), 0.5)})
    )


def instrumented(rng, strength, n=200, **options):
    """The first-stage F is about 1 + strength^2 * n, and the errors' correlation is 0.9."""
    z1, z2, z3, error, noise = rng.normal(size=(5, n))
    error *= np.sqrt(0.5 + 0.5 * z1**2) if options else 1.0
    w = strength * (z1 + z2 + z3) + 0.9 * error + np.sqrt(0.19) * noise
    return ht.iv("y ~ [w ~ z1 + z2 + z3]", {"y": w + error, "w": w, "z1": z1, "z2": z2, "z3": z3}, **options)


def weak(rng, robust_test=True, **options):
    result = ht.test(instrumented(rng, 0.07, **options), "w = 1")
    return result.anderson_rubin if robust_test else result


def dependent_iv(design, instruments, rng, draws=None, scheme=None, deviation=0.0):
    """The Anderson-Rubin test of a value that is `deviation` below the true coefficient."""
    kind, groups, rho = design
    unit, period = np.divmod(np.arange(8 * groups), groups)
    data, options = {"unit": unit, "period": period}, {"cluster": "period"}
    if kind == "Driscoll-Kraay":
        options = {"cov": "HAC", "unit": "unit", "time": "period"}
    elif kind != "clusters":
        data, options = {}, {"cov": kind}

    def draw():
        shared = autoregressive(rng.normal(size=groups), rho) * np.sqrt(1 - rho**2)
        return (shared[period] + rng.normal(size=len(period))) / np.sqrt(2) if data else shared

    z, error = {f"z{each}": draw() for each in range(instruments)}, draw()
    w = sum(z.values()) / np.sqrt(instruments) + 0.7 * error + draw()
    fit = ht.iv(f"y ~ [w ~ {' + '.join(z)}]", data | z | {"w": w, "y": deviation * w + error}, **options)
    resampling = BootstrapOptions(draws, scheme or "", int(rng.integers(2**31)), None) if draws else None
    # The public route would also bootstrap the usual tests, by refitting, at many times the cost.
    null = null_of(estimation_of(fit), "w = 0")
    return anderson_rubin(null.estimation, null.essential, ALPHA, resampling)[0]


def anderson_rubin_cases():
    """The size and the power of each design, without a bootstrap and with one."""
    wild, both = ("wild",), ("wild", "autoregressive")
    designs = {
        "40 clusters, 10 instruments": (("clusters", 40, 0.0), 10, wild),
        "12 clusters, 2 instruments": (("clusters", 12, 0.0), 2, wild),
        "HC0, 100 rows, 15 instruments": (("HC0", 100, 0.0), 15, wild),
        "HAC, 200 rows, 3 instruments, autocorrelation 0.5": (("HAC", 200, 0.5), 3, both),
        "HAC, 200 rows, 3 instruments, autocorrelation 0.8": (("HAC", 200, 0.8), 3, both),
        "Driscoll-Kraay, 60 periods, 3 instruments": (("Driscoll-Kraay", 60, 0.5), 3, both),
    }
    for name, (design, instruments, schemes) in designs.items():
        for scheme in (None, *schemes):
            test = partial(dependent_iv, design, instruments, draws=scheme and 99, scheme=scheme)
            label = f", {scheme} bootstrap" if scheme else ""
            yield Case(ROBUST_IV, f"Anderson-Rubin, {name}{label}", test, 500, partial(test, deviation=0.6))


def overid(rng, **options):
    return ht.overid(instrumented(rng, 0.5, 500, **options))


def panel(rng, units, periods):
    """Regressors that are correlated with both effects, and an error that persists within units."""
    unit, period = np.divmod(np.arange(units * periods), periods)
    effects = rng.normal(size=units)[unit] + rng.normal(size=periods)[period]

    def persistent():
        return np.concatenate([autoregressive(rng.normal(size=periods), 0.5) for _ in range(units)])

    x = {name: persistent() + effects for name in "abcd"}
    return x | {"unit": unit, "period": period}, effects, persistent()


def absorbed(rng, units, **options):
    x, effects, error = panel(rng, units, 8)
    y = 0.5 * sum(x[name] for name in "abcd") + effects + error
    return ht.test(ht.ols(f"{FORMULA} | unit + period", x | {"y": y}, cluster="unit", **options), MIXTURE)


def absorbed_iv(rng):
    x, effects, error = panel(rng, 200, 5)
    z = rng.normal(size=len(error))
    x["a"] = x["a"] + 2 * z + 0.5 * error
    y = 0.5 * sum(x[name] for name in "abcd") + effects + error
    fit = ht.iv("y ~ b + c + d + [a ~ z] | unit + period", x | {"y": y, "z": z}, cluster="unit")
    return ht.test(fit, MIXTURE)


def driscoll_kraay(periods, rng):
    unit, period = np.divmod(np.arange(10 * periods), periods)

    def with_factor():
        return rng.normal(size=len(unit)) + autoregressive(rng.normal(size=periods), 0.3)[period]

    x = {name: with_factor() for name in "abcd"}
    data = x | {"y": 0.5 * sum(x.values()) + with_factor(), "unit": unit, "period": period}
    return ht.test(ht.ols(FORMULA, data, cov="HAC", unit="unit", time="period"), MIXTURE)


def error_components(rng):
    x, index, effect = clustered_regressors(rng, 800)
    fit = ht.gls(FORMULA, x | {"y": index + effect + rng.normal(size=800)}, errors="components", unit="g")
    return ht.test(fit, MIXTURE)


def variance_function(rng):
    x, index = regressors(rng, 500)
    fit = ht.gls(FORMULA, x | {"y": index + np.exp(0.4 * x["a"]) * rng.normal(size=500)}, variance="a")
    return ht.test(fit, MIXTURE)


def robust_system(kind, rng, n=2000):
    x, _, effect = clustered_regressors(rng, n)
    error, options = {
        "HC0": (np.sqrt(0.5 + x["a"] ** 2) * rng.normal(size=n), {"cov": "HC0"}),
        "clusters": (effect + rng.normal(size=n), {"cluster": "g"}),
        "HAC": (autoregressive(rng.normal(size=n), 0.4), {"lags": round(n ** (1 / 3))}),
    }[kind]
    return ht.test(two_equations(x, error, rng, **options), SYSTEM_MIXTURE)


def stacked(rng, n=1000):
    """Least squares and a logit with correlated errors, which share three fifths of the rows."""
    x, error = pd.DataFrame(regressors(rng, n)[0]), rng.normal(size=n)
    x["y1"] = 0.5 * (x.a + x.c) + error
    x["y2"] = 1.0 * (0.5 * (x.b + x.d) + special.logit(special.ndtr(error)) > 0)
    one = ht.ols("y1 ~ a + c", x.iloc[: 4 * n // 5])
    two = ht.glm("y2 ~ b + d", x.iloc[n // 5 :], family="logit")
    return ht.test(ht.stack({"one": one, "two": two}), "one.a = two.b, one.c = two.d")


def marginal_effects(rng, n=1000):
    x, index = regressors(rng, n)
    fit = ht.glm(FORMULA, x | {"y": 1.0 * (index > rng.normal(size=n))}, family="probit")
    return ht.test(ht.margins(fit), "a >= b, b >= c")


def distance(fit, hypothesis):
    return ht.test(ht.estimates(fit.params, fit.cov), hypothesis)["distance"]


def gentle_curve(rng):
    return distance(classical(rng, 1000), "a * b = 0.25")


def sharp_curve(rng):
    """The truth is one standard error from each axis, and so near the hyperbola's other branch too."""
    return distance(normal_means(rng, np.ones(2)), "a * b = 1")


def romano_wolf(design, n, rng):
    """The family-wise error: whether any of three true restrictions is rejected, beside a false one."""
    hypothesis = "a = 0.5, b = 0.5, c >= 0.5, d = 3"
    result = ht.test(design.fit(rng, n), hypothesis, bootstrap=199, seed=int(rng.integers(2**31)))
    return Outcome(result.each["adjusted"].iloc[:3].min() <= ALPHA, ALPHA)


def two_step(design, n, rng, draws=None):
    """Whether either step rejects when three inequalities all bind, and the level that is claimed for it."""
    fit, seed = design.fit(rng, n), int(rng.integers(2**31))
    steps = ht.test(fit, design.hypothesis("inequalities"), bootstrap=draws, seed=seed).two_step
    return Outcome(steps.conclusion != "undecided", steps.level)


FAR = 1e-4 * (0.9 + 0.1 * np.eye(3))
NULLS, SPECIFICATION, IV, MODELS = "Hard nulls", "Specification tests", "Instruments", "More models"
FURTHER = "Further tests"
OLS, CLUSTERED, FEW_TREATED = (ALL_DESIGNS[name] for name in ("ols", "ols-cluster", "ols-4-of-14"))
CASES = [
    Case(FURTHER, "`distance`, a gentle curve", gentle_curve),
    Case(FURTHER, "`distance`, a sharp curve", sharp_curve),
    Case(FURTHER, "Romano-Wolf, 200 rows", partial(romano_wolf, OLS, 200)),
    Case(
        FURTHER,
        "Romano-Wolf, 4 of 14 unequal clusters treated",
        partial(romano_wolf, FEW_TREATED, FEW_TREATED.small),
    ),
    Case(FURTHER, "Two-step, 200 rows", partial(two_step, OLS, 200)),
    Case(FURTHER, "Two-step, 15 clusters", partial(two_step, CLUSTERED, CLUSTERED.small)),
    Case(
        FURTHER,
        "Two-step, 15 clusters, bootstrap",
        partial(two_step, CLUSTERED, CLUSTERED.small, draws=199),
    ),
    Case(
        NULLS,
        "A ball with a radius of 1 s.e., in 4 dimensions",
        partial(hard_null, "a^2 + b^2 + c^2 + d^2 <= 1", [1, 0, 0, 0]),
        500,
    ),
    Case(NULLS, "`abs(a - 1) <= 0.1`, a range 0.2 s.e. wide", partial(hard_null, "abs(a - 1) <= 0.1", [1.1])),
    Case(
        NULLS,
        "`a >= 0, b >= a*c, c >= 0`, with c 300 s.e. from 0",
        partial(hard_null, "a >= 0, b >= a*c, c >= 0", [0, 0, 3], covariance=FAR),
        500,
    ),
    Case(
        NULLS,
        "`all_strict` of `a^2 <= 3^2`, at a = 3 s.e.",
        partial(hard_null, "a^2 <= 3^2", [3], part="all_strict"),
    ),
    Case(
        NULLS,
        "`cox_shi` of four signs that all bind",
        partial(hard_null, "(a, b, c, d) >= 0", [0, 0, 0, 0], part="cox_shi"),
    ),
    Case(
        NULLS, "`nsd([[a, b], [b, c]])` at zero", partial(hard_null, "nsd([[a, b], [b, c]])", [0, 0, 0]), 300
    ),
    Case(SPECIFICATION, "Hausman, 2SLS against OLS, classical, 100 rows", partial(hausman, "classical", 100)),
    Case(SPECIFICATION, "Hausman, the same with a common variance", partial(hausman, "common", 100)),
    Case(SPECIFICATION, "Hausman, the same with HC1", partial(hausman, "heteroskedastic", 100)),
    Case(SPECIFICATION, "Hausman, the same with 30 clusters", partial(hausman, "clustered", 240)),
    Case(SPECIFICATION, "Hausman, the same with HAC, 200 rows", partial(hausman, "serial", 200)),
    Case(
        SPECIFICATION,
        "Hausman, weighted against OLS, HC1, 100 rows",
        partial(hausman, "heteroskedastic", 100, pair="weighted"),
    ),
    Case(SPECIFICATION, "Durbin-Watson, 25 rows", partial(durbin_watson, 25)),
    Case(SPECIFICATION, "Durbin-Watson, 500 rows", partial(durbin_watson, 500)),
    Case(
        SPECIFICATION,
        "Durbin's alternative, with a lagged response, 100 rows",
        partial(durbin_alternative, 100),
    ),
    Case(IV, "First-stage F near 2: the usual F test", partial(weak, robust_test=False)),
    Case(IV, "First-stage F near 2: Anderson-Rubin", weak),
    Case(IV, "First-stage F near 2: Anderson-Rubin, HC1", partial(weak, cov="HC1")),
    Case(IV, "`overid`, Sargan, 500 rows", overid),
    Case(IV, "`overid`, Hansen, 500 rows", partial(overid, cov="HC1")),
    *anderson_rubin_cases(),
    Case(MODELS, "Two absorbed effects, 200 clusters", partial(absorbed, units=200)),
    Case(MODELS, "Two absorbed effects, 12 clusters, CR2", partial(absorbed, units=12, cov="CR2")),
    Case(MODELS, "Two absorbed effects, 12 clusters, CR3", partial(absorbed, units=12, cov="CR3")),
    Case(MODELS, "2SLS with two absorbed effects, 200 clusters", absorbed_iv),
    Case(MODELS, "Driscoll-Kraay, 10 units, 30 periods", partial(driscoll_kraay, 30)),
    Case(MODELS, "Driscoll-Kraay, 10 units, 500 periods", partial(driscoll_kraay, 500)),
    Case(MODELS, "Random effects, 200 units", error_components),
    Case(MODELS, "A variance function, 500 rows", variance_function),
    *(
        Case(MODELS, f"SUR with {kind}, 2,000 rows", partial(robust_system, kind))
        for kind in ("HC0", "clusters", "HAC")
    ),
    Case(MODELS, "`stack` of least squares and a logit, 1,000 rows", stacked),
    Case(MODELS, "`margins` of a probit, 1,000 rows", marginal_effects),
]


def outcomes_of(test, name, total):
    """Each replication has its own seed. One that fails is left out."""
    outcomes = []
    with warnings.catch_warnings(action="ignore", category=ht.HyptestWarning):
        for replication in range(total):
            try:
                found = test(np.random.default_rng([zlib.crc32(name.encode()), replication]))
            except ht.HyptestError:
                continue
            outcomes.append(found if isinstance(found, Outcome) else Outcome(bool(found.reject), ALPHA))
    return np.array(outcomes, dtype=float)


def row(case, total):
    outcomes = outcomes_of(case.test, case.name, total)
    rate, level = outcomes.mean(axis=0)
    power = outcomes_of(case.alternative, case.name, total // 4)[:, 0].mean() if case.alternative else np.nan
    return {
        "group": case.group,
        "case": case.name,
        "level": round(100 * level, 1),
        "percent_rejected": round(100 * rate, 1),
        "power": np.round(100 * power),
        "replications": total,
        "failed": total - len(outcomes),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--match", default="", help="only the cases with this in their group or name")
    parser.add_argument("--replications", type=int, help="in place of each case's own number; prints only")
    options = parser.parse_args()
    for case in (case for case in CASES if options.match in f"{case.group} {case.name}"):
        found = row(case, options.replications or case.replications)
        print(*found.values(), f"{time.process_time():.0f} s", sep=" | ", flush=True)
        if not options.replications:
            save("cases", [found], ["group", "case"])


if __name__ == "__main__":
    main()
