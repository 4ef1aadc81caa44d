"""Real fits, end to end: compiled by pdflatex, and opened in a browser."""

import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from showcase import demand, signs
from support import DEMAND, load
from typesetting import compile_latex, needs_browser, needs_latex, open_in_browser

import hyptest as ht

PLACES = [
    "column", "response", "level", "cluster", "equation", "model", "hypothesis", "label", "title", "caption",
    "note", "paragraph", "heading", "parameter", "direction",
]  # fmt: skip


def awkward(place):
    return f"[{place}] _ & % $ # {{ }} ~ ^ \\ < > | p<0.001 <script> é β $"


def awkward_report():
    column, response, cluster = map(awkward, ["column", "response", "cluster"])
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 3)), columns=[response, column, "x"])
    data["g"], data[cluster] = ["A", awkward("level")] * 30, np.arange(60) // 2
    data.loc[0, column] = np.nan
    formula = f"`{response}` ~ `{column}` + x + g"
    fit, clustered = ht.ols(formula, data), ht.ols(formula, data, cluster=cluster)
    system = ht.system({awkward("equation"): formula, "other": "x ~ g"}, data)
    one_sided, joint = ht.test(fit, "beta1 >= -0.1"), ht.test(fit, "x = 0, g = 0")
    given = ht.estimates({awkward("parameter"): 1.0, "b": 2.0}, np.eye(2))
    options = {"caption": awkward("caption"), "notes": awkward("note")}
    models, tests = (
        {awkward("model"): fit, "Other": clustered},
        {awkward("hypothesis"): "beta1 / (1 + x) = 0"},
    )
    return ht.report(
        awkward("paragraph"),
        {awkward("heading"): one_sided},
        *(fit, system, joint, ht.test(fit, "x = 0"), given, ht.test(given, "beta1 = 1")),
        ht.coefficient_table(models | {"Restricted": joint}, tests=tests, label="a b%}", **options),
        ht.coefficient_table(system, **options),
        ht.test_table(models, tests, **options),
        ht.weights_table(one_sided, **options),
        joint.power.table({awkward("direction"): [1, 1]}, **options),
        ht.invariance(fit, ["beta1 = 1", "beta1^3 = 1"]),
        title=awkward("title"),
        labels={"x": awkward("label")},
    )


@pytest.fixture(scope="module")
def report():
    return awkward_report()


def squeezed(text):
    return re.sub(r"\s", "", text)


@needs_latex
def test_awkward_text_stays_text_in_latex(report, tmp_path):
    text = squeezed(compile_latex(report.save(tmp_path / "report.tex")))
    assert [place for place in PLACES if f"[{place}]_&%$#" not in text] == []
    assert squeezed(awkward("title")) in text


@needs_browser
@pytest.mark.parametrize("width", [360, 1100])
def test_awkward_text_stays_text_in_a_browser(report, tmp_path, width):
    figures = "[...document.querySelectorAll('svg')].map(svg => svg.textContent).join()"
    page = open_in_browser(report.save(tmp_path / "report.html"), width, evaluate=figures)
    assert [place for place in PLACES if squeezed(awkward(place)) not in squeezed(page.text)] == []
    assert page.title == awkward("title")
    assert all(squeezed(awkward(place)) in squeezed(page.value) for place in ("column", "label"))
    assert len(page.ids) == len(set(page.ids))
    assert min(page.counts[tag] for tag in ("math", "svg", "caption", "thead", "th")) > 0


def test_awkward_text_stays_text_in_markdown(report):
    text = report.to_markdown()
    assert not re.search(r"(?<!\\)<script", text)
    unescaped = re.sub(r"\\(.)", r"\1", text.replace(r"$\beta$", "β"))
    assert [place for place in PLACES if awkward(place) not in unescaped] == []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        assert len({re.sub(r"\\.", "", line).count("|") for line in table.splitlines()}) == 1


def digest(report):
    return hashlib.sha256((report.to_html() + report.to_latex() + report.to_markdown()).encode()).hexdigest()


def test_the_bytes_do_not_depend_on_the_process(report):
    here = Path(__file__).parent
    environment = os.environ | {
        "PYTHONHASHSEED": "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1",
        "PYTHONPATH": os.pathsep.join([str(here), str(here.parent), *sys.path]),
    }
    script = "from test_documents import *; print(digest(awkward_report()))"
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == digest(report)


@needs_latex
def test_every_printable_object_compiles_as_a_fragment_with_only_its_packages(tmp_path):
    fit, ar1 = demand(), ht.gls(DEMAND, load("gasoline"), errors="ar1")
    joint = ht.test(fit, "b_price = b_newcar = 0")
    consistent = ht.iv("log(gas) ~ [log(price) ~ log(transport)]", load("gasoline"))
    objects = [
        *(fit, ar1, signs(), signs().one_sided, joint, joint.power, joint.power.table()),
        *(joint.power.rules_out(0.1), fit.estimate("b_price / b_income"), ht.durbin_watson(fit)),
        ht.hausman(consistent, ht.ols("log(gas) ~ log(price)", load("gasoline"))),
        ht.invariance(fit, ["b_income = 1", "b_income^3 = 1"]),
        ht.coefficient_table([fit, signs(), ar1], tests="b_income = 1", caption="Demand"),
        ht.test_table([fit, ar1], "b_price / (1 - b_income) = 1", tests="all"),
        ht.weights_table(signs()),
    ]
    fragments = [one.to_latex() for one in objects]
    packages = {tuple(re.findall(r"^% \\usepackage.*", text, re.MULTILINE)) for text in fragments}
    assert len(packages) == 1
    (tmp_path / "all.tex").write_text("\n\\clearpage\n".join(fragments), encoding="utf-8")
    assert compile_latex(tmp_path / "all.tex").count("\f") >= len(objects)
    # The tests share one figure. The power has its curve and its contours, and the study of invariance one.
    assert ht.report(objects).to_html().count("<svg") == 4


@needs_latex
@pytest.mark.parametrize(("models", "terms"), [(10, 10), (2, 80)])
def test_wide_and_long_tables_fit_and_lose_nothing(tmp_path, models, terms):
    names = [f"x{i}" for i in range(terms)]
    fits = [
        ht.estimates({name: 100 * (j + 1) + i for i, name in enumerate(names)}, np.eye(terms), nobs=500)
        for j in range(models)
    ]
    table = ht.coefficient_table(fits, tests=" + ".join(names) + " = 1", caption="Many")
    text = compile_latex(table.save(tmp_path / "table.tex"))
    assert all(f"{value:.3f}" in text for fit in fits for value in fit.params)
    assert "continued" in text
