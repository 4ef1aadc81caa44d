"""Check that a statsmodels fit is a true optimum: not penalised, converged, and free of separation.

For separation, each kind of likelihood is written as the rows that `require_overlap` examines.
"""

from itertools import permutations
from typing import Any

import numpy as np

from hyptest.adapters.adapter import if_computable, is_a
from hyptest.adapters.identification import (
    require_multinomial_overlap,
    require_ordered_overlap,
    require_overlap,
)
from hyptest.adapters.reported import NEAR_THE_MAXIMUM, ForeignEstimation, with_convergence, with_warning
from hyptest.adapters.statsmodels.attributes import (
    offset_of,
    unwrapped,
)
from hyptest.adapters.statsmodels.parameters import Layout
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats

_PENALISED = caveat(
    "The fit is penalised, and its covariance ignores the shrinkage and the selection of regressors, so "
    "tests are not valid.",
    "Fit the model with no penalty.",
)
_SMOOTHED = caveat(
    "The fit's smooth terms are penalised, and its covariance takes the weight of the penalty as known, so "
    "tests are only approximate."
)
_NOT_AT_OPTIMUM = caveat(
    "The fit's estimates are not the optimum for its data, so tests of them are unreliable: it did not "
    "converge, is penalised, or was given its parameters.",
    "Fit it again, with more iterations or another method.",
)
_CLOSED_FORMS = ("RegressionResults", "AutoRegResults", "VARResults", "RecursiveLSResults")
# A last step of fewer standard errors than this changes no test.
_CONVERGED_STEP = 0.01
_COUNTS = ("Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson")


def penalty_of(results: Any) -> Note | None:
    """Return the caveat for a penalised fit, or None. `with_search_checked` finds unrecorded penalties."""
    model = getattr(results, "model", None)
    if is_a(model, "GLMGam"):
        return _SMOOTHED if np.any(results.model.alpha) else None
    return _PENALISED if _is_penalised(results, model) else None


def _is_penalised(results: Any, model: Any) -> bool:
    """Return whether the result or its model shows any sign of a penalised fit."""
    if is_a(model, "MixedLM"):  # Only fit() records whether it used REML.
        return not hasattr(results, "reml") or results.cov_pen is not None or model.fe_pen is not None
    if is_a(model, "GEE"):  # Only fit() records whether it converged.
        return not hasattr(results, "converged")
    if is_a(model, "PenalizedMixin"):
        return bool(np.any(model.pen_weight))
    if is_a(model, "TheilGLS"):
        return bool(np.any(results.penalization_factor))
    settings = getattr(results, "mle_settings", None) or {}
    if str(settings.get("optimizer")).startswith("l1"):
        return "alpha" not in settings or bool(np.any(settings["alpha"]))
    return hasattr(results, "regularized") and bool(results.regularized)


def with_search_checked(estimation: ForeignEstimation, fit: Any) -> ForeignEstimation:
    """Add a warning if the fit did not converge, judged by its own record or else by its score.

    `fit` is the wrapper of the results, which alone has some of the flags.
    """
    results = unwrapped(fit)
    recorded = _recorded_convergence(fit, results)
    if recorded is None and (distance := if_computable(lambda: _distance_to_optimum(results))) is not None:
        return estimation if distance < NEAR_THE_MAXIMUM else with_warning(estimation, _NOT_AT_OPTIMUM)
    return with_convergence(estimation, recorded)


def _recorded_convergence(fit: Any, results: Any) -> bool | None:
    """Return whether the fit records that it converged, True for a closed form, and None with no record."""
    model = getattr(results, "model", None)
    if is_a(model, "RLM", "QuantReg"):  # These keep no flag, only their steps.
        steps = (results.fit_history if is_a(model, "RLM") else results.history)["params"]
        return len(steps) > 1 and not (np.abs(steps[-1] - steps[-2]) > _CONVERGED_STEP * results.bse).any()
    if flags := _convergence_flags(fit):
        return all(np.all(flag) for flag in flags)  # A model of two parts has a flag for each.
    # An ARIMA's details have a flag if its estimator searched.
    if is_a(results, *_CLOSED_FORMS, "MultivariateLSResults") or hasattr(fit, "fit_details"):
        return True
    return None


def _convergence_flags(results: Any) -> list[Any]:
    """Return the result's convergence flags, from all the places in which statsmodels puts them."""
    details = getattr(results, "fit_details", None)
    flags = [
        getattr(results, "converged", None),
        (getattr(results, "mle_retvals", None) or {}).get("converged"),
        getattr(details, "converged", None),
        getattr(getattr(details, "minimize_results", None), "success", None),
        getattr(getattr(results, "optim_retvals", None), "success", None),
    ]
    return [flag for flag in flags if flag is not None]


