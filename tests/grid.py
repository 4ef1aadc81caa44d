"""Every kind of fit, covariance, derivation, hypothesis and output, and the combinations that are refused.

test_grid.py checks each cell. `python tests/grid.py` writes the refusals into docs/formulas.md.
"""

import re
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import hyptest as ht

PAGE = Path(__file__).parents[1] / "docs" / "formulas.md"
START, END = "<!-- results start -->", "<!-- results end -->"
UNITS, PERIODS, TREATED = 20, 8, 3


def panel():
    """Only three units have a = 1, so that clustered tests of a are doubtful."""
    rng = np.random.default_rng(21)
    unit, period = np.divmod(np.arange(UNITS * PERIODS), PERIODS)

    def variable():
        return 0.5 * rng.normal(size=UNITS)[unit] + rng.normal(size=len(unit))

    data = pd.DataFrame({name: variable() for name in ("b", "c", "z", "error")})
    data = data.assign(unit=unit, year=2000 + period, a=1.0 * (unit < TREATED), size=1 + period)
    data["w"] = 2 * data.z + 0.5 * data.error + variable()
    index = 0.6 * data.a + 0.5 * data.b + 0.3 * data.c
    return data.assign(
        y=index + data.error,
        other=data.b + 0.5 * data.error + variable(),
        binary=1.0 * (rng.random(len(data)) < special.expit(index)),
        count=rng.poisson(np.exp(index)),
        positive=np.exp(0.5 * (index + data.error)),
    )


DATA = panel()
TERMS = "a + b + c"
PLACES = {"unit": "unit", "time": "year"}
COVARIANCES = {
    "classical": {},
    "HC0": {"cov": "HC0"},
    "HC3": {"cov": "HC3"},
    "cluster": {"cluster": "unit"},
    "two-way": {"cluster": ["unit", "year"]},
    "CR2": {"cov": "CR2", "cluster": "unit"},
    "CR3": {"cov": "CR3", "cluster": "unit"},
    "HAC": {"cov": "HAC", "lags": 1},
}


def poisson_loglike(params, data):
    index = params["k"] + params["a"] * data["a"] + params["b"] * data["b"] + params["c"] * data["c"]
    return data["count"] * index - np.exp(index)


def by_statsmodels(cov=None, cluster=None, lags=None):
    import statsmodels.formula.api as smf

    model = smf.ols(f"y ~ {TERMS}", DATA)
    if cluster:
        groups = DATA[cluster] - DATA[cluster].min()
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups.to_numpy()})
    return model.fit(cov_type=cov or "nonrobust", cov_kwds={"maxlags": lags} if lags else None)


def by_linearmodels(cov=None, cluster=None, lags=None):
    from linearmodels import PanelOLS

    data = DATA.set_index(["unit", "year"])
    model = PanelOLS.from_formula(f"y ~ {TERMS} + TimeEffects", data)
    if cluster:
        return model.fit(cov_type="clustered", cluster_entity=True, cluster_time=cluster != "unit")
    if lags:
        return model.fit(cov_type="kernel", bandwidth=lags)
    return model.fit(cov_type="robust" if cov else "unadjusted")


def by_pyfixest(cov=None, cluster=None, lags=None):
    import pyfixest

    if cluster:
        vcov = {"CRV3" if cov == "CR3" else "CRV1": cluster if cluster == "unit" else "unit + year"}
    else:
        vcov = "hetero" if cov else "iid"
    return pyfixest.feols(f"y ~ {TERMS} | year", DATA, vcov=vcov)


def ours(function, *arguments, **own):
    """Return a function of the covariance's arguments that fits this model. HAC is then Driscoll-Kraay."""
    return lambda **covariance: function(*arguments, DATA, **(PLACES | own | covariance))


class Model(NamedTuple):
    fit: object
    covariances: tuple = tuple(COVARIANCES)
    """For another library, those that it offers."""
    prefix: str = ""


MODELS = {
    "ols": Model(ours(ht.ols, f"y ~ {TERMS}")),
    "ols, weights and effects": Model(ours(ht.ols, f"y ~ {TERMS} | year", weights="size")),
    "iv": Model(ours(ht.iv, f"y ~ {TERMS} + [w ~ z] | year")),
    "gls, AR(1)": Model(ours(ht.gls, f"y ~ {TERMS}", errors="ar1")),
    "gls, random effects": Model(ours(ht.gls, f"y ~ {TERMS}", errors="components")),
    "glm, logit": Model(ours(ht.glm, f"binary ~ {TERMS}", family="logit")),
    "glm, weighted Poisson": Model(ours(ht.glm, f"count ~ {TERMS}", family="poisson", weights="size")),
    "nls": Model(
        lambda **covariance: ht.nls(
            "count ~ exp(k + a * A + b * B + c * C)",
            DATA.rename(columns={"a": "A", "b": "B", "c": "C"}),
            start=dict.fromkeys("kabc", 0.3),
            **PLACES | covariance,
        )
    ),
    "boxcox": Model(ours(ht.boxcox, f"positive ~ {TERMS}", transform="positive")),
    "system": Model(ours(ht.system, {"one": f"y ~ {TERMS}", "two": "other ~ b"}), prefix="one."),
    "mle": Model(ours(ht.mle, poisson_loglike, dict.fromkeys("kabc", 0.3))),
    "statsmodels": Model(by_statsmodels, ("classical", "HC0", "HC3", "cluster", "two-way", "HAC")),
    "linearmodels": Model(by_linearmodels, ("classical", "HC0", "cluster", "two-way", "HAC")),
    "pyfixest": Model(by_pyfixest, ("classical", "HC0", "cluster", "two-way", "CR3")),
    "estimates": Model(
        lambda: ht.estimates({"a": 0.6, "b": 0.5, "c": 0.3}, 0.01 * (np.eye(3) + 0.3)), ("classical",)
    ),
}


