"""Names and restrictions. Expected values are worked out from the rules in docs/language.md."""

import re
import subprocess
import sys

import numpy as np
import pytest

from hyptest import parse
from hyptest.errors import HypothesisError
from hyptest.language import Namespace, Parameter, bind, bind_expression, equate, resolve_name


def named(*names):
    return Namespace(tuple(map(Parameter, names)))


def term(name, position, variables="", categorical=None, equation=None):
    return Parameter(name, position, frozenset(variables.split()), categorical, equation)


MODEL = Namespace(
    (
        term("Intercept", 0),
        term("log(price)", 1, "price"),
        term("x", 2, "x"),
        term("z", 3, "z"),
        term("x:z", 4, "x z"),
        term("I(age ** 2)", 5, "age"),
        term("log(age)", 6, "age"),
        term("C(region)[T.north]", 7, "region", "C(region)"),
        term("C(region)[T.far west]", 8, "region", "C(region)"),
        term("C(year)[T.1987]:educ", 9, "year educ", "C(year):educ"),
        term("C(g, Treatment('a'))[T.b]", 10, "g", "C(g, Treatment('a'))"),
        term("w:z", 11, "w z"),
        term("v:z", 12, "v z"),
        term("sigma2", None),
    ),
    {
        "C(region)[T.east]": "It is the reference level.",
        "w": "It was dropped as collinear.",
        "log(v)": "It was dropped as collinear.",
    },
)
SYSTEM = Namespace(
    (
        term("demand.Intercept", 0, equation="demand"),
        term("demand.log(price)", 1, "price", equation="demand"),
        term("demand.income", 2, "income", equation="demand"),
        term("supply.Intercept", 0, equation="supply"),
        term("supply.log(price)", 1, "price", equation="supply"),
        term("supply.a:b", 2, "a b", equation="supply"),
        term("supply.C(q)[T.2]", 3, "q", "C(q)", "supply"),
        term("supply.C(q)[T.3]", 4, "q", "C(q)", "supply"),
    ),
    {"supply.C(q)[T.1]": "It is the reference level."},
)


def texts(hypothesis, namespace=MODEL):
    return [restriction.text for restriction in bind(hypothesis, namespace).restrictions]


@pytest.mark.parametrize(
    ("namespace", "name", "spellings"),
    [
        (MODEL, "log(price)", ["log( price )", "`log(price)`", "b_price", "b[price]", "b[ log(price) ]"]),
        (MODEL, "log(price)", ["beta1", "beta_1", "b1", "β₁"]),
        (MODEL, "Intercept", ["(Intercept)", "const", "_cons", "beta0", "_b[_cons]"]),
        (MODEL, "x", ["b_x"]),
        (MODEL, "x:z", ["z:x", "z : x", "b[z:x]"]),
        (MODEL, "I(age ** 2)", ["I(age^2)", "I(age²)"]),
        (MODEL, "C(year)[T.1987]:educ", ["educ:C(year)[T.1987]", "C(year)[1987]:educ", "year:educ"]),
        (MODEL, "C(g, Treatment('a'))[T.b]", ['C(g,Treatment("a"))[T.b]', "g", "b_g"]),
        (SYSTEM, "demand.log(price)", ["demand.price", "demand.b_price", "b[demand.price]", "demand.beta1"]),
        (SYSTEM, "demand.income", ["income", "b_income"]),
        (SYSTEM, "supply.Intercept", ["supply.(Intercept)", "supply.const"]),
        (SYSTEM, "supply.a:b", ["supply.b:a"]),
    ],
)
def test_spellings_of_one_parameter(namespace, name, spellings):
    for spelling in [name, *spellings]:
        text = f"2*{spelling}<=1"
        assert texts(text, namespace) == texts(parse(text), namespace) == [f"2*{name} <= 1"]
        assert namespace.names[resolve_name(spelling, namespace)] == name


AWKWARD = [
    *["gamma", "lambda", "E", "I", "exp", "pi", "beta2", "all", "const", "b_E", "e"],
    *[
        "my var",
        "my",
        "2nd",
        "1.foreign#c.mpg",
        "âge",
        "a, b",
        "x>=65",
        "log(`my var`)",
        "Group Var",
        "g::b c",
    ],
]


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_names_need_no_quotes(name):
    bound = bind(f"exp(0)*{name} - 1e-1 = 2*{name}", named(*AWKWARD))
    row, constant = bound.restrictions[0].deviation.affine
    assert (row.tolist(), constant) == ([-float(other == name) for other in AWKWARD], -0.1)
    assert not bound.aliases


