"""Reading and printing without a fit. Expected trees follow the grammar in docs/language.md."""

import pickle
import random
import re
from functools import partial

import pytest

from hyptest import parse
from hyptest.adapters.names import namespace_from_names
from hyptest.errors import HypothesisError
from hyptest.language import Namespace, Parameter, bind, syntax

NAMES = [
    "C(year)[T.1987]:educ",
    "I(age^2)",
    "Infant.Mortality",
    "(Intercept)",
    "g::b",
    "demand.log(price)",
    "demand.(Intercept)",
    "C(firm)[T.General Motors]",
    "C(firm)[T.Macy's]",
    "C(age)[T.(20, 30]]",
    "C(age)[T.[20, 30)]",
    "C(g, Treatment('a)'))[T.b]",
    "factor(year)1987",
    "log(price):educ",
    "b[price]",
    "âge",
]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_read_whole(name):
    assert parse(f"2*{name} - 1 = {name}") == parse(f"2*`{name}` - 1 = `{name}`")


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("a=b=0", "a == b == 0"),
        ("0<a<b ; c>1 & d=2\n e=3 # why", "0 <= a <= b, c >= 1, d == 2, e == 3"),
        ("(a,\n b) ≥ −1 × c", "(a, b) >= -1*c"),
        ("a**b**c = (a^b)^c", "a^(b^c) == (a^b)^c"),
        ("-a^2 = (-a)^2", "-a^2 == (-a)^2"),
        ("a-(b-c) = a/(b*c)", "a - (b - c) == a / (b*c)"),
        ("((a)) = +.5 - -1e-3", "a == .5 - (-1e-3)"),
        ("x² + x⁻¹ = β₂", "x^2 + x^(-1) == β₂"),
        ("exp(Intercept) = exp((Intercept))", "exp(Intercept) == exp((Intercept))"),
        ("all('region[*') = `a # b`", "all(`region[*`) == `a # b`"),
        ("s:=a+b;(s=1)(c=2)", "s := a + b, s == 1, c == 2"),
        ("increasing( g[-1:] ) & [a,b]>[0,1]", "increasing(g[-1:]), [a, b] >= [0, 1]"),
        ("m.* = w.*\n*.x = g[a]:*", "m.* == w.*, *.x == g[a]:*"),
        ("m.* - w.* = 0", "(m.*) - (w.*) == 0"),
        ("m.* - w = (a*\n b)", "m.*(-w) == a*b"),
        ("mean(x, na.rm=TRUE) = 0", "mean(x, na.rm=TRUE) == 0"),
        (["a = 0 # first", "b = 1"], "a == 0, b == 1"),
    ],
)
def test_printing(text, printed):
    assert str(parse(text)) == printed
    assert parse(printed) == parse(text)


def test_a_hypothesis_is_a_value():
    hypothesis = parse("I(x**2)+b  = 1.0")
    assert hypothesis.text == "I(x**2)+b  = 1.0"
    assert {hypothesis, pickle.loads(pickle.dumps(hypothesis))} == {parse("I(x ^ 2) + (b) == 1")}
    assert hypothesis != parse("b + I(x^2) = 1")
    with pytest.raises(AttributeError):
        hypothesis.text = ""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (" # nothing", "empty"),
        ([], "empty"),
        (["a = 0", ""], "empty"),
        (None, "not NoneType"),
        (["a = 0", 1], "not int"),
        ("x != 0", "Test the equality"),
        ("x ≠ 0", "Test the equality"),
        ("x => 0", "Write >="),
        ("x", "needs a relation"),
        ("a, b = 0", "group them"),
        ("a = 0,5", "with a point"),
        ("0,5 <= a", "with a point"),
        ("a = 1,5*b", "with a point"),
        ("a >= (0,5)", "with a point"),
        ("a = 1,000", "thousands"),
        ("2a = 0", "2*x"),
        ("a = 1.2.3", "operator or a comma"),
        ("a = 0 and b = 0", "with a comma"),
        ("a = ", "missing after ="),
        ("(a = 0", "not closed"),
        ("a) = 0", "closes nothing"),
        ("C(g)[T.a = 0", "never closed"),
        ("`a = 0", "never closed"),
        ("s := a", "tests nothing"),
        ("s := s + 1; s = 0", "refers to itself"),
        ("s := a; s := b; s = 0", "defined twice"),
        ("s := a = 0", "no relation"),
        ("a + b := c", "one new name"),
        ("[a, b = 0", "not closed"),
        ("(a = 0) + 1", "cannot stand here"),
        ("a = 5%", "fraction"),
        ("log(a, 2) = 0", "log(x)"),
        ("(a, b) + 1 = 0", "stand alone"),
        ("a²^3 = 0", "cannot stand here"),
        ("a = 1e999999999", "1e300"),
        ("a = " + "1" * 5000, "100 digits"),
        pytest.param("a + " * 30_000 + "a = 0", "100,000", id="long"),
        pytest.param("(" * 5000 + "a" + ")" * 5000 + " = 0", "nested", id="brackets"),
        pytest.param("-" * 5000 + "a = 0", "nested", id="signs"),
        pytest.param("a^" * 5000 + "a = 0", "nested", id="powers"),
        pytest.param("exp(" * 51 + "a" + ")" * 51 + " = 0", "nested", id="calls"),
        pytest.param("a = 0; " * 5001, "5,000", id="restrictions"),
    ],
)
def test_errors_name_the_remedy(text, message):
    with pytest.raises(HypothesisError, match=re.escape(message)):
        parse(text)


