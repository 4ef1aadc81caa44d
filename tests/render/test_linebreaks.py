from hyptest.render import Digits, Fraction, Group, Name, Operator, Scripts
from hyptest.render.linebreaks import pieces, word_pieces

LONG = Group(tuple(item for name in "abcdefghijkl" for item in (Operator("+"), Name(name)))[1:])
SUM = "a+b+c+d+e+f+g+h+i+j+k+l"


def written(maths):
    if isinstance(maths, Group):
        return maths.fences[:1] + "".join(map(written, maths.items)) + maths.fences[1:]
    if isinstance(maths, Scripts):
        return f"{written(maths.base)}^{written(maths.sup)}"
    return maths.text


def test_a_formula_too_wide_to_stack_keeps_its_meaning():
    assert "".join(map(written, pieces(Fraction(Digits("1"), LONG)))) == f"1/({SUM})"
    assert "".join(map(written, pieces(Scripts(Group((LONG,), "()"), sup=Digits("2"))))) == f"({SUM})^2"
    assert "".join(map(written, pieces(Scripts(Name("x"), sup=LONG)))) == f"x^({SUM})"


def test_a_line_never_ends_on_a_sign():
    assert written(pieces(Group((LONG, Operator("="), Operator("−"), Digits("1"))))[-1]) == "−1"


def test_only_long_words_are_cut_and_at_punctuation_first():
    assert word_pieces("C(year)[T.1987]:educ") == ["C(year)[T.1987]:educ"]
    assert word_pieces("household_income_per_adult") == ["household_", "income_", "per_", "adult"]
