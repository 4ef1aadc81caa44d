"""Every public object reads well at a prompt and in a notebook."""

import dataclasses
import inspect
import math
import pickle
import re
from contextlib import suppress

import numpy as np
import pytest
from support import DEMAND, load

import hyptest as ht
from hyptest.api.outcomes import VerdictOutcome

SIGNS = "b_price <= 0, b_income >= 0"
# What Python gives by default: "Outcome(name=..." or "<... object at 0x...>".
RAW = re.compile(r"\b[A-Z]\w+\(\w+=| at 0x")


def is_ours(value):
    return type(value).__module__.startswith("hyptest")


@pytest.fixture(scope="module")
def fit():
    return ht.ols(DEMAND, load("gasoline"))


@pytest.fixture(scope="module")
def objects(fit):
    """What the public functions return, and whatever of ours their attributes hold."""
    card = load("card")
    iv = ht.iv("log(wage) ~ exper + [educ ~ nearc2 + nearc4]", card)
    ols = ht.ols("log(wage) ~ exper + educ", card)
    result = ht.test(fit, SIGNS)
    pending = [
        *(fit, result, result["f"], result.power.rules_out(0.1), fit.estimate("b_price / b_income")),
        *(ht.test(iv, "educ = 0"), ht.overid(iv), ht.hausman(iv, ols), ht.durbin_watson(fit)),
        *(ht.restrict(fit, "b_income = 1"), ht.derive(fit, {"sum": "b_price + b_income"})),
        *(ht.stack({"a": ols, "b": iv}), ht.compare(fit, [SIGNS, "b_price = 0"])),
        *(ht.invariance(fit, ["b_income = 1", "b_income^3 = 1"]), ht.coefficient_table(fit), ht.report(fit)),
        *(ht.parse("a < b"), ht.ChiBarSquare([0.5, 0.5]), ht.raw("beta", latex=r"$\beta$")),
        ht.bounds(fit, "x", "x := unknown(); b_price <= x <= b_income"),
    ]
    found = []
    while pending:
        found.append(item := pending.pop())
        for name in dir(item):
            # A stack, for one, has no residuals and no small-sample test.
            with suppress(ht.ArgumentError, ht.HyptestWarning):
                if not name.startswith("_") and is_ours(value := getattr(item, name)):
                    pending.append(value)
    return found


def test_every_public_class_is_met(objects):
    classes = [one for name in ht.__all__ if inspect.isclass(one := getattr(ht, name))]
    classes.append(VerdictOutcome)
    assert {type(item) for item in objects} == {one for one in classes if not issubclass(one, Exception)}


def test_nothing_prints_as_a_raw_object(objects):
    for item in objects:
        assert not RAW.search(repr(item)), type(item)
        assert not RAW.search(str(item)), type(item)


def test_everything_shows_in_a_notebook(objects):
    for item in objects:
        html = item._repr_html_()
        assert re.search("</(p|code|table)>", html), type(item)
        assert "<html" not in html, type(item)


def test_a_users_text_stays_text_in_a_notebook():
    for item in (ht.parse("`<b>` > 0"), ht.raw("<b>", html="<b>")):
        assert "&lt;b&gt;" in item._repr_html_()
        assert "<b>" not in item._repr_html_()


def test_all_strict_says_what_its_rejection_means(fit):
    shown, not_shown = ht.test(fit, SIGNS).all_strict, ht.test(fit, "b_price >= 0").all_strict
    assert repr(shown).startswith("At the 5% level, the data show that both inequalities hold.\n")
    assert repr(not_shown).startswith("At the 5% level, the data do not show that the inequality holds")
    assert repr(pickle.loads(pickle.dumps(shown))) == repr(shown)
    assert not any(name.startswith("_") for name in dataclasses.asdict(shown))


def test_an_outcome_without_a_pvalue_gives_no_verdict():
    outcome = ht.Outcome("LM", -1.0, math.nan, 3.84, False, "chi-square(1)", False, math.nan)
    assert str(outcome) == "LM test: statistic -1, with no p-value and no verdict"


def test_a_mixture_names_its_parts():
    distribution = ht.ChiBarSquare(np.array([0.25, 0.5, 0.25]))
    assert str(distribution) == "Mixture of chi-square(k) for k = 0 to 2, with weights 0.25, 0.5, 0.25"
