"""The adapter for pyfixest. Its `vcov()` changes the fit, so only stored attributes are read."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hyptest.adapters.adapter import Adapter, Library, finite_attribute, read_measures, spread_over
from hyptest.adapters.identification import require_information
from hyptest.adapters.names import levels_of, namespace_from_names, with_reference_levels
from hyptest.adapters.observations import clustered_dependence, observations_in, with_least_squares_influence
from hyptest.adapters.reported import (
    UNKNOWN_KIND,
    Published,
    Reported,
    checked_estimation,
    described_as_weighted,
    nonrobust_covariance,
    robust_covariance,
    with_convergence,
    with_notes,
)
from hyptest.covariances.dependence import (
    INDEPENDENT,
    Unrecorded,
)
from hyptest.covariances.estimator import CovarianceName, ReportedCovariance
from hyptest.errors import ArgumentError
from hyptest.models.description import (
    ADJUSTED_R_SQUARED,
    PSEUDO_R_SQUARED,
    R_SQUARED,
    WITHIN_R_SQUARED,
    Description,
)
from hyptest.models.estimation import Estimation
from hyptest.models.influence import Influence
from hyptest.models.observations import Observations
from hyptest.notes import Notes, author_note

# These use the normal distribution, and all other methods t.
_LIKELIHOODS = {
    "fepois": "Poisson regression",
    "feglm-logit": "logit",
    "feglm-probit": "probit",
    "feglm-gaussian": "Gaussian GLM",
}
_LEAST_SQUARES = ("feols", "did2s", "twfe", "saturated")
_MEASURES = {R_SQUARED: "_r2", ADJUSTED_R_SQUARED: "_adj_r2", WITHIN_R_SQUARED: "_r2_within"}
_OTHER_COVARIANCES = {
    "NW": robust_covariance("HAC, Newey-West", "HAC (Newey-West)"),
    "DK": robust_covariance("Driscoll-Kraay"),
    "nid": robust_covariance("robust (nid)"),
}
# A fitted probability this near 0 or 1, or a count this small a share of the mean, is predicted perfectly.
_AT_THE_LIMIT = 1e-4


class PyfixestAdapter(Adapter):
    """The adapter for pyfixest's least squares, 2SLS, GLMs, quantile regressions and event studies."""

    library = Library("pyfixest", tested_versions="0.60")

    def recognises(self, fit: object) -> bool:
        return self.library.defines(fit) and hasattr(type(fit), "coef")

    def read(self, fit: Any) -> Estimation:
        if hasattr(fit, "all_fitted_models"):
            raise ArgumentError(
                f"This pyfixest object holds {len(fit.all_fitted_models)} fits. Pick one with "
                "fit.fetch_model(0), or loop over fit.to_list()."
            )
        if not np.size(fit._beta_hat):
            raise ArgumentError(
                "This fit has only fixed effects, and no coefficient to test. Add a regressor."
            )
        estimated = [str(name) for name in fit._coefnames]
        names = _with_collinear(fit, estimated)
        theta, cov = spread_over(names, estimated, fit._beta_hat, fit._vcov)
        unchecked = _check_separation(fit, estimated)
        cause = "collinear with other regressors" + " or the fixed effects" * bool(fit._has_fixef)
        estimation = checked_estimation(
            Reported(
                with_reference_levels(namespace_from_names(names), _levels(fit)),
                theta,
                cov,
                _description(fit),
                _covariance_estimator(fit),
                nobs=int(fit._N),
                df_resid=float(fit._N - fit._df_k),
                df=None if fit._method in _LIKELIHOODS else float(fit._df_t),
                loglik=finite_attribute(fit, "_loglik"),
                dropped={name: f"{cause}, and dropped" for name in names if name not in estimated},
                unidentified=np.zeros((0, len(names))),
                published=_published(fit, self.library),
            )
        )
        return with_convergence(with_notes(estimation, *unchecked), _converged(fit))

    def observations(self, fit: Any, estimation: Estimation) -> tuple[Observations, Influence] | None:
        """Return the observations and their influence for a regression or GLM that kept its data."""
        if fit._method not in ("feols", *_LIKELIHOODS) or not len(fit._data) == len(fit._Y) == fit._N:
            return None
        dependence = INDEPENDENT if fit._vcov_type in ("iid", "hetero") else Unrecorded()
        if fit._is_clustered:
            dependence = clustered_dependence(fit._cluster_df.iloc[:, : len(fit._clustervar)])
        observations = replace(observations_in(fit._data, estimation, dependence), lost_labels=True)
        instruments = fit._Z if fit._is_iv else None
        return with_least_squares_influence(observations, estimation.theta, fit._Y, fit._X, instruments)


