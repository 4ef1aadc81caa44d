"""The adapter for pyfixest. Its `vcov()` changes the fit, so only stored attributes are read."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hyptest._phrases import counted
from hyptest.adapters.adapter import (
    Adapter,
    Library,
    are_weights,
    finite_attribute,
    if_computable,
    normal_loglik,
    r_squared_measures,
    read_measures,
    spread_over,
)
from hyptest.adapters.dynamic_panel import lagged_response_notes, likely_periods
from hyptest.adapters.identification import require_information
from hyptest.adapters.instruments import unchecked_instruments
from hyptest.adapters.names import levels_of, namespace_from_names, with_reference_levels
from hyptest.adapters.observations import clustered_dependence, observations_in
from hyptest.adapters.regression import (
    NO_REGRESSION,
    StoredRegression,
    absorber_of,
    bartlett_weights,
    clustered,
    codes_of,
    hac,
)
from hyptest.adapters.reported import (
    UNKNOWN_KIND,
    ForeignEstimation,
    Published,
    Reported,
    checked_estimation,
    described_as_weighted,
    nonrobust_covariance,
    robust_covariance,
    with_convergence,
    with_notes,
)
from hyptest.covariances.dependence import INDEPENDENT, Unrecorded
from hyptest.covariances.estimator import CLASSICAL, CovarianceEstimator, CovarianceName, ReportedCovariance
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.errors import ArgumentError
from hyptest.models.description import PSEUDO_R_SQUARED, Description, Measures, residual_measures
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.first_stage import WEAK_FIRST_STAGE, WEAK_IN_GENERAL
from hyptest.models.observations import Observations
from hyptest.notes import Note, Notes, author_note, caveat
from hyptest.numerics.collinearity import null_directions

# These use the normal distribution, and all other methods t.
_LIKELIHOODS = {
    "fepois": "Poisson regression",
    "feglm-logit": "logit",
    "feglm-probit": "probit",
    "feglm-gaussian": "Gaussian GLM",
}
_GAUSSIAN = ("feols", "twfe", "saturated", "feglm-gaussian")
_LEAST_SQUARES = ("feols", "did2s", "twfe", "saturated")
_OTHER_COVARIANCES = {
    "NW": robust_covariance("HAC, Newey-West", "HAC (Newey-West)"),
    "DK": robust_covariance("Driscoll-Kraay"),
    "nid": robust_covariance("robust (nid)"),
}
# A fitted probability this near 0 or 1, or a count this small a share of the mean, is predicted perfectly.
_AT_THE_LIMIT = 1e-4
# Frequency weights are turned into repeated rows only up to this many numbers, which take 160 MB.
_MOST_REPEATED = 20_000_000
# A standardised sum of residuals below this is zero, but for the error of pyfixest's iterations.
_ORTHOGONAL = 1e-3
_LEAN = "a fit made with lean=True keeps no data"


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
        nobs = _observation_count(fit)
        df_resid = nobs - len(estimated) - _absorbed_count(fit)
        estimation = checked_estimation(
            Reported(
                with_reference_levels(namespace_from_names(names), _levels(fit)),
                theta,
                cov,
                _description(fit, nobs, df_resid),
                _covariance_estimator(fit),
                nobs=nobs,
                df_resid=float(df_resid),
                df=None if fit._method in _LIKELIHOODS else float(fit._df_t),
                loglik=if_computable(lambda: _loglik(fit, nobs)),
                dropped={name: f"{cause}, and dropped" for name in names if name not in estimated},
                unidentified=np.zeros((0, len(names))),
                published=_published(fit, self.library),
            )
        )
        estimation = with_notes(estimation, *if_computable(lambda: _lag_notes(fit, estimation)) or ())
        if fit._is_iv and fit._lean:
            estimation = _with_lean_first_stage(estimation, fit)
        return with_convergence(with_notes(estimation, *unchecked), _converged(fit))

    def regression(self, fit: Any, estimation: Estimation) -> StoredRegression | str:
        if fit._method not in ("feols", *_LIKELIHOODS):
            return NO_REGRESSION
        if fit._lean:
            return _LEAN
        if fit._vcov_type == "HAC" and not hasattr(fit, "_data"):
            return "a fit made with store_data=False does not keep its periods"
        return _stored_regression(fit, estimation.covariance_estimator.name)

    def observations(self, fit: Any, estimation: Estimation) -> Observations | None:
        """Return the observations of a regression or GLM that kept its data."""
        if fit._method not in ("feols", *_LIKELIHOODS) or not len(fit._data) == len(fit._Y) == fit._N:
            return None
        dependence = INDEPENDENT if fit._vcov_type in ("iid", "hetero") else Unrecorded()
        if fit._is_clustered:
            dependence = clustered_dependence(fit._cluster_df.iloc[:, : len(fit._clustervar)])
        return replace(observations_in(fit._data, estimation, dependence), lost_labels=True)


def _stored_regression(fit: Any, name: CovarianceName) -> StoredRegression | str:
    """Return the fit's demeaned and weighted arrays, with each row repeated by any frequency weight."""
    is_linear, weights = fit._method == "feols", np.ravel(fit._weights)
    rows: Any = slice(None)
    scale: Any = None
    if fit._weights_name is not None and fit._weights_type == "fweights":
        if fit._N * fit._X.shape[1] > _MOST_REPEATED:
            return "its frequency weights stand for too many observations"
        counts = np.ravel(fit._weights_df).astype(int)
        rows = np.repeat(np.arange(len(counts)), counts)
        scale, weights = 1 / np.sqrt(counts[rows, None]), (weights / counts)[rows]

    def each_observation(columns: Any) -> Any:
        return columns if scale is None else np.reshape(columns, (len(fit._X), -1))[rows] * scale

    used = weights if are_weights(weights) else None
    levels = np.asarray(fit._fe)[rows].T if fit._has_fixef else ()
    return StoredRegression(
        each_observation(fit._Y),
        each_observation(fit._X),
        _estimator(fit, name, rows),
        used if is_linear else None,
        absorber_of(dict(zip(_effect_names(fit), levels, strict=True)), used),
        each_observation(fit._Z) if fit._is_iv else None,
        known_variance=fit._method not in ("feols", "feglm-gaussian"),
        is_approximate=fit._vcov_type_detail == "CRV3",
    )


