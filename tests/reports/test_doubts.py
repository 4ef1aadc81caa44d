"""A doubt about a number appears wherever the number does, once, and nowhere else."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hyptest as ht

LABELS = {"few": "Treated"}
FEW = "few clusters inform the estimate"


def words(item):
    return " ".join(str(item).split())


def panel(units, periods):
    return pd.DataFrame({"g": np.repeat(range(units), periods), "t": np.tile(range(periods), units)})


def row(table, heading):
    return next(line for line in str(table).splitlines() if line.strip().startswith(heading))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    """Fifty clusters, of which three get one treatment and one gets another."""
    rng, data = np.random.default_rng(3), panel(50, 10)
    data["x"], data["z"] = rng.normal(size=(2, 500))
    data["few"], data["one"] = (data.g < 3) * 1.0, ((data.g == 7) & (data.t > 4)) * 1.0
    data["y"] = 0.3 * data.x + 1.2 * data.few + data.one + rng.normal(size=50)[data.g] + rng.normal(size=500)
    return data


@pytest.fixture(scope="module")
def fit(data):
    return ht.ols("y ~ x + few", data, cluster="g")


@pytest.mark.parametrize(
    "show",
    [
        lambda fit: fit,
        lambda fit: fit.notes,
        lambda fit: fit.estimate("few + x"),
        lambda fit: ht.derive(fit, {"twice": "2 * few"}),
        lambda fit: ht.test(fit, "few >= 0").all_strict,
        lambda fit: ht.coefficient_table(fit),
        lambda fit: ht.coefficient_table(fit).to_latex(),
        lambda fit: ht.coefficient_table(fit).to_html(),
        lambda fit: ht.coefficient_table(fit).to_markdown(),
        lambda fit: ht.coefficient_table(fit, keep="x", estimates={"Sum": "few + x"}),
        lambda fit: ht.coefficient_table(fit, keep="x", tests="few = 0"),
        lambda fit: ht.coefficient_table([fit, fit], estimates={"Sum": "few + x"}, tests="few = 0"),
        lambda fit: ht.test_table([fit, fit], ["few = 0", "few >= 0"], power=False),
        lambda fit: ht.compare(fit, ["few = 0", "few < 0"]),
        lambda fit: [text.get_label() for text in fit.plot().texts],
        lambda fit: [text.get_label() for text in ht.test(fit, "few = 0").plot().texts],
    ],
)
def test_the_doubt_is_said_once(fit, show):
    assert words(show(fit)).count(FEW) == 1


@pytest.mark.parametrize(
    "show",
    [
        lambda fit: fit.estimate("x"),
        lambda fit: ht.coefficient_table(fit, drop="few", tests="x = 0"),
        lambda fit: ht.test_table(fit, "few = 0", tests="small_sample"),
        lambda fit: ht.compare(fit, ["x = 0", "x > 0"]),
        lambda fit: [text.get_label() for text in fit.plot(keep="x").texts],
    ],
)
def test_there_is_no_doubt_where_it_could_not_matter(fit, show):
    assert not re.search("doubtful|effective degree", words(show(fit)))


def test_a_full_set_of_cluster_dummies_gets_no_note(data):
    assert "doubtful" not in words(ht.coefficient_table(ht.ols("y ~ x + C(g)", data, cluster="g")))


def test_a_table_names_rows_and_columns_together_and_gives_no_advice(data, fit):
    others = [ht.ols(formula, data, cluster="g") for formula in ("y ~ x + few + one", "y ~ x + z")]
    text = words(ht.coefficient_table([fit, *others], labels=LABELS, estimates={"Sum": "few + x"}))
    assert f"doubtful for Treated and Sum in (1) and (2): {FEW}." in text
    assert "doubtful for one in (2): the estimate rests on a single cluster" in text
    assert "small_sample" not in text and "repairs" not in text
    assert "more accurate p-value" in words(fit)


def test_a_bootstrap_does_not_hide_a_lone_cluster(data):
    table = ht.coefficient_table(ht.ols("y ~ x + one", data, cluster="g"), bootstrap=39)
    assert "doubtful for one: the estimate rests on a single cluster" in words(table)


def test_a_report_moves_a_plots_note_into_its_caption(fit):
    ax = fit.plot(labels=LABELS)
    page = ht.report({"Effects": ax}).to_html()
    assert f"Effects. The intervals are doubtful for Treated: {FEW}." in words(page)
    assert "doubtful" not in page[page.index("<svg") : page.index("</svg>")]
    assert ax.texts[-1].get_visible()


def test_a_figure_of_power_gives_the_cause_however_large_the_p_value(fit):
    page = ht.report(ht.test(fit, "few = 1", test="f")).to_html()
    assert re.search(f"The (inverse )?power is doubtful: {FEW}", words(page))


def test_a_plots_note_stays_on_the_users_figure(fit):
    figure, ax = plt.subplots()
    fit.plot(ax)
    figure.canvas.draw()
    box = ax.texts[-1].get_window_extent()
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= figure.bbox.x1


def test_an_event_in_one_period_is_doubtful_under_driscoll_kraay():
    rng, data = np.random.default_rng(1), panel(30, 40)
    data["x"], data["y"] = rng.normal(size=(2, 1200))
    data["event"] = ((data.t == 20) & (data.g < 15)) * 1.0
    fit = ht.ols("y ~ x + event | g + t", data, unit="g", time="t", cov="HAC")
    for shown in (fit, fit.estimate("event"), ht.coefficient_table(fit)):
        assert "single period" in words(shown)


def test_a_table_gives_the_f_test_where_many_effects_inflate_the_likelihood_ratio():
    rng, data = np.random.default_rng(0), panel(200, 2)
    data["a"], data["b"] = rng.normal(size=(2, 400))
    data["y"] = data.a + data.b + rng.normal(size=400)
    fit = ht.ols("y ~ a + b | g", data)
    product = fit.estimate("a*b")
    hypothesis = f"a*b = {product.value + 1.7 * product.std_error:.4f}"
    table = ht.test_table(fit, hypothesis, power=False)
    assert f"{ht.test(fit, hypothesis).small_sample.pvalue:.3f}" in row(table, "p-value")
    assert "doubtful" not in words(ht.test_table(fit, hypothesis, tests="wald", power=False))
    assert "The likelihood ratio interval is doubtful" in words(product)


def test_several_endogenous_regressors_show_the_conditional_f():
    rng, g = np.random.default_rng(1), np.repeat(range(50), 100)
    z1, z2, u = (rng.normal(size=50)[g] for _ in range(3))
    data = pd.DataFrame({"g": g, "z1": z1, "z2": z2, "y": u + 0.1 * rng.normal(size=5000)})
    data["a"] = 2 * z1 + 0.12 * z2 + 0.7 * u + rng.normal(size=5000)
    data["b"] = 2 * z1 - 0.12 * z2 - 0.7 * u + rng.normal(size=5000)
    fit = ht.iv("y ~ [a + b ~ z1 + z2]", data, cluster="g")
    table = ht.coefficient_table(fit)
    assert f"{fit.first_stage.conditional_F['a']:.1f}" in row(table, "Conditional first-stage F, a")
    assert "A weak instrument F-test" in words(ht.report(table))


@pytest.fixture(scope="module")
def weak():
    """An irrelevant instrument, for a regressor that is nearly the error."""
    z, error, noise = np.random.default_rng(2).normal(size=(3, 200))
    return ht.iv("y ~ [w ~ z]", {"y": error, "w": error + 0.01 * noise, "z": z})


def test_a_reports_verdict_follows_anderson_rubin(weak):
    result = ht.test(weak, "w = 0")
    assert result.reject and not result.anderson_rubin.reject
    assert "not rejected" in row(ht.report(result), "b[w] == 0").lower()


def test_anderson_rubin_is_reported_with_its_bootstrap_p_value(weak):
    result = ht.test(weak, "w = 0", bootstrap=39)
    test = result.anderson_rubin["anderson_rubin"]
    assert test.draws == 39
    assert f"{test.pvalue:.3f}" in next(line for line in str(result).splitlines() if "<- report" in line)


def test_a_table_says_if_its_overidentification_test_cannot_reject(data):
    few = data[data.g < 4].assign(w=lambda rows: rows.x + rows.z + rows.t + rows.y)
    fit = ht.iv("y ~ [w ~ x + z + t]", few, cluster="g")
    assert "overidentification test cannot reject" in words(ht.coefficient_table(fit))
    assert "cannot reject" not in words(ht.coefficient_table(fit, stats="nobs"))


def test_a_report_cites_the_score_bootstrap_and_nickell(data):
    logit = ht.glm("I(1 * (y > 0)) ~ x", data, family="logit", cluster="g")
    assert "A score based approach" in words(ht.report(ht.test(logit, "x = 0", bootstrap=39)))
    dynamic = ht.ols("y ~ lag(y) | g", data, unit="g", time="t")
    assert "Biases in dynamic models" in words(ht.report(dynamic))


def test_compare_states_what_is_given(fit):
    assert "Every hypothesis assumes b[few] == 0." in words(ht.compare(fit, "x > 0", given="few = 0"))


def test_a_system_shows_a_first_stage_for_each_equation(data):
    data = data.assign(w=data.x + data.t + data.y, v=data.z + data.y)
    fit = ht.system({"a": "y ~ w", "b": "few ~ w + v"}, data, instruments="x + z + t")
    table = ht.coefficient_table(fit, labels={"w": "Wage"})
    assert "a: Wage" in row(table, "First-stage F") and row(table, "Conditional first-stage F")


def test_another_librarys_fit_shows_its_first_stage_and_j_test(data):
    iv = pytest.importorskip("linearmodels.iv")
    fit = iv.IVGMM.from_formula(
        "y ~ 1 + [w ~ x + z]", data.assign(w=data.x + data.z + data.t, y=data.y - 0.3 * data.x)
    ).fit()
    table = ht.coefficient_table(fit)
    assert row(table, "First-stage F")
    assert row(table, "Overidentification p-value").endswith(f"{fit.j_stat.pval:.3f}")
