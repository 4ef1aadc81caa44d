"""One seeded panel, with a response of every kind, for the tests of other libraries' fits."""

import numpy as np
import pandas as pd
import pytest

import hyptest as ht


def panel(rows=300):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"firm": np.arange(rows) // 10, "year": np.arange(rows) % 10})
    data["x"], data["z"], data["w"] = rng.normal(size=rows), rng.normal(size=rows), rng.uniform(0.5, 2, rows)
    data["g"], data["choice"] = rng.choice(list("abc"), rows), rng.integers(3, size=rows)
    data["y"] = data.x + 0.1 * data.z + np.sin(data.firm) + rng.normal(size=rows)
    return data.assign(
        v=data.z + data.w + rng.normal(size=rows),
        count=rng.poisson(np.exp(data.y / 2)),
        times=rng.integers(1, 4, rows),
        binary=(data.y > 0).astype(int),
        positive=np.exp(data.y / 3),
        share=1 / (1 + np.exp(-data.y / 2)),
        double=2 * data.x,
        size=data.firm % 7 * 1.0,
        sure=((data.y > 0) & (data.z > 1)).astype(int),
    )


def wald_pvalue(fit, hypothesis):
    """On the fit's own law."""
    result = ht.test(fit, hypothesis)
    return result["f" if "f" in result else "wald"].pvalue


def assert_same_pvalues(fit, pvalues):
    for name, expected in pvalues.items():
        assert wald_pvalue(fit, f"`{name}` == 0") == pytest.approx(expected, rel=1e-7, abs=1e-14), name
