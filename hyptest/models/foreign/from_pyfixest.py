"""Results of pyfixest. Its `vcov()` changes the fit, so only stored attributes are read."""

from typing import Any

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.models.estimation import Description, Estimation
from hyptest.models.foreign.levels import levels_of, with_reference_levels
from hyptest.models.foreign.reading import finite, measures, spread_over
from hyptest.models.foreign.reported import NOT_CONVERGED, Errors, Reported, borrow, with_notes, with_warning
from hyptest.models.foreign.separation import require_information
from hyptest.models.labels import namespace_from_names
from hyptest.models.notes import Notes, Remark

# These use the normal law, and all other methods t.
_LIKELIHOODS = {
    "fepois": "Poisson regression",
    "feglm-logit": "Logit",
    "feglm-probit": "Probit",
    "feglm-gaussian": "Gaussian GLM",
}
_MEASURES = {"R-squared": "_r2", "Adjusted R-squared": "_adj_r2", "Within R-squared": "_r2_within"}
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
    estimation = borrow(
        Reported(
            with_reference_levels(namespace_from_names(names), _levels(fit)),
            theta,
            cov,
            _description(fit),
            _errors(fit),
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
        method = "Two-stage least squares" if fit._is_iv else "Least squares"
    elif fit._method.startswith("quantreg"):
        method = f"Quantile regression ({fit._quantile:g})"
    effects = [effect.strip() for effect in fit._fixef.split("+")] if fit._has_fixef else []
    return Description(
        method,
        str(fit._depvar),
        statistics=measures(fit, _MEASURES if fit._method == "feols" else {"Pseudo R-squared": "_pseudo_r2"}),
        fixed_effects=tuple(effects),
        wald_only="a pyfixest fit cannot be estimated again under restrictions",
    )


def _errors(fit: Any) -> Errors:
    kind = fit._vcov_type_detail
    if fit._is_clustered:
        label = f"{kind}, clustered by {' and '.join(fit._clustervar)}"
        # With two ways, _G may hold the smaller count for both.
        counts = tuple(int(count) for count in fit._G[: len(fit._clustervar)])
        return Errors(f"{label} ({counts[0]} clusters)" if len(counts) == 1 else label, True, counts)
    if fit._vcov_type == "hetero":
        return Errors(f"heteroskedasticity-robust ({'HC1' if kind == 'hetero' else kind})", robust=True)
    if fit._vcov_type == "iid":
        return Errors("classical")
    return Errors({"NW": "HAC, Newey-West", "DK": "Driscoll-Kraay"}.get(kind, kind), robust=True)


def _check_separation(fit: Any, names: list[str]) -> Notes:
    """Raises on separation, and gives a note where it cannot look."""
    if fit._method not in ("fepois", "feglm-logit", "feglm-probit"):
        return ()
    if not hasattr(fit, "_Y_hat_response"):
        return (Remark("A fit made with lean=True keeps no data, so it was not checked for separation."),)
    mean = fit._Y_hat_response
    room = mean / np.mean(mean) if fit._method == "fepois" else np.minimum(mean, 1 - mean)
    require_information(np.asarray(fit._X, dtype=float), room < _AT_THE_LIMIT, names)
    return ()
