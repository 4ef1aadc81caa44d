"""What the six studies asked of tables: reference levels, Anderson-Rubin sets, and notes with no code."""

from pathlib import Path

import pandas as pd
import pytest

import hyptest as ht
from hyptest.render.linebreaks import word_pieces

DATA = Path(__file__).parent.parent / "data"
CASTLE, CARD, STAR = (pd.read_csv(DATA / f"{name}.csv") for name in ("castle", "card", "star"))
EVENTS = ht.ols("log(homicide) ~ C(rel, Treatment(-1)) | state + year", CASTLE, cluster="state")


def rows(table):
    lines = table.to_markdown().replace("\\", "").splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("|")]


def words(printable):
    return " ".join(str(printable).split())


def test_a_reference_level_stands_in_its_place():
    text = words(ht.coefficient_table(EVENTS))
    assert text.index("rel: -2") < text.index("rel: -1 0.000 (reference)") < text.index("rel: 0")


@pytest.mark.parametrize("term", ["arm", "arm * mathk"])
def test_each_term_has_its_reference(term):
    text = words(ht.coefficient_table(ht.ols(f"readk ~ {term}", STAR)))
    assert text.count("(reference)") == (2 if "*" in term else 1)
    assert text.index("arm: aide") < text.index("arm: regular")


@pytest.mark.parametrize(
    ("term", "options"), [("gender", {}), ("0 + arm", {}), ("C(arm, Sum)", {}), ("arm", {"drop": "*small*"})]
)
def test_no_reference_row_where_it_would_add_nothing_or_mislead(term, options):
    assert "reference" not in str(ht.coefficient_table(ht.ols(f"readk ~ {term}", STAR), **options))


def test_a_level_is_the_reference_only_in_its_own_columns():
    other = STAR.assign(arm=pd.Categorical(STAR.arm, ["regular", "aide", "small"]))
    table = ht.coefficient_table([ht.ols("readk ~ arm", data) for data in (STAR, other)], stars=False)
    cells = {row[0]: [cell.startswith("0.000") for cell in row[1:]] for row in rows(table)}
    assert (cells["arm: aide"], cells["arm: regular"]) == ([True, False], [False, True])


def test_an_anderson_rubin_set_shows_its_gap():
    fit = ht.iv("log(wage) ~ exper + I(exper^2) + black + smsa + south + [educ ~ nearc2]", CARD)
    low, high = fit.estimate("educ").ar_gap
    expected = f"(-$infty$, {low:.3f}] or [{high:.3f}, $infty$)"
    for table in (
        ht.coefficient_table(fit, stats="ar_interval"),
        ht.test_table(fit, "educ = 0", stats="ar_interval", power=False),
    ):
        assert rows(table)[-1][-1] == expected


def test_a_result_in_a_row_shows_its_pvalue():
    table = ht.coefficient_table(EVENTS, rows={"Large": [ht.test(EVENTS, "rel[0] = 1")]})
    assert "Large <0.001" in words(table)


def test_the_legend_follows_the_authors_notes():
    assert "Mine. * p < 0.1" in words(ht.coefficient_table(EVENTS, notes="Mine."))


def test_a_coded_level_is_printed_as_it_can_be_written():
    assert "b[rel[0]] <= b[rel[1]] <= b[rel[2]]" in words(ht.test(EVENTS, "increasing(rel[0:2])").details())


def test_code_is_for_the_author_and_not_under_the_table():
    stacked = ht.stack({y: ht.ols(f"{y} ~ gender", STAR) for y in ("readk", "mathk")})
    for fit, code in [
        (ht.restrict(EVENTS, "rel[:-2] == 0, rel[0] = rel[1]"), "=="),
        (ht.derive(EVENTS, {"after": "mean(rel[0:4])"}), "mean(rel"),
        (stacked, "index label"),
    ]:
        assert code in " ".join(fit.notes) and code not in words(ht.coefficient_table(fit))


def test_a_long_word_breaks_at_its_hyphen():
    assert word_pieces("heteroskedasticity-robust") == ["heteroskedasticity-", "robust"]
