"""Results of pyfixest. Its `vcov()` changes the fit, so only stored attributes are read."""

from typing import Any

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.models.covariances.estimator import CovarianceName, ReportedCovariance
from hyptest.models.description import (
    ADJUSTED_R_SQUARED,
    PSEUDO_R_SQUARED,
    R_SQUARED,
    WITHIN_R_SQUARED,
    Description,
)
from hyptest.models.estimation import Estimation
from hyptest.models.foreign.levels import levels_of, with_reference_levels
from hyptest.models.foreign.reading import finite, measures, spread_over
from hyptest.models.foreign.reported import (
    NOT_CONVERGED,
    Reported,
    checked_estimation,
    nonrobust,
    robust,
    with_notes,
    with_warning,
)
from hyptest.models.foreign.separation import require_information
from hyptest.models.labels import namespace_from_names
from hyptest.models.notes import Notes, author_note

# These use the normal law, and all other methods t.
_LIKELIHOODS = {
    "fepois": "Poisson regression",
    "feglm-logit": "logit",
    "feglm-probit": "probit",
    "feglm-gaussian": "Gaussian GLM",
}
_MEASURES = {R_SQUARED: "_r2", ADJUSTED_R_SQUARED: "_adj_r2", WITHIN_R_SQUARED: "_r2_within"}
_OTHER_COVARIANCES = {"NW": robust("HAC, Newey-West", "HAC (Newey-West)"), "DK": robust("Driscoll-Kraay")}
# A fitted probability this near 0 or 1, or a count this small a share of the mean, is predicted perfectly.
_AT_THE_LIMIT = 1e-4


def read_pyfixest(fit: Any) -> Estimation:
    if hasattr(fit, "all_fitted_models"):
        raise ArgumentError(
            f"This pyfixest object holds {len(fit.all_fitted_models)} fits. Pick one with "
            "fit.fetch_model(0), or loop over fit.to_list()."
        )
    if not np.size(fit._beta_hat):
        raise ArgumentError("This fit has only fixed effects, and no coefficient to test. Add a regressor.")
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
            loglik=finite(fit, "_loglik"),
            dropped={name: f"{cause}, and dropped" for name in names if name not in estimated},
            unidentified=np.zeros((0, len(names))),
        )
    )
    estimation = with_notes(estimation, *unchecked)
    return estimation if getattr(fit, "convergence", True) else with_warning(estimation, NOT_CONVERGED)


def _with_collinear(fit: Any, estimated: list[str]) -> list[str]:
    """The names in the order of the formula, before any was dropped."""
    dropped = [str(name) for name in getattr(fit, "_collin_vars", None) or ()]
    if not dropped:
        return estimated
    sources = {True: iter(dropped), False: iter(estimated)}
    return [next(sources[bool(is_dropped)]) for is_dropped in fit._collin_index]


def _levels(fit: Any) -> dict[str, list[str]]:
    stage = getattr(getattr(fit, "_model_spec", None), "second_stage", None)
    return levels_of(getattr(stage, "rhs", None))


def _description(fit: Any) -> Description:
    method = _LIKELIHOODS.get(fit._method, fit._method)
    if fit._method == "feols":
        method = "two-stage least squares" if fit._is_iv else "least squares"
    elif fit._method.startswith("quantreg"):
        method = f"quantile regression ({fit._quantile:g})"
    effects = [effect.strip() for effect in fit._fixef.split("+")] if fit._has_fixef else []
    return Description(
        method,
        str(fit._depvar),
        measures=measures(fit, _MEASURES if fit._method == "feols" else {PSEUDO_R_SQUARED: "_pseudo_r2"}),
        fixed_effects=tuple(effects),
        wald_only="a pyfixest fit cannot be estimated again under restrictions",
        keeps_case=method == fit._method,
    )


def _covariance_estimator(fit: Any) -> ReportedCovariance:
    kind = fit._vcov_type_detail
    if fit._is_clustered:
        label = f"{kind}, clustered by {' and '.join(fit._clustervar)}"
        # With two ways, _G may hold the smaller count for both.
        counts = tuple(int(count) for count in fit._G[: len(fit._clustervar)])
        name = CovarianceName(f"{label} ({counts[0]} clusters)" if len(counts) == 1 else label)
        return ReportedCovariance(name, robust=True, clusters=counts)
    if fit._vcov_type == "hetero":
        return robust(f"heteroskedasticity-robust ({'HC1' if kind == 'hetero' else kind})")
    if fit._vcov_type == "iid":
        return nonrobust("classical")
    return _OTHER_COVARIANCES.get(kind, robust(kind))


def _check_separation(fit: Any, names: list[str]) -> Notes:
    """Raises on separation, and gives a note where it cannot look."""
    if fit._method not in ("fepois", "feglm-logit", "feglm-probit"):
        return ()
    if not hasattr(fit, "_Y_hat_response"):
        return (
            author_note("A fit made with lean=True keeps no data, so it was not checked for separation."),
        )
    mean = fit._Y_hat_response
    room = mean / np.mean(mean) if fit._method == "fepois" else np.minimum(mean, 1 - mean)
    require_information(np.asarray(fit._X, dtype=float), room < _AT_THE_LIMIT, names)
    return ()
