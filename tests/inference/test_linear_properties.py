"""What must hold for any linear hypothesis, on seeded random ones."""

import numpy as np
import pandas as pd
import pytest

import hyptest as ht

NAMES = ["a", "b", "c", "d", "e"]
FORMULA = "y ~ a + b + c + d + e"
COVARIANCES = {
    "classical": {},
    "ml": {"cov": "ml"},
    "weighted": {"weights": "w"},
    "HC1": {"cov": "HC1"},
    "HC3": {"cov": "HC3"},
    "HAC": {"cov": "HAC", "lags": 3},
    "cluster": {"cluster": "g"},
}
every_covariance = pytest.mark.parametrize("options", COVARIANCES.values(), ids=COVARIANCES)


def sample(rng, n=120):
    x = rng.normal(size=(n, 5)) + rng.normal(size=(n, 1))
    data = pd.DataFrame(x, columns=NAMES).assign(w=rng.uniform(0.5, 2, n), g=np.arange(n) % 30)
    return data.assign(y=1 + x @ rng.normal(0, 0.15, 5) + rng.normal(size=n) * (1 + abs(x[:, 0]) / 2))


def restrictions(rng, kind):
    """Rows of (coefficients, relation, bound)."""
    unit = np.eye(5)
    if kind == "dependent":
        return [(unit[i] - unit[j], ">=", 0.0) for i in (0, 1) for j in (2, 3)]
    if kind == "ranges":
        return [
            (unit[0], ">=", 0.0),
            (unit[0], "<=", 0.5),
            (unit[1] + unit[2], ">=", 0.1),
            (unit[3], "==", 0),
        ]
    equalities = {"equalities": 3, "mixture": 1, "inequalities": 0}[kind]
    relations = ["=="] * equalities + rng.choice(["<=", ">="], 3 - equalities).tolist()
    rows = unit[:3] * 7 + rng.integers(-2, 3, (3, 5))
    return list(zip(rows, relations, rng.integers(-2, 3, 3) / 4, strict=True))


def combination(coefficients):
    return " + ".join(f"({float(value)!r}) * {name}" for value, name in zip(coefficients, NAMES, strict=True))


def written(rows, scales=1.0):
    return [f"{combination(row * scales)} {relation} {bound}" for row, relation, bound in rows]


def pvalues(result):
    found = {key: result[key].pvalue for key in result}
    if result.one_sided:
        found |= {f"one-sided {key}": result.one_sided[key].pvalue for key in result.one_sided}
    if result.all_strict:
        found["all strict"] = result.all_strict.pvalue
    return found


def same_pvalues(result):
    return pytest.approx(pvalues(result), rel=1e-7, abs=1e-12)


@every_covariance
@pytest.mark.parametrize("kind", ["equalities", "inequalities", "mixture", "dependent", "ranges"])
def test_order_spelling_and_units_change_no_pvalue(kind, options):
    rng = np.random.default_rng([*map(ord, kind + str(options))])
    data, rows = sample(rng), restrictions(rng, kind)
    fit = ht.ols(FORMULA, data, **options)
    expected = same_pvalues(ht.test(fit, written(rows)))

    assert pvalues(ht.test(fit, rng.permutation(written(rows)).tolist())) == expected

    flipped = {"<=": ">=", ">=": "<=", "==": "="}
    respelt = [f"{bound} / 3 {flipped[relation]} ({combination(row)}) / 3" for row, relation, bound in rows]
    assert pvalues(ht.test(fit, "; ".join([*respelt, written(rows)[0]]))) == expected

    scales = 10.0 ** rng.permutation([-8, 8, *rng.uniform(-8, 8, 3)])
    response_scale = 10.0 ** rng.uniform(-8, 8)
    data[NAMES] *= scales
    data["y"] *= response_scale
    rescaled = ht.ols(FORMULA, data, **options)
    assert pvalues(ht.test(rescaled, written(rows, scales / response_scale))) == expected