@pytest.mark.parametrize(
    ("text", "names", "indices"),
    [
        ("a - b = 0", ["a", "b", "a-b"], (2,)),
        ("`a` - `b` = 0", ["a", "b", "a-b"], (0, 1)),
        ("a - bc = 0", ["a", "bc", "a-b"], (0, 1)),
        ("a - b.c = 0", ["a", "b.c", "a-b"], (0, 1)),
        ("a - b:c = 0", ["a", "b:c", "a-b"], (0, 1)),
        ("a - 1.5 = 0", ["a", "a-1"], (0,)),
        ("a - 10 = 0", ["a", "a-1"], (0,)),
        ("a = 2e-3", ["a", "2e"], (0,)),
        ("a = 1", ["a", "1"], (0,)),
        ("log(a) = 0", ["a", "log(a)"], (1,)),
        ("log(`a`) = 0", ["a", "log(a)"], (0,)),
        ("exp(exp) = 2", ["a", "exp"], (1,)),
        ("exp(Intercept) = 2", ["a", "(Intercept)"], (1,)),
        ("x² = 1", ["x", "x2"], (0,)),
        ("x₂ = 1", ["x", "x2"], (1,)),
        ("b:my var = 0", ["b", "my var:b"], (1,)),
        ("d:b:c:a = 0", ["a", "a:b:c:d"], (1,)),
        ("g[a -b] = 0", ["g[a-b]", "g[a -b]"], (1,)),
        ("a\u0302ge = 0", ["age", "âge"], (1,)),
    ],
)
def test_where_a_name_ends(text, names, indices):
    (restriction,) = bind(text, named(*names)).restrictions
    assert restriction.deviation.indices == indices
    assert bind(restriction.text, named(*names)).restrictions == (restriction,)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x + x:z = 0", ["x + x:z == 0"]),
        ("x = -1", ["x == -1"]),
        ("x = z = 1", ["x == 1", "z == 1"]),
        ("1 = x = z", ["x == 1", "z == 1"]),
        ("0 < x < 1", ["0 <= x", "x <= 1"]),
        ("x = 0, x = 0", ["x == 0", "x == 0"]),
        ("(x, z) >= (sigma2, 0)", ["x >= sigma2", "x >= 0", "z >= sigma2", "z >= 0"]),
        ("region = 0", ["C(region)[T.north] == 0", "C(region)[T.far west] == 0"]),
        ("(C(region), x) = 0", ["C(region)[T.north] == 0", "C(region)[T.far west] == 0", "x == 0"]),
        ("all(`C(region)[*`) = 0", ["C(region)[T.north] == 0", "C(region)[T.far west] == 0"]),
        ("all(`*[T.north]`) = 0", ["C(region)[T.north] == 0"]),
        ("all(`?`) = 0", ["x == 0", "z == 0"]),
    ],
)
def test_expansion(text, expected):
    assert texts(text) == expected


def test_aliases_are_reported_and_own_names_are_not():
    bound = bind(["b_price = x", "all(`log(*`) = beta3", "I(age^2) = 0"], MODEL)
    assert bound.aliases == {
        "b_price": ("log(price)",),
        "all(`log(*`)": ("log(price)", "log(age)"),
        "beta3": ("z",),
    }
    assert bind("supply.q = 0", SYSTEM).aliases == {"supply.q": ("supply.C(q)[T.2]", "supply.C(q)[T.3]")}


