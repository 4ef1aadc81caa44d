import pytest

from hyptest.data import split_instruments
from hyptest.errors import FormulaError, HyptestWarning


@pytest.mark.parametrize(
    ("formula", "structural", "instruments"),
    [
        ("y ~ x + [w1 + w2 ~ z1 + z2] + x2", "y ~ x + w1 + w2 + x2", "1 + x + x2 + z1 + z2"),
        ("y~[w~z]-1", "y~w-1", "0 + z"),
        ("y ~ 0 + x + [w ~ x + z]", "y ~ 0 + x + w", "0 + x + z"),
        ("y ~ 1 + [w + w:x ~ z*x - x]", "y ~ 1 + w + w:x", "1 + z + z:x"),
        (
            "`y[~]` ~ C(g, levels=[1, 2]) + [log(w) ~ I(z^2)]",
            "`y[~]` ~ C(g, levels=[1, 2]) + log(w)",
            "1 + C(g, levels=[1, 2]) + I(z^2)",
        ),
    ],
)
def test_the_two_formulas(formula, structural, instruments):
    assert split_instruments(formula) == (structural, instruments)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + C(g, levels=[1, 2])", "no instruments in square brackets"),
        ("y ~ x + []", "hold one `~`"),
        ("y ~ x + [w ~ z", "hold one `~`"),
        ("[w ~ z] ~ x", "right of a response"),
        ("y ~ x + [~ z]", "no endogenous regressor"),
        ("y ~ x + [w ~ ]", "no instrument"),
        ("y ~ x + [w ~ z - 1]", "intercept outside"),
        ("y ~ x:[w ~ z]", "added with"),
        ("y ~ x[w ~ z]", "added with"),
        ("y ~ x*(a + [w ~ z] + b)", "added with"),
        ("y ~ [w ~ z] + [v ~ u]", "join them"),
        ("y ~ . + [w ~ z]", "Name the columns"),
        ("y ~ x + [log(w) ~ log( w ) + z]", "its own instrument"),
        ("y ~ w*x + [w ~ z]", "both exogenous"),
        ("y ~ x + [w ~ y]", "cannot be an instrument"),
        ("y ~ x + [w ~ x]", "not identified"),
    ],
)
def test_brackets_that_are_refused(formula, message):
    with pytest.raises(FormulaError, match=message):
        split_instruments(formula)


@pytest.mark.parametrize(
    ("formula", "message"), [("y ~ x:w + [w ~ z]", "treated as exogenous"), ("y ~ [w ~ z + z^2]", "just z")]
)
def test_likely_slips_warn(formula, message):
    with pytest.warns(HyptestWarning, match=message):
        split_instruments(formula)
