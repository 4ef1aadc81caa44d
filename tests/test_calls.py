"""The interface in use, with values from other programs. Each case names its own in `source`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, load

import hyptest as ht

FILES = sorted((DATA / "calls").glob("*.json"))
CASES = {f"{path.stem}-{case['id']}": case for path in FILES for case in json.loads(path.read_text("utf-8"))}


def figures(value):
    if isinstance(value, list | tuple):
        return np.concatenate([figures(part) for part in value])
    return np.asarray(value, dtype=float).ravel()


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.filterwarnings("ignore:The regressor kids was dropped")
def test_call(case):
    """`call` gives the figures in `expect`, or those of the longer way of writing it in `same_as`."""
    scope = {"ht": ht, "np": np, "pd": pd, "d": load(Path(case["data"]).stem) if case["data"] else None}
    exec(case["setup"], scope)
    found = figures(eval(case["call"], scope))
    expected = figures(case["expect"] if "expect" in case else eval(case["same_as"], scope))
    np.testing.assert_allclose(found, expected, rtol=case["rtol"], atol=case["atol"], strict=True)
