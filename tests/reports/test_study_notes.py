"""A table's notes and rows say only what concerns the figures that it shows, and say it once."""

from pathlib import Path

import pandas as pd
import pytest

import hyptest as ht

DATA = Path(__file__).parent.parent / "data"
CARD, JUICE = (pd.read_csv(DATA / f"{name}.csv") for name in ("card", "juice"))
OLS = ht.ols("log(wage) ~ educ + exper", CARD)
WEAK = ht.iv("log(wage) ~ exper + I(exper^2) + black + smsa + south + [educ ~ nearc2]", CARD)
HORIZONS = ht.stack({f"h{h}": ht.ols(f"lag(price, {-h}) ~ ppi", JUICE, lags=7) for h in (1, 2, 3, 6)})


def words(models, **options):
    return " ".join(str(ht.coefficient_table(models, **options)).split())


def test_only_an_endogenous_regressor_gets_an_anderson_rubin_row():
    assert words(WEAK, stats="ar_interval").count("Anderson-Rubin 95%") == 1


def test_neighbouring_notes_name_their_columns_once():
    assert words([OLS, WEAK], keep="educ", tests="educ = 0").count("In (2):") == 1


@pytest.mark.parametrize(("row", "work"), [("pvalue", "Wolak (1989)"), ("support", "Berger (1982)")])
def test_only_the_test_that_is_shown_is_cited(row, work):
    assert f"follow {work}." in words(OLS, tests="educ >= 0, exper >= 0", test_rows=row)


def test_the_delta_method_is_named_only_for_nonlinear_functions():
    assert "Estimator: least squares." in words(ht.derive(OLS, {"sum": "educ + exper"}))
    assert "delta method" in words(ht.derive(OLS, {"ratio": "educ / exper"}))


def test_columns_that_differ_in_lags_share_the_kernel():
    text = words([ht.ols("price ~ ppi", JUICE, lags=lags) for lags in (7, 14)])
    assert "HAC (Bartlett kernel), with 7 lags in (1); 14 lags in (2)." in text


def test_many_sample_sizes_are_a_range():
    assert f"Sample sizes range from {len(JUICE) - 6} to {len(JUICE) - 1}." in words(HORIZONS)


def test_a_star_may_end_an_equations_name():
    assert list(ht.derive(HORIZONS, {"m": "h*.ppi"}).params.index) == ["m[1]", "m[2]", "m[3]", "m[6]"]
    assert OLS.estimate("educ*.5").value == pytest.approx(OLS.params["educ"] / 2)


def test_a_balance_table_names_its_joint_test_once():
    data = pd.read_csv(DATA / "thornton.csv").eval("odd = village % 2")
    table = ht.summary_table(data, ["age", "hiv", "distvct"], by="odd", cluster="village")
    assert " ".join(str(table).split()).count("For the joint test") == 1