def _estimator(fit: Any, name: CovarianceName, rows: Any) -> CovarianceEstimator | None:
    """Return hyptest's estimator with the dependence of the fit's covariance, or None if it has none."""
    kind = fit._vcov_type_detail
    if fit._is_clustered:
        plain = clustered(name, fit._cluster_df.iloc[rows, : len(fit._clustervar)])
        if kind != "CRV3" or len(fit._clustervar) > 1:
            return plain
        weights = (
            np.ravel(fit._weights) if fit._method == "feols" and fit._weights_type != "fweights" else None
        )
        return LeverageAdjusted.of(
            plain, fit._N, weights if are_weights(weights) else None, is_jackknife=True
        )
    if fit._vcov_type == "HAC":
        periods = fit._data[fit._time_id].to_numpy()[rows]
        units = fit._data[fit._panel_id].to_numpy()[rows] if kind == "NW" and fit._panel_id else None
        lags = int(len(np.unique(periods)) ** 0.25) if fit._lag is None else fit._lag
        return hac(name, bartlett_weights(lags), len(periods), periods, units)
    return {"iid": CLASSICAL, "hetero": HETEROSKEDASTIC["HC1"], **HETEROSKEDASTIC}.get(kind)


def _lag_notes(fit: Any, estimation: Estimation) -> Notes:
    """Return any caveat on Nickell's bias. The fit's regressors are demeaned, so the data are read again."""
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    if fit._method != "feols" or not fit._has_fixef or len(data := fit._data) != len(fit._Y):
        return ()
    regressors = {}
    for name in fit._coefnames:
        if fit._is_iv and name not in fit._coefnames_z:
            continue
        if name in data:
            regressors[name] = data[name]
        elif name.endswith(")") and ":" not in name:
            with suppress(FormulaicError):
                regressors[name] = np.ravel(
                    model_matrix(f"0 + {name}", data, context=fit._context, na_action="ignore")
                )
    groupings = list(np.asarray(fit._fe).T)
    return lagged_response_notes(
        estimation, fit._Y_untransformed, regressors, groupings, likely_periods(data)
    )


