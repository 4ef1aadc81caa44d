import math
from types import SimpleNamespace

import pytest

from hyptest.errors import ArgumentError
from hyptest.render import Raw, make_style, plain_text, raw

LABELS = {
    "year": "Year",
    "educ": "Education",
    "I(age ** 2)": "Age²",
    "C(g)": "Group",
    "a:b": "Both",
    "a": "A",
}


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("educ", "Education"),
        ("I(age**2)", "Age²"),
        ("a:b", "Both"),
        ("a:educ:other", "A × Education × other"),
        ("x:y", "x:y"),
        ("educ2", "educ2"),
        ("log(educ)", "log(Education)"),
        ("np.log(educ / year)", "log(Education / Year)"),
        ("I(educ^2)", "Education²"),
        ("b:a", "Both"),
        ("educ(x, year=2, z='a')", "educ(x, year=2, z='a')"),
        ("GDP (educ)", "GDP (educ)"),
        ("C(year)[T.1987]", "Year: 1987"),
        ("year[1987]", "Year: 1987"),
        ("C(g)[T.a:b]", "Group: a:b"),
        ("C(year, levels=[1, 2])[T.2]:educ", "Year: 2 × Education"),
        ("year::1987:educ", "Year: 1987 × Education"),
        ("f(a:educ)", "f(A:Education)"),
        ("C(z)[T.educ]", "C(z)[T.educ]"),
        ("mother.educ", "mother.educ"),
        ("log(mother.educ)", "log(mother.educ)"),
    ],
)
def test_labels_are_matched_by_name(name, label):
    assert make_style(LABELS).label(name) == label


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("demand.educ", "demand: Education"),
        ("demand_educ", "demand: Education"),
        ("demand.C(year)[T.1987]:educ", "demand: Year: 1987 × Education"),
        ("demand.mother.educ", "demand: mother.educ"),
    ],
)
def test_a_systems_terms_are_labelled_within_their_equation(name, label):
    assert make_style(LABELS).label(SimpleNamespace(name=name, equation="demand")) == label


def test_an_exact_match_beats_one_that_differs_in_spacing():
    style = make_style({"a b": "Spaced", "ab": "Joined"})
    assert [style.label("a b"), style.label("ab")] == ["Spaced", "Joined"]


def test_markup_survives_in_an_interaction():
    beta = raw("beta", latex=r"$\beta$")
    assert make_style({"b": beta}).label("b:x") == (beta, " × ", "x")


def test_raw_without_text_is_not_blank_elsewhere():
    assert raw(latex="$R^2$") == Raw("$R^2$", latex="$R^2$")
    with pytest.raises(ArgumentError, match="strings"):
        raw(latex=3)


def test_stars_need_a_pvalue_strictly_below_the_threshold():
    style = make_style(stars=True)
    assert [style.stars_for(p) for p in (0.1, 0.099, 0.05, 0.01, 0, math.nan)] == [
        "",
        "*",
        "*",
        "**",
        "***",
        "",
    ]
    legend = plain_text(style.stars_legend()).replace("\N{NO-BREAK SPACE}", " ")
    assert legend == "* p < 0.1, ** p < 0.05, *** p < 0.01"


def test_stars_can_be_chosen_or_off():
    assert make_style(stars=[0.001, 0.05]).stars == {"*": 0.05, "**": 0.001}
    assert make_style(stars={"*": 0.05, "+": 0.1}).stars_for(0.01) == "*"
    assert (make_style().stars_for(0), make_style(stars=None).stars_legend()) == ("", "")


@pytest.mark.parametrize(
    "arguments",
    [
        {"labels": ["Price"]},
        {"labels": {"price": 3}},
        {"digits": -1},
        {"digits": 2.5},
        {"digits": True},
        {"stars": "***"},
        {"stars": 0.05},
        {"stars": [5]},
        {"stars": [0.05, 0.05]},
        {"stars": {0.05: "*"}},
    ],
)
def test_bad_options_are_named(arguments):
    with pytest.raises(ArgumentError, match=next(iter(arguments))):
        make_style(**arguments)