@pytest.mark.parametrize("before", ["", "b = 1\n\t", "b + " * 500])
def test_the_caret_is_under_the_place(before):
    with pytest.raises(HypothesisError) as caught:
        parse(before + "a != 0")
    *_, line, carets = str(caught.value).splitlines()
    assert (carets.index("^"), carets.count("^")) == (line.index("!="), 2)
    assert len(line) < 120


@pytest.mark.parametrize("text", ["a^" * 50 + "a", "exp(" * 50 + "a" + ")" * 50, "a^-" * 25 + "a"])
def test_the_deepest_trees_survive_printing_and_pickling(text):
    hypothesis = parse(f"{text} = 1")
    assert parse(str(hypothesis)) == pickle.loads(pickle.dumps(hypothesis)) == hypothesis
    bound = bind(hypothesis, Namespace((Parameter("a"),)))
    assert pickle.loads(pickle.dumps(bound)) == bound


NAMESPACE = Namespace(tuple(Parameter(name, i) for i, name in enumerate(["a", "b", "log(a)", "a-b", *NAMES])))
DEBRIS = [*"()[]`'\"+-*/^=<>,;&#:.~!$ \n\t019e_²⁻₂β≤−\x00\u0301", "**", "all(", "log(", "``", "1e400", "a"]


def random_expression(rng, depth):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(["a", "b", "`a`", "b2", "pi", "0", "2", "9", ".5", "1e-3", rng.choice(NAMES)])
    operator = rng.choice("+-*/^")
    shape = rng.choice(["-{}", "({})", "({})²", "log({})", "boxcox({},{})", *["{}" + operator + "{}"] * 5])
    return shape.format(random_expression(rng, depth - 1), random_expression(rng, depth - 1))


def random_text(rng):
    left = rng.choice(["{}", "{}", "({}, {})", "all(`C(*`)"])
    left = left.format(random_expression(rng, 3), random_expression(rng, 1))
    text = left + rng.choice(["=", " <= ", "≥"]) + random_expression(rng, 2)
    for _ in range(rng.choice([0, 0, 1, 1, 2, 8])):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice(DEBRIS) + text[place + rng.randrange(2) :]
    return text


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except HypothesisError:
        return None


@pytest.mark.parametrize("seed", range(3))
def test_any_text_is_refused_or_prints_as_itself(seed):
    rng = random.Random(seed)
    hypotheses = [h for _ in range(1000) if (h := attempt(parse, random_text(rng)))]
    assert 300 < len(hypotheses) < 900
    for hypothesis in hypotheses:
        assert parse(str(hypothesis)) == hypothesis, hypothesis.text


@pytest.mark.parametrize("seed", range(3))
def test_any_text_is_refused_or_binds_to_restrictions_that_read_back(seed):
    rng = random.Random(seed)
    bound = [b for _ in range(400) if (b := attempt(bind, random_text(rng), NAMESPACE))]
    assert len(bound) > 80
    for restriction in (r for b in bound for r in b.restrictions[:2]):
        assert bind(restriction.text, NAMESPACE).restrictions == (restriction,), restriction.text


def test_a_comma_between_digits_separates_two_whole_restrictions():
    assert parse("0<=a<=1,0<=b<=1") == parse("0 <= a <= 1; 0 <= b <= 1")
    assert parse("a=0,2*b=c") == parse("a = 0; 2*b = c")


LEVELS = namespace_from_names(
    ["a", "b", "m.x", "m.z", "w.x", "w.z", *(f"C(t, Treatment(0))[T.{n}]" for n in (-1, 1, 2, 4))]
)
SHORT_DEBRIS = [*DEBRIS, ":=", ".*", "*.", "[[", "]]", "mean(", ":]"]


def random_vector(rng, depth):
    if depth == 0 or rng.random() < 0.3:
        return rng.choice(["t[:0]", "t[1:2]", "t[2:]", "m.*", "w.*", "*.x", "v", "[a, b]", "[t4, 2]"])
    shape = rng.choice(["-{}", "exp({})", "2*{}", "({}) - ({})", "[sum({}), mean({})]", "[a, mean({})]"])
    return shape.format(random_vector(rng, depth - 1), random_vector(rng, depth - 1))


def random_short_form(rng):
    shape = rng.choice(
        ["{} = {}", "0 <= {} <= {}", "({} >= 0) (a = b)", "increasing({})", "concave([{}, {}])"]
        + [word + "([{}, {}])" for word in ("symmetric", "nsd", "psd")]
    )
    text = (
        "v := [a + b, t[1]]" + rng.choice(";\n") + shape.format(random_vector(rng, 2), random_vector(rng, 2))
    )
    for _ in range(rng.choice([0, 0, 1, 1, 2, 8])):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice(SHORT_DEBRIS) + text[place + rng.randrange(2) :]
    return text


@pytest.mark.parametrize("seed", range(3))
def test_any_short_form_is_refused_or_means_what_it_prints_and_expands_to(seed):
    rng, read, count = random.Random(seed), partial(bind, namespace=LEVELS), 0
    for text in (random_short_form(rng) for _ in range(300)):
        if hypothesis := attempt(parse, text):
            assert parse(str(hypothesis)) == hypothesis, text
        if not (bound := attempt(read, text)):
            continue
        count += 1
        printed = read(str(hypothesis))
        assert (printed.restrictions, printed.matrix_restrictions) == (
            bound.restrictions,
            bound.matrix_restrictions,
        )
        assert pickle.loads(pickle.dumps(bound)) == bound
        for one in bound.restrictions[:2]:
            expanded = f"{syntax.show(one.left, True)} {one.relation} {syntax.show(one.right, True)}"
            assert read(expanded).restrictions == (one,), text
    assert count > 60
