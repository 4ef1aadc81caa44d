"""The union of a restriction's cases is checked against the restriction itself, point by point."""

from itertools import pairwise

import numpy as np
import pytest

from hyptest.language import Namespace, Parameter, bind, bind_expression

NAMES = Namespace(tuple(Parameter(name) for name in "abc"))
FUNCTIONS = """log(a) + log(b); b^3;
    b^2; -3*b^4; b^-2; b^0.5; b^(1/3); b^(2/3); b^-0.5; b^(-1/3); 2^b; 0.5^b; a/b; a/(1 - b); a*b/c;
    a/b - c/a; 1/a + 1/b; a*b - b; a*b/b; a^2*b; (a/b)^2; a^2 + b^2; -a^2 - exp(b); log(a/b); log(a) - log(b);
    log(b) - a; sqrt(b) - a; a - sqrt(b); sqrt(a) + sqrt(b); sqrt(a*b); abs(a) + abs(b); abs(a - abs(b)) - c;
    abs(a/b); tanh(b); atan(a/b); atanh(b); logit(b); expit(2*b); pnorm(b); log1p(b); log10(b); log2(b);
    expm1(b); sinh(b); a*log(b); 1/log(b); 1/(1 + 1/b); exp(1/b); 2*(3 - (b - 1)^2)"""
EXPRESSIONS = [text.strip() for text in FUNCTIONS.split(";")]
POINTS = np.random.default_rng(0).normal(scale=1.5, size=(40, 3))


def holds(cases, point, slack=0.0):
    def met(kind, value):
        return {"==": abs(value) <= slack, "!=": value != 0}.get(kind, value >= -slack)

    return any(all(met(kind, part.value(point)) for kind, part in case) for case in cases)


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_cases_of_an_inequality_hold_just_where_it_does(text):
    function = bind_expression(text, NAMES).expression
    for level in (-2.0, 0.0, 0.4):
        above, below = function.cases(">=", level), function.cases("<=", level)
        for point in POINTS:
            assert holds(above, point) == (function.value(point) >= level)
            assert holds(below, point) == (function.value(point) <= level)


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_cases_of_an_equality_hold_at_its_solutions_only(text):
    function = bind_expression(text, NAMES).expression
    defined = [point for point in POINTS if np.isfinite(function.value(point))]
    for point, other in pairwise(defined[:5]):
        cases = function.cases("==", function.value(point))
        assert holds(cases, point, 1e-9)
        assert not holds(cases, other, 1e-9)


def test_a_union_too_large_to_search_is_left_whole():
    text = " + ".join(f"abs(a - {shift})" for shift in range(12))
    assert bind_expression(text, NAMES).expression.cases("<=", 40.0) is None


def test_names_joined_by_an_underscore_also_answer_to_a_dot():
    names = Namespace(tuple(Parameter(f"{eq}_log(p)", equation=eq) for eq in ("demand", "supply")))
    [restriction] = bind("demand.log(p) == 2*supply_log(p)", names).restrictions
    assert restriction.deviation.affine[0].tolist() == [1, -2]
