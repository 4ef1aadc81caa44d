import pytest
from support import load

import hyptest as ht


@pytest.mark.parametrize(
    ("cov", "expected"),
    [
        (
            "HC2",
            {"Intercept": 0.43018528165419, "education": 0.03366054630890, "experience": 0.00414423268401},
        ),
        (
            "HC3",
            {"Intercept": 0.43267616980424, "education": 0.03385809068788, "experience": 0.00416720972113},
        ),
    ],
)
def test_2sls_uses_the_leverages_of_the_second_stage(cov, expected):
    """R: clubSandwich's CR2 and CR3 on AER's ivreg, with each row a cluster.

    AER's own hat values are of an oblique projection, and on these data go down to -0.017.
    """
    formula = "log(wage) ~ experience + [education ~ meducation + feducation]"
    fit = ht.iv(formula, load("mroz").query("participation == 1"), cov=cov)
    assert fit.std_errors.to_dict() == pytest.approx(expected, rel=1e-9)
