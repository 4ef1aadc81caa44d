"""Each short form against the same hypothesis written out by the rules in docs/language.md."""

import re

import numpy as np
import pytest

from hyptest.adapters.names import namespace_from_names
from hyptest.errors import HypothesisError
from hyptest.language import FactorLevels, Namespace, Parameter, bind, bind_expression


def coded(factor, labels, reference=None, equation=None, **options):
    levels = (FactorLevels(factor, tuple(labels.split()), reference, **options),)
    prefix, mark = f"{equation}." if equation else "", "T." if reference else ""
    names = [f"{prefix}{factor}[{mark}{label}]" for label in labels.split() if label != reference]
    return [Parameter(name, term=prefix + factor, equation=equation, levels=levels) for name in names]


MODEL = Namespace(
    (
        *map(Parameter, "abcd"),
        *coded("C(t)", "-2 -1 0 1 4", "-1"),
        *coded("arm", "aide regular small"),
        *coded("size", "low mid high", "low", is_ordered=True),
        *coded("C(h, Sum)", "u v", has_dummies=False),
        *(Parameter(name, equation=name[0]) for name in ("m.x", "m.z", "w.z", "w.x", "v.x")),
        *coded("C(q)", "1 2 3", "1", equation="e"),
    )
)


def written(text, namespace=MODEL):
    restrictions = bind(text, namespace).restrictions
    rows = [np.append(*one.deviation.affine).round(12).tolist() for one in restrictions]
    return [one.relation for one in restrictions], rows


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("t[-2] = t[4]", "C(t)[T.-2] = C(t)[T.4]"),
        ("t[:0] = 0", "C(t)[T.-2] = 0, C(t)[T.0] = 0"),
        ("mean(t[-2:0]) = 1", "(t[-2] + t[0]) / 3 = 1"),
        ("mean(size) = 1", "(size[mid] + size[high]) / 3 = 1"),
        ("increasing(t[-1:])", "0 <= t[0] <= t[1] <= t[4]"),
        ("decreasing(size)", "0 >= size[mid] >= size[high]"),
        ("concave(t[-1:])", "t[0] >= t[1] - t[0] >= (t[4] - t[1]) / 3"),
        ("convex([t[0], t[1], t[4]])", "t[1] - t[0] <= (t[4] - t[1]) / 3"),
        ("convex(a, b, c)", "b - a <= c - b"),
        ("armsmall <= t4", "arm[small] <= t[4]"),
        ("[a, b] >= [c, d]", "a >= c, b >= d"),
        ("[a, b] >= (c, d)", "(a, b) >= (c, d)"),
        ("0 <= 2*[a, b] <= [1, 3]", "0 <= 2*a, 0 <= 2*b, 2*a <= 1, 2*b <= 3"),
        ("[t[0:1], a] = 0", "(t[0], t[1], a) = 0"),
        ("m.* = w.*", "m.x = w.x, m.z = w.z"),
        ("m.* - w.* = 0", "m.x = w.x, m.z = w.z"),
        ("sum(*.x) = sum(all(`m.*`))", "m.x + w.x + v.x = m.x + m.z"),
        ("increasing(e.q)", "0 <= e.C(q)[T.2] <= e.C(q)[T.3]"),
        ("e.q[2:3] = 0", "e.C(q) = 0"),
        ("M := [[a, b], [c, d]]; symmetric(M)", "b = c"),
        (["s := a + b", "u := [s, c]", "u >= 1"], "a + b >= 1, c >= 1"),
        ("s := a + b; 2*s = 1", "2*(a + b) = 1"),
        ("(a = b), (c = 2) (d = 0)", "a = b, c = 2, d = 0"),
    ],
)
def test_a_short_form_means_its_long_form(short, long):
    assert written(short) == written(long)


DOUBLING = "x0 := a + b;" + "".join(f"x{i + 1} := x{i} * x{i};" for i in range(40))
LENGTHENING = "x0 := [a, b];" + "".join(f"x{i + 1} := [x{i}, a, x{i}];" for i in range(40))
DEEPENING = "x0 := a;" + "".join(f"x{i + 1} := exp(x{i});" for i in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[a, b] = t[-1:1]", "have 2 and 3 entries"),
        ("t[2:4] = 0", "no level 2. Choose from -2, -1, 0, 1, 4"),
        ("t[4:0] = 0", "runs backwards"),
        ("t[-1] = 0", "reference level"),
        ("t[-2:0] >= 1", "reference level counts as 0"),
        ("t[-1:-1] = 0", "nothing to test"),
        ("a := b; a = 0", "already names"),
        ("armsmall := b; a = 0", "already names"),
        ("k = 0; k := a", "before it is defined"),
        ("m.* = v.*", "only one side has z"),
        ("a = all(`k*`)", "a = all(`k*`)\n        ^^^^^^^^^"),
        ("a* = 0", "add the other factor"),
        ("[a, b] = size", "square brackets"),
        ("increasing(h)", "contrasts"),
        ("increasing(t[*])", "leaves out the reference"),
        ("convex([a, b])", "at least 3"),
        ("increasing(t) = 0", "whole restriction"),
        ("sum(a*0,5) = 0", "with a point"),
        ("symmetric([[a, b], [c]])", "square"),
        ("[[a, b], [c, d]] <= 0", "nsd(M)"),
        ("M := [[a, b], [c, d]]; symmetric(M*M)", "added, subtracted and scaled"),
        pytest.param(f"r := [{'a, ' * 20}a]; nsd([{'r, ' * 20}r])", "at most 20 rows", id="rows"),
        pytest.param(DOUBLING + "a = 0", "200,000", id="doubling"),
        pytest.param(LENGTHENING + "a = 0", "200,000", id="lengthening"),
        pytest.param(DEEPENING + "a = 0", "nested", id="deepening"),
    ],
)
def test_errors_have_a_remedy_and_a_caret(text, message):
    with pytest.raises(HypothesisError, match=re.escape(message)) as caught:
        bind(text, MODEL)
    assert str(caught.value).endswith("^")


