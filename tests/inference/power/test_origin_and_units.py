"""Claims of power depend on neither a regressor's origin nor its units, and never stop a result printing."""

from concurrent.futures import Executor

import numpy as np
import pandas as pd
import pytest
from scipy import special

import hyptest as ht
from hyptest.inference.power.alternative import PowerAtAlternative

RNG = np.random.default_rng(1)
TIME = np.repeat(np.arange(-6.0, 7, 2), 40)
EVENTS, COUNTS, LEVELS = 1.0 * (RNG.random(280) < 0.25), RNG.poisson(2, 280), 2 + RNG.normal(size=280)


def words(printed):
    return " ".join(str(printed).replace("|", "").split())


def poisson_loglike(params, data):
    index = params["a"] + params["x"] * data["x"]
    return data["y"] * index - np.exp(index)


def draw_counts(params, data, rng):
    return data | {"y": rng.poisson(np.exp(params["a"] + params["x"] * data["x"]))}


FITS = {
    "logit": lambda x: ht.glm("y ~ x", {"y": EVENTS, "x": x}, family="logit"),
    "probit": lambda x: ht.glm("y ~ x", {"y": EVENTS, "x": x}, family="probit"),
    "poisson": lambda x: ht.glm("y ~ x", {"y": COUNTS, "x": x}, family="poisson"),
    "robust poisson": lambda x: ht.glm("y ~ x", {"y": COUNTS, "x": x}, family="poisson", cov="HC0"),
    "nls": lambda x: ht.nls("y ~ exp(a + x * t)", {"y": LEVELS, "t": x}, start={"a": 0.7, "x": 0}),
    "mle": lambda x: ht.mle(poisson_loglike, {"a": 0.7, "x": 0}, {"y": COUNTS, "x": x}, simulate=draw_counts),
}


def claims(fit, unit):
    """Every kind of claim about the slope, for each `unit` of the regressor."""
    result = ht.test(fit, "x == 0")
    answer = result.power.rules_out(3 * fit.std_errors["x"])
    record = result.power._record
    sizes = [
        one.outer * unit
        for pair in record.sizes_by_sign(0, record.at_alternative, (0.5, 0.95)).values()
        for one in pair
    ]
    tabled = str(ht.test_table([fit], ["x == 0"], digits=8)).split("Inverse power, 95%")[1].split()[0]
    return [answer.power, answer.sample_ratio, *sizes, float(tabled) * unit]


@pytest.mark.parametrize("kind", FITS)
def test_claims_are_the_same_in_calendar_months(kind):
    centred = claims(FITS[kind](TIME), 1)
    assert claims(FITS[kind](12 * (TIME + 1978)), 12) == pytest.approx(centred, rel=5e-3)
    assert centred[0] == pytest.approx(special.ndtr(3 - 1.96), abs=0.06)


@pytest.mark.parametrize("kind", ["logit", "nls"])
def test_the_plot_is_the_same_in_calendar_years(kind):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    first, second = (ht.test(FITS[kind](x), "x == 0").power.plot().lines[0] for x in (TIME, TIME + 1978))
    pyplot.close("all")
    assert first.get_xydata() == pytest.approx(second.get_xydata(), abs=2e-3)


def test_simulated_power_is_the_same_in_calendar_years():
    first, second = (
        ht.inverse_power(FITS["logit"](x), "x <= 0", method="simulated", draws=40)
        for x in (TIME, TIME + 1978)
    )
    assert first.at(0.5).item() == pytest.approx(second.at(0.5).item(), rel=1e-4)
    assert first.power(0.08) == second.power(0.08)
    assert "Andrews" not in words(first.table())


def test_each_sign_of_a_ratio_has_its_own_power():
    """Against the Wald test on normal draws around the nearest point with that ratio."""
    b, cov = np.array([-0.00399468, -0.01391163]), np.array([[7.21e-07, 6.61e-07], [6.61e-07, 4.424e-05]])
    result = ht.test(ht.estimates({"time": b[0], "cost": b[1]}, cov), "60*time/cost == 15")
    record = result.power._record
    for deviation in (-12, -8, 12):
        row = np.array([60, -15 - deviation])
        z = RNG.multivariate_normal(b - cov @ row * (row @ b) / (row @ cov @ row), cov, 20_000)
        slopes = np.column_stack([60 / z[:, 1], -60 * z[:, 0] / z[:, 1] ** 2])
        rate = np.mean((60 * z[:, 0] / z[:, 1] - 15) ** 2 / np.sum(slopes @ cov * slopes, axis=1) > 3.841)
        curve = record.at_alternative.worst_case(0, float(np.sign(deviation)))
        assert curve.power(abs(deviation)) == pytest.approx(rate, abs=0.1)
    assert np.isfinite(float(words(result).split("falls to")[1].split()[0]))


def test_andrews_is_credited_only_with_his_figures():
    logit, linear = FITS["logit"](TIME), ht.ols("y ~ x", {"y": LEVELS, "x": TIME})
    assert "Andrews" in words(ht.test_table([linear], ["x == 0"]))
    assert "Andrews" not in words(ht.test_table([logit], ["x == 0"]))
    report = ht.report(ht.test(logit, "x == 0"), figures=False).to_markdown()
    assert "Andrews" not in report and "Mauritsen" in report


def test_a_range_beside_a_slack_inequality_has_the_power_of_one_bound():
    result = ht.test(
        ht.estimates({"a": 0.3, "b": 10.0}, [[0.01, 0.02], [0.02, 1.0]]), "0.1 <= a <= 0.5, b >= 0"
    )
    assert "95% of the time" in str(result)
    assert abs(result.power.at(0.5).iloc[0]) == pytest.approx(0.1 * result.critical_value**0.5, rel=0.03)


@pytest.mark.filterwarnings("ignore")
def test_an_absolute_value_at_its_kink_has_a_power():
    for seed in range(2):
        data = pd.DataFrame({"y": np.random.default_rng(seed).normal(size=240), "r": np.arange(240) % 3})
        result = ht.test(ht.ols("y ~ C(r)", data), "0 <= r[1] <= r[2], abs(r[2]) <= 0.3")
        assert "could not be computed" not in words(result.power)


def test_everything_else_is_shown_if_the_power_fails(monkeypatch):
    def fail(*_):
        raise ValueError("no luck")

    monkeypatch.setattr(PowerAtAlternative, "worst_case", fail)
    fit = FITS["logit"](TIME)
    result = ht.test(fit, "x == 0")
    for shown in (result, result.power, ht.test_table([fit], ["x == 0"]), ht.report(result).to_html()):
        assert "The power could not be computed (no luck)" in words(shown)


def test_any_error_from_a_closed_executor_leaves_the_draws_to_this_process():
    class Closed(Executor):
        def submit(self, *_):
            raise OSError("closed")

    fit, options = ht.ols("y ~ x", {"y": LEVELS, "x": TIME}), {"method": "simulated", "draws": 40}
    closed = ht.inverse_power(fit, "x == 0", executor=Closed(), **options)
    assert closed.power(0.03) == ht.inverse_power(fit, "x == 0", **options).power(0.03)
