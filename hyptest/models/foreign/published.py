"""Guards against misreading a fit, much of which lies in attributes that a new version may change."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.models.notes import Notes, caveat
from hyptest.numerics.arrays import Floats

TESTED_VERSIONS = {"statsmodels": "0.14.5 and 0.15", "linearmodels": "7.0 and 7.1", "pyfixest": "0.60"}
# Two computations of one figure differ by rounding. A p-value taken as 1 - cdf has an absolute error.
_SAME_FIGURE, _SAME_PVALUE = 1e-6, 1e-10


@dataclass(frozen=True)
class Published:
    """What the library shows its users, in the order of the parameters. None where it shows nothing."""

    library: str
    estimates: Any
    std_errors: Any
    pvalues: Any


@contextmanager
def naming_versions(library: str) -> Iterator[None]:
    """Turn an attribute that the library's objects lack into an error that names the tested versions."""
    try:
        yield
    except AttributeError as error:
        if error.name is None or type(error.obj).__module__.startswith("hyptest."):
            raise
        raise _unreadable(library, f"it has no attribute {error.name}") from error


def compare_with_published(published: Published, theta: Floats, cov: Floats, df: float | None) -> Notes:
    """Raises if the estimates or standard errors differ, and gives a caveat if only the p-values do."""
    from scipy.special import ndtr, stdtr

    with np.errstate(all="ignore"):
        std_errors = np.sqrt(np.diag(cov))
        lower = -np.abs(theta / std_errors)
    for figure, ours, theirs in (
        ("estimates", theta, published.estimates),
        ("standard errors", std_errors, published.std_errors),
    ):
        if _differ(ours, theirs):
            raise _unreadable(published.library, f"the {figure} that it stores are not those that it prints")
    if not _differ(2 * (ndtr(lower) if df is None else stdtr(df, lower)), published.pvalues, _SAME_PVALUE):
        return ()
    law = "the normal distribution" if df is None else f"t with {df:g} degrees of freedom"
    fact = f"Tests use {law}, which does not reproduce the p-values that {published.library} prints."
    return (caveat(fact, _remedy(published.library)),)


def _differ(ours: Floats, theirs: Any, absolute: float = 0.0) -> bool:
    if theirs is None:
        return False
    shown = np.asarray(theirs, dtype=float).ravel("F")
    if shown.shape != ours.shape:
        return True
    known = np.isfinite(ours) & np.isfinite(shown)
    return not np.allclose(ours[known], shown[known], rtol=_SAME_FIGURE, atol=absolute)


def _unreadable(library: str, reason: str) -> ArgumentError:
    return ArgumentError(f"This {library} fit cannot be read: {reason}. {_remedy(library)}")


def _remedy(library: str) -> str:
    installed = getattr(sys.modules.get(library), "__version__", "an unknown version")
    return (
        f"hyptest is tested with {library} {TESTED_VERSIONS[library]}, and this is {installed}. Fit the "
        "model again with a tested version, or pass its estimates and covariance to estimates()."
    )
