import subprocess
import sys

import pytest
import statsmodels.formula.api as smf
from foreign_data import panel

import hyptest as ht
from hyptest.errors import ArgumentError

DATA = panel(40)


@pytest.mark.parametrize(
    ("thing", "remedy"),
    [
        (lambda: "x == 0", "fit comes first"),
        (lambda: ["x == 0"], "fit comes first"),
        (lambda: DATA.assign(params=1, cov_params=1, fit=1), "Fit a model to data first"),
        (lambda: smf.ols("y ~ x", DATA), "has not been fitted"),
        (lambda: ht.test(ht.ols("y ~ x", DATA), "x == 0"), "the fit that it was computed from"),
        (lambda: [ht.ols("y ~ x", DATA)], "one fit at a time"),
        (lambda: None, "estimates()"),
    ],
)
def test_what_is_no_fit_gets_its_remedy(thing, remedy):
    with pytest.raises(ArgumentError, match=f"is not a fit.*{remedy}"):
        ht.test(thing(), "x == 0")


def test_no_other_library_is_imported():
    code = "import sys, hyptest; sys.exit(bool({'statsmodels', 'linearmodels', 'pyfixest'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