def _distance_to_optimum(results: Any) -> float:
    """Return the square of the largest move that another Newton step would make, in standard errors."""
    model, theta = results.model, np.array(results.params, dtype=float)
    if is_a(model, "QIF"):
        _, gradient, moments, _, slopes = model.objective(theta)
        step = np.linalg.solve(2 * slopes.T @ np.linalg.solve(moments, slopes), gradient)
    elif is_a(model, "GMM"):
        slopes = model.gradient_momcond(theta)
        weighted = slopes.T @ results.weights
        step = np.linalg.solve(weighted @ slopes, weighted @ model.momcond_mean(theta))
    else:
        step = np.linalg.lstsq(model.hessian(theta), model.score(theta), rcond=None)[0]
    variances = np.diag(results.cov_params())
    return float(np.max(step[variances > 0] ** 2 / variances[variances > 0]))


def check_separation(results: Any, layout: Layout, fixed: Floats | None) -> None:
    """Raise if the fit's likelihood has no maximum, because regressors predict the response perfectly.

    `fixed` has a row for each combination of parameters that the fit held constant.
    """
    model: Any = getattr(results, "model", None)
    names, theta = layout.namespace.names, layout.theta
    if getattr(model, "exog", None) is None or not np.isfinite(theta).all():
        return
    with np.errstate(all="ignore"):
        if is_a(model, "ConditionalMNLogit"):
            _check_contrasts(_reassignments(model), theta, names)
        elif is_a(model, "ConditionalLogit"):
            _check_contrasts(_cases_less_controls(model), theta, names)
        elif is_a(model, "ConditionalPoisson"):
            _check_conditional_poisson(model, theta, names)
        elif is_a(model, "PHReg"):
            _check_hazards(model, theta, names)
        elif is_a(model, "HurdleCountModel"):
            _check_hurdle(results, names)
        elif is_a(model, "NominalGEE"):
            _check_nominal(model, theta, names)
        elif layout.matrix is None:
            return
        elif is_a(model, "MNLogit"):
            chances = np.nan_to_num(model.predict(results.params))
            require_multinomial_overlap(layout.matrix, model.endog, chances, names)
        elif is_a(model, "OrderedModel"):
            require_ordered_overlap(layout.matrix, model.endog, model.predict(results.params), names)
        elif np.ndim(results.params) == 1:
            places = [names.index(column) for column in layout.columns]
            held = None if fixed is None else fixed[:, places]
            _check_single_index(model, layout.matrix, theta[places], layout.columns, held)
            if is_a(model, "GenericZeroInflated"):
                is_zero, size = 1.0 * (model.endog == 0), model.k_inflate
                residuals = is_zero - model.model_infl.predict(theta[:size])
                require_overlap(model.exog_infl, 2 * is_zero - 1, residuals, names[:size])


def _check_single_index(
    model: Any, matrix: Floats, slopes: Floats, names: list[str], fixed: Floats | None = None
) -> None:
    """Raise on separation in a binary or count model whose mean is a function of `matrix @ slopes`."""
    if is_a(model, "TruncatedLFGeneric"):
        at_least = model.endog == model.truncation + 1
        require_overlap(matrix, -1.0 * at_least, np.exp(matrix @ slopes + offset_of(model)), names)
        return
    if hasattr(model, "family"):
        inverse, (lower, upper) = model.family.link.inverse, _limits_never_reached(model.family)
    elif is_a(model, "Logit", "Probit"):
        inverse, lower, upper = model.cdf, True, True
    else:
        inverse, lower, upper = np.exp, is_a(model, *_COUNTS, "GenericZeroInflated"), False
    if not (lower or upper):
        return
    limit_signs = 1.0 * upper * (model.endog == 1) - 1.0 * lower * (model.endog == 0)
    residuals = model.endog - inverse(matrix @ slopes + offset_of(model))
    counted = np.flatnonzero(model.iweights) if is_a(model, "GLM") and not is_a(model, "GEE") else slice(None)
    # A constraint blocks a direction just as a row between the limits does.
    held = matrix[:0] if fixed is None else fixed
    limit_signs, residuals = (np.pad(each[counted], (0, len(held))) for each in (limit_signs, residuals))
    require_overlap(np.vstack([matrix[counted], held]), limit_signs, residuals, names)


