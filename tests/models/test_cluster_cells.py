"""cluster="a:b" must give what a column of the cells gives."""

import numpy as np
import pytest
from support import load

import hyptest as ht


@pytest.fixture(scope="module")
def data():
    d = load("mroz").assign(half=lambda d: np.where(d.education > 12, "more", "less"))
    return d.assign(cell=d.age.astype(str) + d.half, works=(d.hours > 0) * 1)


FITS = {
    "ols": lambda d, c: ht.ols("hours ~ oldkids", d, cluster=c),
    "CR2": lambda d, c: ht.ols("hours ~ oldkids", d, cluster=c, cov="CR2"),
    "two ways": lambda d, c: ht.ols("hours ~ oldkids", d, cluster=["experience", c]),
    "iv": lambda d, c: ht.iv("hours ~ [education ~ meducation]", d, cluster=c),
    "glm": lambda d, c: ht.glm("works ~ oldkids", d, family="probit", cluster=c),
    "gls": lambda d, c: ht.gls("hours ~ oldkids", d, variance="age", cluster=c),
    "nls": lambda d, c: ht.nls("hours ~ a + b*age", d, start={"a": 1, "b": 1}, cluster=c),
    "system": lambda d, c: ht.system({"h": "hours ~ age", "e": "education ~ oldkids"}, d, cluster=c),
    "mle": lambda d, c: ht.mle(lambda p, d: -((d.oldkids - p["m"]) ** 2) / 2, {"m": 1}, d, cluster=c),
    "stack": lambda d, c: ht.stack({y: ht.ols(f"{y} ~ oldkids", d) for y in ("hours", "works")}, cluster=c),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_cells_are_clusters(data, fit):
    np.testing.assert_allclose(fit(data, "age:half").std_errors, fit(data, "cell").std_errors, rtol=1e-9)


def test_cells_of_the_class_size_experiment():
    d = load("star").assign(cell=lambda d: d.school.astype(str) + d.gender)
    cells, column = (ht.ols("readk ~ arm", d, cluster=c).std_errors for c in ("school:gender", "cell"))
    np.testing.assert_allclose(cells, column, rtol=1e-9)


def test_a_column_with_a_colon_keeps_its_meaning(data):
    d, fit = data.assign(**{"age:half": data.experience}), FITS["ols"]
    np.testing.assert_allclose(fit(d, "age:half").std_errors, fit(d, "experience").std_errors)
    np.testing.assert_allclose(fit(d, "`age:half`:age:half").std_errors, fit(d, "experience:cell").std_errors)


def test_a_missing_value_drops_the_row_with_a_note(data):
    fit = FITS["ols"](data.assign(half=data.half.where(data.index > 2)), "age:half")
    assert "3 of 753 rows were dropped for missing values in half (3 rows)." in fit.notes


def test_an_unknown_column_is_named(data):
    with pytest.raises(ht.DataError, match="no column `hlaf`"):
        FITS["ols"](data, "age:hlaf")
