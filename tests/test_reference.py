"""Cases computed by other programs. Each names its own in `source`."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import DATA, load

import hyptest as ht

FILES = sorted((DATA / "reference").glob("*.json"))
CASES = {f"{path.stem}-{case['id']}": case for path in FILES for case in json.loads(path.read_text("utf-8"))}


def observed(fit, result, key):
    if key in ("loglik", "params"):
        return getattr(fit, key)
    if key == "restricted":
        return result.restricted
    *side, test, field = key.split(".")
    return getattr((result.one_sided if side else result)[test], field)


def test_no_case_is_lost():
    assert [path.stem for path in FILES] == ["boxcox", "likelihood", "linear", "nonlinear", "systems"]
    assert len(CASES) == sum(len(json.loads(path.read_text("utf-8"))) for path in FILES)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_case(case):
    data = load(Path(case["data"]).stem)
    fit = getattr(ht, case["model"])(case["formula"], data, **case.get("model_options", {}))
    result = ht.test(fit, case["hypothesis"], **case.get("options", {}))
    for key, value in case["expect"].items():
        expected = np.atleast_1d(value)
        # The other programs leave out trailing parameters such as sigma2.
        found = np.atleast_1d(np.asarray(observed(fit, result, key), dtype=float))[: expected.size]
        tolerance = case.get("pvalue_tolerance", 1e-6) if key.endswith("pvalue") else 1e-7
        assert found.shape == expected.shape, key
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=tolerance, err_msg=key)