def _limits_never_reached(family: Any) -> tuple[bool, bool]:
    """Return whether a mean of 0, and one of 1, need infinite coefficients under the family's link."""
    if is_a(family, "Binomial"):
        both = is_a(family.link, "Logit")  # Probit and the other links from a distribution subclass Logit.
        return both or is_a(family.link, "Log"), both or is_a(family.link, "LogC")
    return is_a(family, *_COUNTS, "Tweedie") and is_a(family.link, "Log"), False


def _check_contrasts(contrasts: Floats, theta: Floats, names: list[str], signs: Any = 1.0) -> None:
    """Raise on separation, where each row is the observed outcome's regressors minus an alternative's.

    `signs` are the rows' `limit_signs`, as in `require_overlap`.
    """
    require_overlap(contrasts, signs * np.ones(len(contrasts)), 1 / (1 + np.exp(contrasts @ theta)), names)


def _groups(model: Any) -> list[tuple[Floats, Floats]]:
    """Return the responses and regressors of each group that a conditional likelihood uses."""
    return [(np.array(y), x) for y, x in zip(model._endog_grp, model._exog_grp, strict=True)]


def _cases_less_controls(model: Any) -> Floats:
    """Return the differences in regressors between each case and each control in its group."""
    return np.vstack([(x[y == 1, None] - x[y == 0]).reshape(-1, x.shape[1]) for y, x in _groups(model)])


def _reassignments(model: Any) -> Floats:
    """Return the contrasts of each group's observed outcomes with every reordering of them."""
    indicators, blocks = np.eye(model.k_cat)[:, 1:], []
    for y, x in _groups(model):
        observed = y.astype(int)
        others = np.array(list(set(permutations(observed.tolist()))))
        contrasts = (indicators[observed] - indicators[others]).swapaxes(1, 2) @ x
        blocks.append(contrasts.reshape(len(others), -1))
    return np.vstack(blocks)


def _check_conditional_poisson(model: Any, theta: Floats, names: list[str]) -> None:
    """Raise on separation, by comparing each observation with the one in its group with the highest count."""
    groups = _groups(model)
    contrasts = np.vstack([x[y.argmax()] - x for y, x in groups])
    _check_contrasts(contrasts, theta, names, np.concatenate([y == 0 for y, _ in groups]))


def _check_hazards(model: Any, theta: Floats, names: list[str]) -> None:
    """Raise on separation in a proportional hazards model.

    Each observation is compared with a failure at the last time that it was at risk, and each such failure
    with the next, which orders all the risk sets.
    """
    if model.entry is not None and np.any(model.entry):  # With late entry, the risk sets are not nested.
        return
    strata = np.zeros(len(model.endog)) if model.strata is None else model.strata
    contrasts, signs = [], []
    for stratum in np.unique(strata[model.status == 1]):
        rows = strata == stratum
        time, failed, x = model.endog[rows], model.status[rows] == 1, model.exog[rows]
        times, first = np.unique(time[failed], return_index=True)
        leaders, latest = x[failed][first], np.searchsorted(times, time, side="right") - 1
        contrasts += [(leaders[latest] - x)[latest >= 0], leaders[:-1] - leaders[1:]]
        signs += [~failed[latest >= 0], np.ones(len(leaders) - 1)]
    _check_contrasts(np.vstack(contrasts), theta, names, np.concatenate(signs))


def _check_hurdle(results: Any, names: list[str]) -> None:
    """Raise on separation in either part of a hurdle model: the zeros or the positive counts."""
    model, zero, size = results.model, np.asarray(results.results_zero.params), results.model.exog.shape[1]
    positive = 1.0 * (model.endog > 0)
    residuals = positive + np.expm1(-np.exp(model.exog @ zero[:size]))
    require_overlap(model.exog, 2 * positive - 1, residuals, names[:size])
    slopes = np.asarray(results.results_count.params)[:size]
    _check_single_index(model.model2, model.model2.exog, slopes, names[len(zero) :][:size])


def _check_nominal(model: Any, theta: Floats, names: list[str]) -> None:
    """Raise on separation in a NominalGEE, in which the last outcome is the one with no coefficients."""
    from scipy.special import softmax

    matrix = np.asarray(model.exog_orig, dtype=float)
    outcomes = (np.searchsorted(model.endog_values, np.ravel(model.endog_orig)) + 1) % (model.ncut + 1)
    index = np.column_stack([np.zeros(len(matrix)), matrix @ theta.reshape(model.ncut, -1).T])
    require_multinomial_overlap(matrix, outcomes, softmax(index, axis=1), names)