def _effect_names(fit: Any) -> list[str]:
    """Return the names of the fixed effects, with a:b for pyfixest's a^b."""
    return [effect.strip().replace("^", ":") for effect in fit._fixef.split("+")] if fit._has_fixef else []


def _first_stage_effects(fit: Any) -> list[str]:
    """Return the fixed effects of did2s, which does not keep its first formula.

    They are the finest groupings of the untreated rows within which the first stage's residuals sum to zero.
    did2s has made the treatment a column of True and False.
    """
    for treatment in fit._data.select_dtypes(bool) if fit._method == "did2s" else ():
        rows = fit._data[~fit._data[treatment]].drop(columns=treatment)
        errors = rows.pop(fit._depvar).to_numpy() * (rows[fit._weights_name] if fit._weights_name else 1)
        found = {}
        for name, codes in zip(rows, codes_of(rows), strict=True):
            counts = np.bincount(codes)
            sums = np.bincount(codes, errors) / np.sqrt(counts)
            if len(counts) > 1 and abs(sums).max() < _ORTHOGONAL * np.std(errors):
                found[str(name)] = codes
        for name, codes in reversed(list(found.items())):
            others = (other for other in found.values() if other is not codes)
            if any(len(set(zip(other, codes, strict=True))) == other.max() + 1 for other in others):
                del found[name]
        if found:
            return list(found)
    return []


def _with_lean_first_stage(estimation: ForeignEstimation, fit: Any) -> ForeignEstimation:
    """Judge the instruments of a fit that kept no data by the first-stage F that it did keep."""
    if (strength := finite_attribute(fit, "_f_stat_1st_stage")) is None:
        return with_notes(estimation, unchecked_instruments(_LEAN))
    if strength >= WEAK_FIRST_STAGE:
        return estimation
    text = (
        f"{WEAK_IN_GENERAL.removesuffix('.')}: pyfixest's first-stage F is {strength:.3g}, where "
        f"{WEAK_FIRST_STAGE:g} is the usual minimum."
    )
    note = caveat(text, "Fit the model without lean=True for the Anderson-Rubin test.")
    description = replace(estimation.description, has_weak_instruments=True)
    return with_notes(replace(estimation, description=description), replace(note, in_general=WEAK_IN_GENERAL))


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


def _observation_count(fit: Any) -> int:
    """Return the number of rows, or the sum of any frequency weights, which `_N` loses under separation."""
    has_frequencies = fit._weights_name is not None and fit._weights_type == "fweights"
    return int(np.ravel(fit._weights_df).sum() if has_frequencies else fit._N)


def _absorbed_count(fit: Any) -> int:
    """Count the absorbed parameters as `ols` does, whichever of them the fit's small-sample factor counts."""
    if not fit._has_fixef:
        return 0
    levels = fit._k_fe
    if getattr(fit, "n_separation_na", 0):  # feglm still counts the levels that it dropped.
        levels = [codes.max() + 1 for codes in codes_of(fit._fe)]
    return 1 + sum(int(count) - 1 for count in levels)


