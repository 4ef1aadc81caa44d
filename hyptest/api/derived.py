"""The public functions that make a fit from other fits."""

from collections.abc import Mapping

from hyptest.api.fit import Fit, estimation_of
from hyptest.api.printable import record_of
from hyptest.errors import ArgumentError
from hyptest.inference.derived.quantities import derived_quantities
from hyptest.inference.derived.restricted import restricted_estimation
from hyptest.inference.nulls.null import HypothesisLike
from hyptest.models.foreign.observations import with_observations
from hyptest.models.margins.statsmodels_mean import with_foreign_predictor
from hyptest.models.stacking.stack import stacked_estimation


def as_fit(other: object) -> Fit:
    """A fitted result of statsmodels, linearmodels or pyfixest as a `Fit`. A `Fit` is returned as it is.

    It keeps that library's estimates, covariance and degrees of freedom:

        as_fit(smf.ols("y ~ a + b", data).fit()).estimate("a / b")
    """
    if isinstance(other, Fit):
        return other
    return Fit(with_foreign_predictor(with_observations(estimation_of(other), other), other))


def restrict(fit: object, equalities: HypothesisLike) -> Fit:
    """The fit under equalities that are taken as true: the one that `test(..., given=equalities)` tests.

    fit: one of hyptest's, or another library's. One that cannot be estimated again is restricted by
        minimum distance.
    equalities: a hypothesis with no inequalities, linear or not.

        restrict(fit, "b_labour + b_capital = 1")
    """
    return Fit(restricted_estimation(record_of(as_fit(fit)), equalities))


def derive(fit: object, expressions: Mapping[str, str]) -> Fit:
    """A fit of functions of the parameters, with their joint covariance by the delta method.

    fit: one of hyptest's, or another library's. Its degrees of freedom and clusters carry over.
    expressions: each new parameter's name, and its expression in the language of hypotheses.

        derive(fit, {"long_run": "price / (1 - rho)", "after": "mean(rel[0:4])"})
    """
    return Fit(derived_quantities(record_of(as_fit(fit)), expressions))


def stack(
    fits: Mapping[str, object], *, cov: str | None = None, cluster: object = None, lags: int | None = None
) -> Fit:
    """Several fits as one, with their joint robust covariance, as by Stata's suest.

    fits: each fit under a name, which leads its parameters' names. Rows are matched by index label.
    cov: "HC0", "HAC" or "cluster". By default the stack takes the clusters or the HAC lags of its fits,
        and if they have none, each index label is a cluster.
    cluster: a column's name, which the fits need not have used, or a Series; or a list of two.
    lags: of the HAC covariance.

        test(stack({"men": a, "women": b}), "men.educ = women.educ")
    """
    if not (isinstance(fits, Mapping) and fits):
        raise ArgumentError('stack takes a dict of names and fits, such as {"men": a, "women": b}.')
    for name in fits:
        if not (isinstance(name, str) and name.strip()):
            raise ArgumentError(
                f'Each fit of a stack needs a name that is text, such as "men", not {name!r}.'
            )
    estimations = {name: record_of(as_fit(fit)) for name, fit in fits.items()}
    return Fit(stacked_estimation(estimations, cov, cluster, lags))