@pytest.mark.parametrize(
    ("namespace", "text", "message"),
    [
        (MODEL, "price = 0", "Write b_price or log(price)"),
        (MODEL, "log(prize) = 0", "No parameter is named prize"),
        (MODEL, "b_prise = 0", "Did you mean b_price"),
        (MODEL, "Sigma2 = 1", "Did you mean sigma2"),
        (MODEL, "b_age = 0", "could be I(age ** 2), log(age)"),
        (MODEL, "beta13 = 0", "beta0 to beta12"),
        (MODEL, "C(region)[T.east] = 0", "reference level"),
        (MODEL, "C(region)[east] = 0", "reference level"),
        (MODEL, "all(`*east]`) = 0", "reference level"),
        (MODEL, "w = 0", "collinear"),
        (MODEL, "b_w = 0", "collinear"),
        (MODEL, "log(v) = 0", "collinear"),
        (MODEL, "b_v = 0", "log(v) (dropped)"),
        (MODEL, "2*region = 0", "stands for 2 coefficients"),
        (MODEL, "all(`[xz]`) = 0", "No parameter fits"),
        (MODEL, "(x, z) >= (0, 1)", "entry by entry"),
        (MODEL, "x - x = 0", "does not depend"),
        (MODEL, "1 = 1", "does not depend"),
        (MODEL, "x = 0, 0 >= 1", "0 >= 1 does not depend"),
        (MODEL, "log(x) / z = log(x) / z", "does not depend"),
        (MODEL, "x / (z - z) = 0", "divides by zero"),
        (MODEL, "x = log(-1)", "not a finite real"),
        (MODEL, "x = 9^9^9^9", "not a finite real"),
        (MODEL, "x = 1e300*1e300", "too large or too small"),
        (MODEL, "x*1e-300*1e-300 = z", "too large or too small"),
        (MODEL, "__import__('os') = 0", "No parameter is named"),
        (SYSTEM, "b_price = 0", "could be demand.log(price), supply.log(price)"),
        (SYSTEM, "log(price) = 0", "could be demand.log(price), supply.log(price)"),
        (SYSTEM, "Intercept = 0", "ambiguous"),
        (SYSTEM, "supply.income = 0", "No parameter is named"),
        (SYSTEM, "supply.C(q)[1] = 0", "reference level"),
        (named("a", "b"), "beta1 = 0", "not numbered"),
        (named("a", "1987"), "1987 = 0", "write `1987`"),
        (named("a", "pi"), "a = π", "No parameter is named"),
        (Namespace((term("x", 1), term("log(b1)", 2, "b1"))), "b1 = 0", "could be x, log(b1)"),
    ],
)
def test_errors_name_the_cause(namespace, text, message):
    with pytest.raises(HypothesisError, match=re.escape(message)):
        bind(text, namespace)


def test_an_error_can_point_at_restrictions():
    bound = bind("x >= 1, z = 0, x <= 0", MODEL)
    foreign = bind("    sigma2 = 1", MODEL).restrictions
    error = bound.error("These conflict.", [*bound.restrictions[::2], *foreign])
    assert str(error) == "These conflict.\n\n    x >= 1, z = 0, x <= 0\n    ^^^^^^         ^^^^^^"


def test_large_hypotheses_and_their_limits():
    names = [f"x{i}" for i in range(2000)]
    namespace = named(*names)
    (total,) = bind(" + ".join(names) + " = 1", namespace).restrictions
    np.testing.assert_array_equal(total.deviation.affine[0], np.ones(2000))
    assert len(bind("all(`x*`) = 0", namespace).restrictions) == 2000
    with pytest.raises(HypothesisError, match="5,000 restrictions"):
        bind("all(`*`) >= all(`*`)", namespace)
    with pytest.raises(HypothesisError, match="200,000"):
        bind("all(`*`) >= " + " + ".join(names), namespace)


def test_an_expression_can_be_set_to_a_value():
    bound = bind_expression("b_price / (1 - x)", MODEL)
    assert (bound.text, bound.aliases) == ("log(price) / (1 - x)", {"b_price": ("log(price)",)})
    restriction = equate(bound, np.float64(-0.25))
    assert restriction == bind("log(price) / (1 - x) = -0.25", MODEL).restrictions[0]
    assert restriction.deviation.value(np.arange(14.0)) == -0.75
    with pytest.raises(HypothesisError, match="finite"):
        equate(bound, np.inf)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (bind_expression, "x = 0", "no relation"),
        (bind_expression, "2", "does not depend"),
        (resolve_name, "x + z", "not the name of a parameter"),
        (resolve_name, "region", "2 coefficients"),
    ],
)
def test_errors_in_expressions_and_names(read, text, message):
    with pytest.raises(HypothesisError, match=message):
        read(text, MODEL)


def test_linear_restrictions_do_not_import_sympy():
    script = (
        "import sys; from hyptest.language import *\n"
        "d = bind('log(2)*(a - 1)^1 / 3 = 0', Namespace((Parameter('a'),))).restrictions[0].deviation\n"
        "d.value([1]), d.gradient([1]), d.hessian([1]), d.magnitude([1])\n"
        "print('sympy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
