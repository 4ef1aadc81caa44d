"""Lag ranges, diff, cumsum, max, min and unknowns. Expected restrictions are written out by hand."""

import numpy as np
import pytest

import hyptest as ht
from hyptest.adapters.names import namespace_from_names
from hyptest.language import Expression, bind, bind_assumptions, bind_quantities, syntax

EVENTS = [f"C(rel, Treatment(-1))[T.{period}]" for period in (-3, -2, 0, 1)]
NAMES = namespace_from_names([*EVENTS, "a", "c", "x", "lag(x)", "lag(x, 2)", "diff(p)", "log(income)"])


def rows(text, namespace=NAMES):
    found = bind(text, namespace).restrictions
    return [(one.affine[0].tolist(), one.relation, one.affine[1]) for one in found]


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lag(x, 0:2) = [1, 2, 3]", "x = 1, lag(x) = 2, lag(x, 2) = 3"),
        ("cumsum(lag(x, 1:2)) >= 0", "lag(x) >= 0, lag(x) + lag(x, 2) >= 0"),
        ("diff(rel[-2:0]) >= 0", "-rel[-2] >= 0, rel[0] >= 0"),
        ("diff([0, lag(x, 0:1)]) = 1", "x = 1, lag(x) - x = 1"),
        ("s := cumsum(lag(x, 0:2)); s[1] = 1, s[:0] = 0", "x + lag(x) = 1, x = 0"),
        ("max(rel[-2:0]) <= 0", "rel[-2] <= 0, rel[0] <= 0"),
        ("min(a, c) >= x", "a >= x, c >= x"),
        ("1 - max(a, c) / 2 >= x", "1 - a / 2 >= x, 1 - c / 2 >= x"),
        ("max(a, c) - min(a, c) <= 1", "a - c <= 1, c - a <= 1"),
        ("diff(p) = 1", "`diff(p)` = 1"),
        ("b[log(income)] = b[rel[0]]", "log(income) = rel[0]"),
        ("b[rel] = 0, increasing(b[rel[0:]])", "rel = 0, rel[0] <= rel[1]"),
    ],
)
def test_short_forms(short, long):
    assert rows(short) == rows(long)
    assert rows(str(ht.parse(short))) == rows(long)


def test_lags_are_found_however_they_were_written():
    names = ["lag(x,k=-1)", "lag(x, 0)", "x.shift(1)", "lag(lag(x))", "lag(x, 3)"]
    found = rows("lag(x, -1:3) = 0", namespace_from_names(names[::-1]))
    assert [row for row, _, _ in found] == np.eye(5)[::-1].tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lag(x, 0:3) = 0", r"includes lag\(x, 3\), which is not in the model"),
        ("lag(x, 2:0) = 0", "backwards"),
        ("diff(x) = 0", r"No parameter is named diff\(x\)"),
        ("diff(x, 2) = 0", r"No parameter is named diff\(x, 2\)"),
        ("diff(all(`C(rel*`)) >= 0", "leaves out the reference level"),
        ("max(a, c) >= 0", "limit on every entry"),
        ("max(a, c) = 0", "limit on every entry"),
        ("x * max(a, c) <= 0", "limit on every entry"),
        ("abs(max(a, c)) <= 1", "limit on every entry"),
        ("max(a, c) <= max(x, 0)", "limit on every entry"),
        ("max(rel) <= -1", "can never hold"),
        ("u := unknown(); a = u", "only in bounds"),
        ("a = unknown(2)", "bounds"),
        ("b[pi] = a", "No parameter"),
        ("b[b2] = a", "No parameter"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ht.HypothesisError, match=message):
        bind(text, NAMES)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("cumsum(lag(x, 1:2))", ["1", "2"]),
        ("diff(rel[-2:])", ["-1", "0", "1"]),
        ("rel[-2] - 2 * rel[0:]", ["0", "1"]),
        ("[rel[-3], rel[1]]", ["-3", "1"]),
        ("[a, rel[1]]", ["0", "1"]),
        ("a", [None]),
    ],
)
def test_vectors_keep_their_labels(text, labels):
    assert list(bind_quantities(text, NAMES)) == labels


def test_a_star_labels_its_entries():
    part = ht.ols("y ~ x", {"y": [1, 3, 2, 5], "x": [1, 2, 3, 4]})
    namespace = ht.stack({"New York": part, "Ohio": part})._record.namespace
    assert list(bind_quantities("*.x", namespace)) == ["New York", "Ohio"]


def test_an_estimate_of_a_maximum_warns_of_ties():
    with pytest.warns(ht.HyptestWarning, match="data chose the entry"):
        found = ht.estimates({"a": 1.0, "c": 3.0}, [[0.01, 0], [0, 0.04]]).estimate("max(a, c)")
    assert found.interval == pytest.approx((3 - 1.959964 * 0.2, 3 + 1.959964 * 0.2))


def test_unknowns_follow_the_parameters_and_share_a_maximum():
    text = "bias := unknown(rel[0:]); abs(diff([0, bias])) <= M * max(abs(diff(rel[:-1])))"
    bound = bind_assumptions("rel[1] - bias[1]", text, NAMES, {"M": 2})
    assert bound.unknowns == ("bias[0]", "bias[1]")
    point = np.array([1, 4, 0, 9, *[0] * 7, 1, 6.0])
    assert Expression(bound.target, 13).value(point) == 3
    assert [one.deviation.value(point) for one in bound.conditions] == [1 - 8, 5 - 8]
    first, second = (syntax.extremes(one.right)[0] for one in bound.conditions)
    assert first is second


@pytest.mark.parametrize(
    ("text", "constants", "message"),
    [
        ("u := unknown(); u <= M", {}, "over="),
        ("u := unknown(); u <= a", {"M": 1}, "do not use"),
        ("u := unknown(); u <= a", {"a": 1}, "already names"),
        ("u := unknown(); M := 2; u <= M", {"M": 1}, "already defined"),
        ("u := unknown(2.5); u <= a", {}, r"unknown\(3\)"),
        ("u := unknown(2); u[2] <= a", {}, "no level 2"),
        ("u := unknown(2); u <= a", {}, "This is a vector"),
    ],
)
def test_faulty_assumptions(text, constants, message):
    with pytest.raises(ht.HyptestError, match=message):
        bind_assumptions("u", text, NAMES, constants)
