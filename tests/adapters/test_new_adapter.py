"""An adapter for a made-up library, written only from the recipe in docs/architecture.md."""

import numpy as np
import pytest
from scipy import stats

import hyptest as ht
from hyptest import adapters
from hyptest.adapters.adapter import Adapter, Library
from hyptest.adapters.names import namespace_from_names
from hyptest.adapters.reported import Published, Reported, checked_estimation, robust_covariance
from hyptest.models.description import Description


class ToyFit:
    __module__ = "toylib.results"

    def __init__(self):
        self.terms, self.coef, self.vcov = ["const", "x"], np.array([1.0, 0.5]), np.diag([0.09, 0.04])
        self.se, self.n = np.array([0.3, 0.2]), 50


class ToyAdapter(Adapter):
    library = Library("toylib", tested_versions="1.0")

    def recognises(self, fit):
        return self.library.defines(fit) and hasattr(fit, "coef")

    def read(self, fit):
        description = Description("toy regression", "y", wald_only="a toylib fit cannot be estimated again")
        return checked_estimation(
            Reported(
                namespace_from_names(fit.terms),
                fit.coef,
                fit.vcov,
                description,
                robust_covariance("robust"),
                nobs=fit.n,
                df_resid=fit.n - 2,
                df=None,
                published=Published(self.library, fit.coef, fit.se, None),
            )
        )


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setattr(adapters, "ADAPTERS", [ToyAdapter(), *adapters.ADAPTERS])


def test_wald_equals_the_closed_form_z_test():
    assert ht.test(ToyFit(), "x == 0").pvalue == pytest.approx(2 * stats.norm.sf(0.5 / 0.2))
    assert ht.as_fit(ToyFit()).nobs == 50


def test_what_needs_an_optional_method_is_refused():
    with pytest.raises(ht.ArgumentError, match="no formula for the mean"):
        ht.margins(ToyFit())
    with pytest.raises(ht.HyptestError, match="cannot be stacked"):
        ht.stack({"a": ToyFit(), "b": ToyFit()})


def test_a_fit_of_another_version_is_refused():
    misread, incomplete = ToyFit(), ToyFit()
    misread.se = 2 * misread.se
    del incomplete.vcov
    for fit in (misread, incomplete):
        with pytest.raises(ht.ArgumentError, match=r"cannot be read.*tested with toylib 1\.0"):
            ht.test(fit, "x == 0")


def test_the_library_is_named_among_those_that_can_be_read():
    with pytest.raises(ht.ArgumentError, match="statsmodels, linearmodels, pyfixest or toylib"):
        ht.test(None, "x == 0")


def test_the_fit_prints():
    assert str(ht.as_fit(ToyFit())).startswith("Toy regression for y")