def test_a_parameters_own_name_wins():
    names = ["mean(a)", "t[0:1]", "[a, b]", "armsmall", "arm[small]", "t[0]", "t[1]", "a", "b", "m.", "m.x"]
    namespace = namespace_from_names(names)
    for name in names:
        assert bind(f"{name} = 0", namespace).restrictions[0].left.name == name
    assert written("m.* - 2 = 0", namespace) == written("-2*`m.` = 0", namespace)


def test_warnings():
    assert "alphabetical order: aide, regular, small" in bind("increasing(arm)", MODEL).warnings[0]
    assert "m.* == w.*" in bind("all(`m.*`) = all(`w.*`)", MODEL).warnings[0]
    assert bind("increasing(size), increasing(t), armsmall = 0", MODEL).notes == ()


def test_rows_and_expressions_use_a_definitions_name():
    assert bind("s := a + b; s >= 1", MODEL).restrictions[0].text == "s >= 1"
    bound = bind_expression("s := sum(t[0:1]); s / a", MODEL)
    assert (bound.text, bound.expansion) == ("s / a", "(C(t)[T.0] + C(t)[T.1]) / a")
    with pytest.raises(HypothesisError, match="is a vector"):
        bind_expression("t[0:1]", MODEL)


def test_a_semidefinite_matrix_is_symmetrised():
    bound = bind("nsd([[a, b], [c, -1]]), d = 0", MODEL)
    (matrix,), theta = bound.matrix_restrictions, np.arange(1.0, len(MODEL.names) + 1)
    assert (matrix.sign, matrix.text, len(bound.restrictions)) == (-1, "nsd([[a, b], [c, -1]])", 1)
    assert [[entry.value(theta) for entry in row] for row in matrix.entries] == [[1, 2.5], [2.5, -1]]


def names_like(template, labels):
    return namespace_from_names([template.format(label) for label in labels.split()])


@pytest.mark.parametrize(
    ("template", "labels", "short", "long"),
    [
        ("C(t, Treatment(-1))[T.{}]", "-2 0 1", "increasing(t)", "t[-2] <= 0 <= t[0] <= t[1]"),
        ("C(t, Treatment('b'))[T.{}]", "a c", "increasing(t)", "t[a] <= 0 <= t[c]"),
        ("e.C(t, Treatment('b'))[T.{}]", "a c", "increasing(e.t)", "e.t[a] <= 0 <= e.t[c]"),
        ("C(t)[T.{}]", "2 3", "increasing(t)", "0 <= t[2] <= t[3]"),
        ("factor(t){}", "2 3", "t[2:3] = 0", "factor(t)2 = factor(t)3 = 0"),
        ("t::{}", "-3.0 -2.0 0.0", "t[:-2] = 0", "`t::-3.0` = `t::-2.0` = 0"),
        ("t::{}:x", "-2 0 1", "t[0:1] = 0", "`t::0:x` = `t::1:x` = 0"),
        ("t[{}]", "20 40 80", "convex(t)", "(t[40] - t[20]) / 20 <= (t[80] - t[40]) / 40"),
    ],
)
def test_levels_are_inferred_from_names(template, labels, short, long):
    namespace = names_like(template, labels)
    assert written(short, namespace) == written(long, namespace)


@pytest.mark.parametrize(
    ("template", "labels", "text"),
    [
        ("t::{}", "-2 0 1", "mean(t[-2:1]) = 0"),
        ("t[{}]", "-2 0 1", "increasing(t)"),
        ("t[T.{}]", "-2 0 1", "increasing(t)"),
        ("t::{}", "a c", "t[a:c] = 0"),
        ("t::{}", "10 20 30", "t[10:30] = 0"),
        ("C(t, Treatment(1))[T.{}]", "10 30", "increasing(t)"),
        ("C(t)[T.{}]", "2 3 4", "convex(t)"),
    ],
)
def test_an_unknown_reference_is_never_skipped(template, labels, text):
    with pytest.raises(HypothesisError, match="reference level"):
        bind(text, names_like(template, labels))
