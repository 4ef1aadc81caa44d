"""The pyfixest call in `glm`'s refusal of absorbed effects runs, and gives the fit with dummies."""

import re
import textwrap

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hyptest as ht

pytest.importorskip("pyfixest")
RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RANDOM.uniform(1, 2, 400), "w": RANDOM.integers(1, 4, 400), "y": RANDOM.integers(0, 2, 400)}
    | {name: RANDOM.integers(0, 3, 400) for name in "abc"}
    | {"t": np.arange(400)}
)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ log(x) + I(x^2) | a + C(b)", {"family": "poisson", "weights": "w", "cluster": "a:c"}),
        ("y ~ x * factor(c) | a", {"family": "poisson", "offset": "log(w)", "cov": "HC1"}),
        ("y ~ x | a:b", {"family": "logit", "cluster": ["a", "c"]}),
        ("y ~ (x + w)^2 | a", {"family": "probit"}),
        ("y ~ x | a", {"family": "poisson", "lags": 2, "time": "t"}),
    ],
)
def test_the_call_runs(formula, options):
    with pytest.raises(ht.FormulaError, match="absorb fixed effects") as refusal:
        ht.glm(formula, DATA, **options)
    message, scope = str(refusal.value), {"data": DATA}
    exec(textwrap.dedent("\n".join(message.splitlines()[1:3])), scope)
    found = ht.as_fit(scope["fit"]).params
    shared = {name: value for name, value in options.items() if name in ("family", "weights", "offset")}
    dummies = ht.glm(re.search('"(.*?)"', message)[1], DATA, cov="HC1", **shared).params
    slopes = dummies[~dummies.index.str.contains(r"Intercept|C\([ab]\)")]
    assert_allclose(np.sort(found), np.sort(slopes), rtol=1e-4)


def test_a_weighted_logit_is_not_sent_to_pyfixest():
    with pytest.raises(ht.FormulaError, match="its logit takes no weights"):
        ht.glm("y ~ x | a", DATA, family="logit", weights="w")