@pytest.mark.parametrize(
    "spellings",
    [
        ["a <= b <= c", "c >= b, b >= a", "a - b < 0 & 2*(c - b)/3 > 0", "b_a ≤ b[b]; β₂ − beta3 ≤ 0"],
        ["a = b = 0", "(a, b) == 0", "a + b = 0, a - b = 0", "a >= 0, b >= 0, a + b <= 0"],
        ["a = b, b >= 0", "a = b, a >= 0", "a >= b, b >= a, a + b >= 0"],
    ],
)
def test_equivalent_hypotheses_agree(spellings):
    fit = ht.ols(FORMULA, sample(np.random.default_rng(3)))
    first, *others = (ht.test(fit, spelling) for spelling in spellings)
    for other in others:
        # The intersection-union test looks at the inequalities as written, without the equalities.
        assert pvalues(other) | {"all strict": 0} == pytest.approx(pvalues(first) | {"all strict": 0})
        assert other.restricted.to_numpy() == pytest.approx(first.restricted.to_numpy(), abs=1e-10)


def test_simulated_weights_do_not_depend_on_the_order():
    rng = np.random.default_rng(4)
    fit, hypothesis = ht.ols(FORMULA, sample(rng)), written(restrictions(rng, "inequalities"))
    forward, backward = (ht.test(fit, h, weights_method="simulated") for h in (hypothesis, hypothesis[::-1]))
    assert pvalues(backward) == same_pvalues(forward)


@pytest.mark.parametrize("kind", ["equalities", "inequalities", "mixture", "dependent", "ranges"])
def test_wald_exceeds_lr_exceeds_kuhn_tucker(kind):
    """Wolak (1989, section 5). In this model each is a known function of the rise in RSS."""
    rng, n, positive = np.random.default_rng(5), 25, 0
    for _ in range(8):
        result = ht.test(ht.ols(FORMULA, sample(rng, n), cov="ml"), written(restrictions(rng, kind)))
        wald, lr, score = (result[key].statistic for key in ("wald", "lr", "kt" if "kt" in result else "lm"))
        assert wald >= lr >= score >= 0
        assert (lr, score) == pytest.approx((n * np.log1p(wald / n), wald / (1 + wald / n)))
        positive += wald > 0
    assert positive >= 4


@every_covariance
@pytest.mark.parametrize("hypothesis", ["c = 0, a = 0.5", "a >= 0.7, c >= 0, d <= 0", "c = d, a <= 0.3"])
def test_given_is_the_substituted_model(hypothesis, options):
    data = sample(np.random.default_rng(6))
    result = ht.test(ht.ols(FORMULA, data, **options), hypothesis, given="a + b == 1, e == 0")
    substituted = data.assign(y=data.y - data.b, a=data.a - data.b)
    expected = ht.test(ht.ols("y ~ a + c + d", substituted, **options), hypothesis)

    assert pvalues(result) == same_pvalues(expected)
    assert result.critical_value == pytest.approx(expected.critical_value)
    for name in ("restricted", "restricted_std_errors", "multipliers"):
        values = getattr(expected, name)
        assert getattr(result, name)[values.index].to_numpy() == pytest.approx(values.to_numpy(), abs=1e-9)
    assert result.power.at(0.95).to_numpy() == pytest.approx(expected.power.at(0.95).to_numpy())


def test_what_is_given_does_not_count_against_the_clusters():
    data = sample(np.random.default_rng(7)).assign(g=lambda frame: frame.g % 3)
    result = ht.test(ht.ols(FORMULA, data, cluster="g"), "a = 0", given="b = c = d = e = 0")
    assert pvalues(result) == same_pvalues(ht.test(ht.ols("y ~ a", data, cluster="g"), "a = 0"))


def test_given_on_published_estimates_is_the_conditional_normal():
    fit = ht.estimates({"a": 1.0, "b": 2.0}, [[1.0, 0.6], [0.6, 4.0]])
    mean, variance = 1 - 0.6 / 4 * 2, 1 - 0.6**2 / 4
    assert ht.test(fit, "a <= 0", given="b = 0").statistic == pytest.approx(mean**2 / variance)


@pytest.mark.parametrize(
    ("hypothesis", "given", "message"),
    [
        ("a = 0", "b >= 0", "equalities only"),
        ("a + b = 1", "a = 1, b = 0", "follows from given="),
        ("a >= 1", "a = 0", "contradict each other: a >= 1 and what is given"),
    ],
)
def test_given_that_leaves_no_test(hypothesis, given, message):
    with pytest.raises(ht.HyptestError, match=message):
        ht.test(ht.ols(FORMULA, sample(np.random.default_rng(8))), hypothesis, given=given)
