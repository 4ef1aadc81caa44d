"""The power of the verdict's test, in the coefficient's own units, and that of fits made from other fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hyptest as ht
from hyptest.inference.power import estimated
from hyptest.inference.verdict_power import detectable, power_of_verdict

RARE = pd.DataFrame({"t": [0] * 750 + [1] * 250, "y": [1] * 36 + [0] * 714 + [1] * 14 + [0] * 236})
TWO_SIDED = stats.norm.isf(0.025) + stats.norm.ppf([0.5, 0.95])


def lines(result):
    return detectable(result._record).lines


def test_a_cube_is_measured_by_its_coefficient_and_its_invariant_test():
    result = ht.test(ht.estimates({"beta2": 3.0}, [[0.01]]), "beta2^3 - 1 == 0")
    (line,) = lines(result)
    assert result.reject and (line.sign, line.null_value) == (0, pytest.approx(1))
    assert line.sizes == pytest.approx(0.1 * TWO_SIDED, rel=0.005)
    assert "0.804 or 1.196" in str(result)


def test_inequalities_are_signed_in_the_coefficient_s_units():
    result = ht.test(ht.estimates({"a": 1.0}, [[0.01]]), "-2 * a <= 1")
    size = 0.1 * (stats.norm.isf(0.05) + stats.norm.ppf(0.8))
    assert detectable(result._record, [0.8]).sizes(0.8) == {0: pytest.approx(-size)}
    assert "if b[a] falls to" in str(result)


@pytest.mark.filterwarnings("ignore")
def test_a_square_at_zero_is_detected_on_both_sides():
    assert [line.sign for line in lines(ht.test(ht.estimates({"a": 0.1}, [[0.01]]), "a^2 == 0"))] == [0]


def test_the_small_sample_test_has_cr2_s_standard_error_and_degrees_of_freedom():
    """With equal clusters, half of them treated, CR2 is the two-sample t test of the clusters' means."""
    data = pd.DataFrame({"g": np.arange(60) // 5, "y": np.random.default_rng(0).normal(size=60)})
    data["t"] = 1.0 * (data.g < 6)
    means = data.groupby("g").y.mean()
    std_error = np.sqrt((means[:6].var() + means[6:].var()) / 6)
    result = ht.test(ht.ols("y ~ t", data, cluster="g"), "t == 0", test="small_sample")
    exact = stats.ncf.sf(stats.f.isf(0.05, 1, 10), 1, 10, (0.5 / std_error) ** 2)
    assert result.power(0.5) == pytest.approx(exact, abs=1e-6)


def test_cox_and_shi_s_test_ignores_a_slack_inequality():
    """With the other inequality far from binding it is the one-sided z test (Cox and Shi 2023)."""
    power = ht.test(ht.estimates({"a": 0.0, "b": 0.0}, np.eye(2)), "a >= 0, b >= 0", test="cox_shi").power
    assert power([-2, 9]) == pytest.approx(stats.norm.cdf(2 - stats.norm.isf(0.05)), abs=0.015)
    assert power([0, 0]) == pytest.approx(0.05, abs=0.008)
    assert power([power.at(0.5).iloc[0], 0]) == pytest.approx(0.5, abs=0.015)


def test_an_error_in_the_power_does_not_stop_the_test(monkeypatch):
    monkeypatch.setattr(estimated, "deviations_of", lambda *_: 1 / 0)
    fit = ht.estimates({"a": 0.1}, [[0.01]])
    result = pickle.loads(pickle.dumps(ht.test(fit, "a == 0")))
    for shown in (result, result.power, ht.test_table([fit], ["a == 0"]), ht.report(result)):
        assert "power could not be computed (division by zero)" in " ".join(str(shown).split())
    with pytest.raises(ht.HyptestError, match="could not be computed"):
        result.power.at(0.5)


def test_a_linear_function_has_the_power_of_the_same_test_on_its_source():
    fit = ht.glm("y ~ t", RARE, family="logit")
    own = ht.test(ht.derive(fit, {"twice": "2 * t"}), "twice == 0").power.rules_out(2.4)
    assert own.power == pytest.approx(
        ht.inverse_power(fit, "t == 0", test="wald").rules_out(1.2).power, abs=1e-3
    )
    assert not own


@pytest.mark.parametrize("sign", [1, -1])
def test_a_marginal_effect_has_the_power_of_the_test_of_two_proportions(sign):
    """Against the exact power of Wald's test, summed over both binomials, to the power study's target."""
    result = ht.test(ht.margins(ht.glm("y ~ C(t)", RARE, family="logit")), "t[1] == 0")
    gap = 0.035 * sign

    def deviance(p):
        return -stats.binom.logpmf([36, 14], [750, 250], [p, p + gap]).sum()

    control = optimize.minimize_scalar(deviance, bounds=(0.036, 0.2)).x
    first, second = np.arange(1, 150)[:, None] / 750, np.arange(100) / 250
    ratios = (second - first) / np.sqrt(first * (1 - first) / 750 + second * (1 - second) / 250)
    weights = stats.binom.pmf(np.arange(1, 150), 750, control)[:, None]
    weights = weights * stats.binom.pmf(np.arange(100), 250, control + gap)
    claimed = power_of_verdict(result._record).at_alternative.worst_case(0, sign).power(0.035)
    assert claimed == pytest.approx(weights[np.abs(ratios) > stats.norm.isf(0.025)].sum(), abs=0.05)


@pytest.mark.parametrize("stacked", [False, True], ids=["margins", "stack"])
def test_claims_on_the_sources_do_not_depend_on_origin_or_units(stacked):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.integers(0, 7, 500) * 2.0, "z": rng.normal(size=500)})
    data["y"] = 1.0 * (rng.random(500) < special.expit(data.z - 2))

    def sizes(frame):
        fit = ht.glm("y ~ t + z", frame, family="logit")
        if stacked:
            result = ht.test(ht.stack({"p": fit, "q": ht.glm("y ~ t", frame, family="logit")}), "p.t == q.t")
        else:
            result = ht.test(ht.margins(fit), "t == 0")
        return np.array([line.sizes for line in lines(result)])

    assert sizes(data.assign(t=(data.t + 1972) * 100, z=data.z / 1e4)) * 100 == pytest.approx(
        sizes(data), rel=0.01
    )