def _published(fit: Any, library: Library) -> Published:
    """Return the figures that the fit's `tidy()` prints."""
    with np.errstate(all="ignore"):
        table = copy(fit).tidy()  # tidy() stores new figures in the fit, so it is called on a copy.
    return Published(library, table["Estimate"], table["Std. Error"], table["Pr(>|t|)"])


def _converged(fit: Any) -> bool | None:
    """Return whether the fit converged, or None if it does not say."""
    if fit._method in _LIKELIHOODS:
        return bool(fit.convergence)
    if fit._method.startswith("quantreg"):  # Quantiles that were fitted together have no flag.
        return bool(fit._has_converged) if hasattr(fit, "_has_converged") else None
    return True if fit._method in _LEAST_SQUARES else None


def _with_collinear(fit: Any, estimated: list[str]) -> list[str]:
    """Return the coefficients' names in the formula's order, including those dropped as collinear."""
    dropped = [str(name) for name in fit._collin_vars or ()]
    if not dropped:
        return estimated
    sources = {True: iter(dropped), False: iter(estimated)}
    return [next(sources[bool(is_dropped)]) for is_dropped in fit._collin_index]


def _levels(fit: Any) -> dict[str, list[str]]:
    """Return the labels of each categorical regressor's levels."""
    stage = getattr(getattr(fit, "_model_spec", None), "second_stage", None)
    return levels_of(getattr(stage, "rhs", None))


def _description(fit: Any) -> Description:
    """Describe the fit's method, response, measures of fit, fixed effects and weights."""
    method = _LIKELIHOODS.get(fit._method, fit._method)
    if fit._method == "feols":
        method = "two-stage least squares" if fit._is_iv else "least squares"
    elif fit._method.startswith("quantreg"):
        method = f"quantile regression ({fit._quantile:g})"
    effects = [effect.strip() for effect in fit._fixef.split("+")] if fit._has_fixef else []
    description = Description(
        method,
        str(fit._depvar),
        measures=read_measures(
            fit, _MEASURES if fit._method == "feols" else {PSEUDO_R_SQUARED: "_pseudo_r2"}
        ),
        fixed_effects=tuple(effects),
        wald_only="a pyfixest fit cannot be estimated again under restrictions",
        keeps_case=method == fit._method,
    )
    if fit._weights_name is None:
        return description
    return described_as_weighted(
        description, fit._weights_name + ", as frequencies" * (fit._weights_type == "fweights")
    )


def _covariance_estimator(fit: Any) -> ReportedCovariance:
    """Return the kind of covariance that the fit used, with the number of its clusters."""
    kind = fit._vcov_type_detail
    if fit._is_clustered:
        label = f"{kind}, clustered by {' and '.join(fit._clustervar)}"
        # With two ways, _G may hold the smaller count for both.
        counts = tuple(int(count) for count in fit._G[: len(fit._clustervar)])
        name = CovarianceName(f"{label} ({counts[0]} clusters)" if len(counts) == 1 else label)
        return ReportedCovariance(name, robust=True, clusters=counts)
    if fit._vcov_type == "CRV1":  # did2s, which keeps the number of its clusters and not their name.
        name = CovarianceName(f"{kind}, clustered ({fit._G} clusters)")
        return ReportedCovariance(name, robust=True, clusters=(int(fit._G),))
    if fit._vcov_type == "hetero":
        return robust_covariance(f"heteroskedasticity-robust ({'HC1' if kind == 'hetero' else kind})")
    if fit._vcov_type == "iid":
        return nonrobust_covariance("classical")
    return _OTHER_COVARIANCES.get(kind, UNKNOWN_KIND)


def _check_separation(fit: Any, names: list[str]) -> Notes:
    """Raise if a Poisson, logit or probit fit is separated. Return a note if it keeps no data to check."""
    if fit._method not in ("fepois", "feglm-logit", "feglm-probit"):
        return ()
    if fit._lean:
        return (
            author_note("A fit made with lean=True keeps no data, so it was not checked for separation."),
        )
    mean, residuals = fit._Y_hat_response, np.ravel(fit._u_hat_response)
    if fit._method == "fepois":  # A small mean is at its limit only where the count is 0.
        slope, predicted = mean, (mean < _AT_THE_LIMIT * mean.mean()) & np.isclose(residuals, -mean, atol=0)
    else:
        density = np.exp(-(fit._Y_hat_link**2) / 2) / np.sqrt(2 * np.pi)
        slope = density if fit._method == "feglm-probit" else mean * (1 - mean)
        predicted = np.abs(residuals) < _AT_THE_LIMIT
    working = np.divide(residuals, slope, out=np.zeros(len(mean)), where=slope > 0)
    weights = np.ravel(fit._irls_weights)
    require_information(np.asarray(fit._X, dtype=float), weights, working, predicted, names)
    return ()
