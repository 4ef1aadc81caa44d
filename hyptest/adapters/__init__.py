"""Fitted results of other libraries, which are recognised without importing them."""

from collections.abc import Callable, Mapping

import pandas as pd

from hyptest.adapters.adapter import is_a
from hyptest.adapters.linearmodels import read_linearmodels
from hyptest.adapters.pyfixest import read_pyfixest
from hyptest.adapters.reported import naming_versions
from hyptest.adapters.statsmodels.results import read_margins, read_statsmodels
from hyptest.errors import ArgumentError
from hyptest.language import Hypothesis
from hyptest.models.estimation import Estimation


def read_foreign(fit: object) -> Estimation:
    if isinstance(fit, type | pd.DataFrame | pd.Series):  # Their attributes can be anything.
        raise _not_a_fit(fit)
    packages = {kind.__module__.partition(".")[0] for kind in type(fit).__mro__}
    read: Callable[[object], Estimation]
    is_statsmodels = "statsmodels" in packages and not hasattr(fit, "fit")
    if "pyfixest" in packages and hasattr(type(fit), "coef"):
        library, read = "pyfixest", read_pyfixest
    elif "linearmodels" in packages and hasattr(type(fit), "params") and hasattr(type(fit), "cov"):
        library, read = "linearmodels", read_linearmodels
    elif is_a(fit, "DiscreteMargins", "GEEMargins"):
        library, read = "statsmodels", read_margins
    elif hasattr(fit, "params") and (is_statsmodels or hasattr(fit, "cov_params")):
        library, read = "statsmodels", read_statsmodels
    else:
        raise _not_a_fit(fit)
    with naming_versions(library):
        return read(fit)


def _not_a_fit(thing: object) -> ArgumentError:
    name, package = type(thing).__name__, type(thing).__module__.partition(".")[0]
    members = thing if isinstance(thing, list | tuple) else [thing]
    if members and all(isinstance(member, str | Hypothesis) for member in members):
        remedy = "The fit comes first and the hypothesis second, as in test(fit, 'x == 0')."
    elif members is thing:
        remedy = "Pass one fit at a time."
    elif callable(getattr(thing, "fit", None)) and package != "sklearn":
        remedy = "It is a model that has not been fitted: pass what its fit() returns."
    elif package == "hyptest":
        remedy = (
            "Pass the fit that it was computed from; coefficient_table and report also take a whole result."
        )
    elif isinstance(thing, pd.DataFrame | Mapping) or package == "polars":
        remedy = (
            "Fit a model to data first, as in ols('y ~ x', data), or give published figures to estimates()."
        )
    else:
        remedy = (
            "Pass a fit of hyptest, statsmodels, linearmodels or pyfixest, or give any other program's "
            "figures to estimates()."
        )
    return ArgumentError(f"This {name} is not a fit. {remedy}")
