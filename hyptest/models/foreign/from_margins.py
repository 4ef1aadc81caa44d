"""The marginal effects that statsmodels' `get_margeff()` returns."""

from collections import Counter
from typing import Any

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, DataError
from hyptest.language.namespace import Namespace
from hyptest.models.covariances.estimator import ReportedCovariance
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.foreign.collinearity import null_directions
from hyptest.models.foreign.from_statsmodels import read_statsmodels
from hyptest.models.foreign.levels import with_reference_levels
from hyptest.models.foreign.published import Published
from hyptest.models.foreign.rebuilding import offset_of
from hyptest.models.foreign.reported import Reported, checked_estimation
from hyptest.models.foreign.statsmodels_layout import levels_in, outcome_names
from hyptest.models.foreign.statsmodels_text import weighting_of
from hyptest.models.labels import joined_equations, namespace_from_names
from hyptest.models.notes import Note, Notes, caveat, caveats_in

_EFFECTS = {
    "dydx": "marginal effects",
    "eyex": "elasticities",
    "eydx": "semi-elasticities (d log y / dx)",
    "dyex": "semi-elasticities (dy / d log x)",
}
_POINTS = {"mean": "their means", "median": "their medians", "zero": "zero"}
_DIFFERENCES = {
    "dummy_idx": "the change from 0 to 1",
    "count_idx": "half the change from one unit less to one unit more",
}


def read_margins(margins: Any) -> Estimation:
    at, model = margins.margeff_options["at"], margins.results.model
    if at == "all":
        raise ArgumentError('Marginal effects with at="all" have no covariance. Use at="overall" or "mean".')
    if len(null_directions(np.asarray(model.exog, dtype=float))):
        raise DataError(
            "The fit's regressors are collinear, so their marginal effects are arbitrary. Remove the "
            "redundant ones and fit the model again."
        )
    parent = read_statsmodels(margins.results)
    columns = [str(name) for name in model.exog_names[: model.exog.shape[1]]]
    names = [name for name, varies in zip(columns, model.exog.var(axis=0) != 0, strict=True) if varies]
    one = with_reference_levels(namespace_from_names(names), levels_in(model))
    theta, estimator = np.array(margins.margeff, dtype=float), parent.covariance_estimator
    effects = "average " * (at == "overall") + _EFFECTS[margins.margeff_options["method"]]
    description = Description(
        f"{effects} after {parent.description.method}",
        parent.description.response,
        notes=(*caveats_in(parent.description.notes), *_notes(margins, columns), *_shared_variables(one)),
        wald_only="marginal effects cannot be estimated again under restrictions",
    )
    return checked_estimation(
        Reported(
            one if theta.ndim == 1 else joined_equations(dict.fromkeys(outcome_names(model), one)),
            theta.ravel("F"),
            np.array(margins.margeff_cov, dtype=float),
            description,
            ReportedCovariance(estimator.name, estimator.is_robust, estimator.cluster_counts),
            nobs=parent.nobs,
            df_resid=parent.df_resid,
            df=None,
            # A singular covariance is no fault here: effects on a multinomial's outcomes sum to 0.
            unidentified=np.zeros((0, theta.size)),
            published=Published("statsmodels", theta, margins.margeff_se, margins.pvalues),
        )
    )


def _notes(margins: Any, columns: list[str]) -> list[Note]:
    model, at = margins.results.model, margins.margeff_options["at"]
    facts = []
    if at in _POINTS:  # The result does not keep its atexog.
        facts.append(f"Regressors that were given no value are held at {_POINTS[at]}.")
    for attribute, difference in _DIFFERENCES.items():
        if (places := getattr(margins, attribute, None)) is not None and len(places):
            facts.append(f"For {listed([columns[place] for place in places])}, the effect is {difference}.")
    if offset_of(model).any():
        facts.append("The effects are for an offset of 0, that is an exposure of 1.")
    if weighting_of(model) is not None:
        facts.append("The fit is weighted, but statsmodels averages over its rows without the weights.")
    return [Note(fact) for fact in facts]


def _shared_variables(namespace: Namespace) -> Notes:
    terms = {each.term or each.name: each.variables for each in namespace.parameters}
    counts = Counter(variable for variables in terms.values() for variable in variables)
    if not (shared := sorted(variable for variable, count in counts.items() if count > 1)):
        return ()
    fact = f"Each effect holds the other terms fixed, so none is the whole effect of {listed(shared)}."
    return (caveat(fact, "Use hyptest's margins, which differentiates through squares and interactions."),)
