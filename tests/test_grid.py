"""Each mix of a fit, covariance, derivation, hypothesis and output works, or is refused with a reason."""

import contextlib
import pickle
import re
from itertools import product

import grid
import numpy as np
import pytest
from grid import DERIVATIONS, HYPOTHESES, MODELS, OUTPUTS, fit_of, refusal_of

import hyptest as ht
from hyptest.inference.small_sample import tests as small_sample

pytestmark = pytest.mark.filterwarnings("ignore", "error::RuntimeWarning:hyptest")

FITS = [(name, covariance) for name, model in MODELS.items() for covariance in model.covariances]
SLOW_TO_REFIT = ("gls, AR(1)", "gls, random effects", "nls", "boxcox", "system", "mle")
EXISTING = [fit for fit in FITS if not refusal_of(*fit)]


def cells():
    """Every fit, covariance and derivation, each with the next of the shuffled hypotheses and outputs.

    All 16,000 combinations would take an hour. This way each pair of a hypothesis and an output recurs.
    """
    rng, pairs = np.random.default_rng(0), list(product(HYPOTHESES, OUTPUTS))
    dealt = []
    for fit, derivation in product(EXISTING, DERIVATIONS):
        dealt = dealt or list(rng.permutation(len(pairs)))
        hypothesis, output = pairs[dealt.pop()]
        if output == "bootstrap" and fit[0] in SLOW_TO_REFIT:
            hypothesis = "equalities"
        yield *fit, derivation, hypothesis, output


def expecting(refusal):
    return pytest.raises(ht.HyptestError, match=refusal.message) if refusal else contextlib.nullcontext()


@contextlib.contextmanager
def allowing_an_indefinite_covariance(covariance):
    """Two-way clustering can give a negative variance, which depends on the sample and not on the cell."""
    try:
        yield
    except ht.CovarianceError as error:
        if not (covariance == "two-way" and re.search("indefinite|negative variance", str(error))):
            raise


def warnings_of(result):
    return [note for note in result.notes if "doubtful" in note]


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(small_sample, "USUAL_SAMPLES", 40)
    monkeypatch.setattr(small_sample, "TAIL_DRAWS", 2)


@pytest.mark.parametrize(("model", "covariance"), FITS)
def test_a_fit_takes_the_covariance_or_says_why_not(model, covariance):
    with expecting(refusal_of(model, covariance)):
        assert (ht.as_fit(fit_of(model, covariance)).std_errors > 0).all()


@pytest.mark.parametrize(("model", "covariance", "derivation", "hypothesis", "output"), list(cells()))
def test_a_cell_works_or_says_why_not(model, covariance, derivation, hypothesis, output):
    # A stack always has a robust covariance, whatever its parts have.
    is_robust_stack = derivation == "stack" and not refusal_of(model, covariance, derivation)
    refusal = refusal_of(model, "HC0" if is_robust_stack else covariance, derivation, output)
    with expecting(refusal), allowing_an_indefinite_covariance(covariance):
        fit, prefix = DERIVATIONS[derivation](fit_of(model, covariance), MODELS[model].prefix)
        fit = ht.as_fit(fit)
        text = OUTPUTS[output](
            fit, HYPOTHESES[hypothesis].format(a=f"{prefix}a", b=f"{prefix}b"), f"{prefix}a"
        )
        assert re.search(r"\d\.\d", text)
        assert not re.search(r"\bnan\b", text, re.IGNORECASE)


@pytest.mark.parametrize(("model", "covariance"), EXISTING)
def test_a_linear_function_has_the_safeguards_of_its_source(model, covariance):
    """The null is 2.3 standard errors from the estimate, where a doubt matters."""
    source = ht.as_fit(fit_of(model, covariance))
    function = f"2 * {MODELS[model].prefix}a - {MODELS[model].prefix}b"
    derived = ht.derive(source, {"sum": function, "b": f"{MODELS[model].prefix}b"})
    value = derived.params["sum"] + 2.3 * derived.std_errors["sum"]
    if model != "statsmodels":  # patsy cannot pickle a formula.
        derived = pickle.loads(pickle.dumps(derived))
    expected, found = ht.test(source, f"{function} = {value}"), ht.test(derived, f"`sum` = {value}")
    assert expected["wald"].statistic == pytest.approx(2.3**2)
    assert found["wald"].statistic == pytest.approx(2.3**2)
    assert warnings_of(found) == warnings_of(expected)
    if covariance in ("cluster", "two-way"):
        assert warnings_of(found)
    if model == "estimates" or (model, covariance) == ("mle", "classical"):
        assert found.small_sample is None and expected.small_sample is None
    else:
        assert found.small_sample.pvalue == pytest.approx(expected.small_sample.pvalue, rel=1e-5)


def test_the_manual_shows_this_grid():
    assert grid.PAGE.read_text("utf-8") == grid.page(), "Run python tests/grid.py."
