"""`compare`, against R's restriktor and closed forms."""

import pickle

import numpy as np
import pytest

import hyptest as ht

FIT = ht.estimates({"a": 1.0, "b": 2.0, "c": 4.0}, np.eye(3))


def test_weights_agree_with_restriktor():
    fit = ht.estimates({"a": 0.2, "b": 0.5, "c": 0.4, "d": 1.0}, np.diag([0.04, 0.05, 0.03, 0.06]) + 0.01)
    weights = ht.compare(fit, ["a < b < c < d", "a = b = c; c < d"]).to_frame()["weight"]
    np.testing.assert_allclose(weights, [0.433092, 0.496757, 0.070151], atol=1e-5)
    assert weights.index[-1] == "Unconstrained"


@pytest.mark.parametrize(
    ("hypothesis", "distance", "penalty"),
    [
        ("a < b < c", 0, 1 + 1 / 2 + 1 / 3),  # The harmonic number, for a simple order.
        ("a < b < c, a < c", 0, 1 + 1 / 2 + 1 / 3),
        ("a = b, b <= c", 0.5, 1.5),
        ("a >= b, a <= b", 0.5, 2),
        ("exp(a) <= 1", 1, 2.5),
        ("a^2 + b^2 == 20", 5, 2),
    ],
)
def test_distance_and_penalty(hypothesis, distance, penalty):
    frame = ht.compare(FIT, [hypothesis]).to_frame()
    np.testing.assert_allclose(frame[["distance", "penalty"]], [[distance, penalty], [0, 3]], atol=1e-6)


@pytest.mark.parametrize(
    ("hypothesis", "distance", "penalty"),
    [("a < b < c", 0.5, 3 - 2 / 6), ("a > b > c", 0, 3 - 2 / 6), ("a = b < c", 0, 3)],
)
def test_the_complement(hypothesis, distance, penalty):
    """For inequalities, as in R's gorica: 3 parameters, less 2 times the chance of the order."""
    frame = ht.compare(FIT, hypothesis, complement=True).to_frame()
    np.testing.assert_allclose(frame.loc["Complement", ["distance", "penalty"]], [distance, penalty])


@pytest.mark.parametrize(
    ("hypotheses", "options", "message"),
    [
        (["0 < a < 1"], {}, "range"),
        (["a^2 + b^2 <= 1"], {}, "close to linear"),
        (["nsd([[a, b], [b, c]])"], {}, "does not take nsd"),
        ([], {}, "list or dict"),
        (["a > 0", "b > 0"], {"complement": True}, "single hypothesis"),
    ],
)
def test_what_cannot_be_compared(hypotheses, options, message):
    with pytest.raises(ht.HyptestError, match=message):
        ht.compare(FIT, hypotheses, **options)


def test_it_saves_and_goes_into_a_report(tmp_path):
    table = pickle.loads(pickle.dumps(ht.compare(FIT, {"Rising & steep": "a < b < c"})))
    assert r"Rising \& steep" in table.save(tmp_path / "rivals.tex").read_text(encoding="utf-8")
    report = " ".join(str(ht.report(table)).split())
    assert "not probabilities" in report
    assert "Psychological Methods" in report