@cache
def fit_of(model, covariance):
    with warnings.catch_warnings(action="ignore"):
        return MODELS[model].fit(**COVARIANCES[covariance])


def itself(fit, prefix):
    return fit, prefix


def restricted(fit, prefix):
    return ht.restrict(fit, f"{prefix}c = 0.3"), prefix


def derived(fit, prefix):
    return ht.derive(fit, {name: prefix + name for name in "abc"}), ""


def marginal_effects(fit, prefix):
    effects = ht.margins(fit)
    return effects if "a" in effects.params or prefix else ht.derive(effects, {"a": "A", "b": "B"}), prefix


def stacked(fit, prefix):
    return ht.derive(ht.stack({"part": fit}), {name: f"part.{prefix}{name}" for name in "ab"}), ""


# Each returns a fit, and the prefix of its parameters a and b.
DERIVATIONS = {
    "itself": itself,
    "restrict": restricted,
    "derive": derived,
    "margins": marginal_effects,
    "stack": stacked,
}
HYPOTHESES = {
    "equalities": "{a} = 0, {b} = 0.4",
    "inequalities": "{a} <= 0, {b} >= 0",
    "range": "0 <= {b} <= 0.1",
    "nonlinear": "{a} * {b} = 0.1",
    "matrix": "nsd([[{a}, 0.1], [0.1, {b}]])",
}


def printed(fit, hypothesis, name):
    return f"{fit}\n{ht.test(fit, hypothesis)}"


def bootstrapped(fit, hypothesis, name):
    result = ht.test(fit, hypothesis, bootstrap=19, alpha=0.2)
    assert result[result.headline].draws
    return str(result)


def estimated(fit, hypothesis, name):
    return str(fit.estimate(name))


def coefficient_table(fit, hypothesis, name):
    return ht.coefficient_table(fit, tests={"Theory": hypothesis}).to_latex()


def table_of_tests(fit, hypothesis, name):
    return ht.test_table(fit, {"Theory": hypothesis}).to_markdown()


def report(fit, hypothesis, name):
    return ht.report(fit, ht.test(fit, hypothesis), figures=False).to_html()


# Each takes a fit, a hypothesis and the name of one parameter, and returns text.
OUTPUTS = {
    "print": printed,
    "bootstrap": bootstrapped,
    "estimate": estimated,
    "coefficient_table": coefficient_table,
    "test_table": table_of_tests,
    "report": report,
}


class Refusal(NamedTuple):
    models: tuple
    features: tuple
    message: str
    """What the error must say, as a regular expression."""
    reason: str
    """For the manual."""
    covariances: tuple = tuple(COVARIANCES)

    @property
    def what(self):
        """What is refused, in the manual's words."""
        is_general = self.covariances == tuple(COVARIANCES)
        return ", ".join(self.features) + ("" if is_general else f" ({', '.join(self.covariances)} fits)")


REFUSALS = [
    Refusal(
        ("gls, random effects",),
        ("two-way", "HAC"),
        "the random effect links all the observations of each unit",
        "A covariance must keep each unit whole.",
    ),
    Refusal(
        ("boxcox", "mle"),
        ("HC3", "CR2", "CR3"),
        "leverage",
        "`mle` and a transformed response have no leverages, which HC2 needs too.",
    ),
    Refusal(
        ("system",),
        ("HC3", "CR2", "CR3"),
        "not defined for a system",
        "These, HC1 and HC2 correct a single regression. Use `small_sample`.",
    ),
    Refusal(
        ("mle", "linearmodels", "pyfixest", "estimates"),
        ("margins",),
        "no formula for the mean",
        "There is no formula for the mean. Use `derive`.",
    ),
    Refusal(
        ("linearmodels",),
        ("stack",),
        "Give stack cluster= or lags=",
        "Give `stack` its own `lags=`.",
        ("HAC",),
    ),
    Refusal(
        ("estimates",),
        ("stack", "bootstrap"),
        "one score for each observation|without their data",
        "Published estimates come without their data.",
    ),
    Refusal(
        ("mle",),
        ("bootstrap",),
        "simulate=",
        "It needs your `simulate=` function.",
        ("classical",),
    ),
]


def refusal_of(model, covariance, *features):
    """Return the first refusal that applies to this cell, or None if the cell must work."""
    for feature in (covariance, *features):
        for refusal in REFUSALS:
            if model in refusal.models and feature in refusal.features and covariance in refusal.covariances:
                return refusal
    return None


def page():
    """Return the manual's page, with today's refusals between its markers."""
    rows = [["Fit", "Does not take", "Why"], ["---"] * 3]
    rows += [[", ".join(one.models), one.what, one.reason] for one in REFUSALS]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return re.sub(f"{START}.*{END}", f"{START}\n\n{table}\n\n{END}", PAGE.read_text("utf-8"), flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