def _measures(fit: Any, nobs: int, df_resid: int) -> Measures:
    """Return the measures of fit. pyfixest centres R-squared even with no constant, which is undone here."""
    if fit._method not in ("feols", "twfe", "saturated"):
        # hyptest's own Poisson regression prints no pseudo R-squared either.
        return read_measures(fit, {replace(PSEUDO_R_SQUARED, is_usual=False): "_pseudo_r2"})
    overall, within = finite_attribute(fit, "_r2"), finite_attribute(fit, "_r2_within")
    if overall is None or fit._has_fixef or "Intercept" in fit._coefnames:
        return r_squared_measures(overall, nobs - 1, df_resid, within)
    if fit._lean:
        return ()
    if len(null_directions(np.column_stack([fit._X, np.sqrt(fit._weights)]))):  # The columns hold a constant.
        return r_squared_measures(overall, nobs - 1, df_resid)
    return r_squared_measures(float(1 - np.sum(fit._u_hat**2) / np.sum(fit._Y**2)), nobs, df_resid)


def _prior_weights(fit: Any) -> Any:
    return None if fit._weights_name is None else np.ravel(fit._weights_df)


def _of_residuals(fit: Any, df_resid: int) -> Measures:
    """Return the mean of the response and the root mean squared error."""
    if fit._method in _LIKELIHOODS:
        residuals = np.ravel(fit._u_hat_response)
        return residual_measures(fit._Y_hat_response + residuals, residuals, _prior_weights(fit), df_resid)
    if fit._method == "did2s":  # Its response is the residual of the first stage.
        return ()
    errors = fit.resid() if fit._method in _GAUSSIAN else None
    return residual_measures(fit._Y_untransformed, errors, _prior_weights(fit), df_resid)


def _loglik(fit: Any, nobs: int) -> float | None:
    """Return the log-likelihood, which pyfixest keeps only for a Poisson regression."""
    if fit._method in ("feglm-logit", "feglm-probit"):
        return -float(fit.deviance) / 2
    if fit._method not in _GAUSSIAN or fit._is_iv:
        return finite_attribute(fit, "_loglik")
    weights = _prior_weights(fit) if fit._weights_type != "fweights" else None
    return normal_loglik(np.sum(fit._u_hat**2), nobs, weights)


def _dropped_notes(fit: Any) -> Notes:
    """Return notes on the observations that pyfixest left out."""
    causes = {
        "for missing values or as singletons" if fit._has_fixef else "for missing values": len(fit._na_index),
        "because the fixed effects predict the response perfectly": getattr(fit, "n_separation_na", 0),
    }
    return tuple(
        Note(
            f"{counted(count, 'row')} {'was' if count == 1 else 'were'} dropped {cause}.",
            in_general=f"Rows were dropped {cause}.",
        )
        for cause, count in causes.items()
        if count
    )


def _description(fit: Any, nobs: int, df_resid: int) -> Description:
    """Describe the fit's method, response, measures of fit, fixed effects and weights."""
    method = _LIKELIHOODS.get(fit._method, fit._method)
    if fit._method == "feols":
        method = "two-stage least squares" if fit._is_iv else "least squares"
    elif fit._method.startswith("quantreg"):
        method = f"quantile regression ({fit._quantile:g})"
    description = Description(
        method,
        # did2s regresses the residuals of its first stage, which it names after the response.
        str(fit._depvar).removesuffix("_hat" if fit._method == "did2s" else ""),
        measures=_measures(fit, nobs, df_resid) + (if_computable(lambda: _of_residuals(fit, df_resid)) or ()),
        notes=_dropped_notes(fit),
        likelihood_parameters=nobs - df_resid + (fit._method in _GAUSSIAN),
        fixed_effects=(*_effect_names(fit), *(if_computable(lambda: _first_stage_effects(fit)) or ())),
        effect_aliases=tuple((name, name.replace(":", "^")) for name in _effect_names(fit)),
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
        counts = tuple(int(count) for count in fit._G[: len(fit._clustervar)])
        if len(counts) > 1 and not fit._lean:  # _G may hold the smaller count for both ways.
            counts = tuple(int(count) for count in fit._cluster_df.iloc[:, : len(counts)].nunique())
        variant = "" if kind == "CRV1" else f", {kind}"
        ways = (
            f"{way} ({count} clusters{variant})" for way, count in zip(fit._clustervar, counts, strict=True)
        )
        name = CovarianceName(f"clustered by {' and '.join(ways)}", follows_noun=True)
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
