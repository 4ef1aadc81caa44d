"""Each statsmodels likelihood that can lack a maximum, written as rows for the check of separation."""

from itertools import permutations
from typing import Any

import numpy as np

from hyptest.models.foreign.reading import is_a
from hyptest.models.foreign.rebuilding import offset_of
from hyptest.models.foreign.separation import (
    require_multinomial_overlap,
    require_ordered_overlap,
    require_overlap,
)
from hyptest.models.foreign.statsmodels_layout import Layout
from hyptest.numerics.arrays import Floats

_COUNTS = ("Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson")


def check_separation(results: Any, layout: Layout, fixed: Floats | None) -> None:
    """`fixed` has a row for each combination of parameters that the fit held constant."""
    model: Any = getattr(results, "model", None)
    names, theta = layout.namespace.names, layout.theta
    if getattr(model, "exog", None) is None or not np.isfinite(theta).all():
        return
    with np.errstate(all="ignore"):
        if is_a(model, "ConditionalMNLogit"):
            _require_unordered(_reassignments(model), theta, names)
        elif is_a(model, "ConditionalLogit"):
            _require_unordered(_cases_less_controls(model), theta, names)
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
    """Whether means of 0 and of 1 need infinite coefficients. Under an identity link, neither does."""
    if is_a(family, "Binomial"):
        both = is_a(family.link, "Logit")  # Of which every link from a distribution is a subclass.
        return both or is_a(family.link, "Log"), both or is_a(family.link, "LogC")
    return is_a(family, *_COUNTS, "Tweedie") and is_a(family.link, "Log"), False


def _require_unordered(contrasts: Floats, theta: Floats, names: list[str], signs: Any = 1.0) -> None:
    """Each row is what was observed, less an alternative to it."""
    require_overlap(contrasts, signs * np.ones(len(contrasts)), 1 / (1 + np.exp(contrasts @ theta)), names)


def _groups(model: Any) -> list[tuple[Floats, Floats]]:
    """The responses and regressors of the groups that a conditional likelihood uses."""
    return [(np.array(y), x) for y, x in zip(model._endog_grp, model._exog_grp, strict=True)]


def _cases_less_controls(model: Any) -> Floats:
    return np.vstack([(x[y == 1, None] - x[y == 0]).reshape(-1, x.shape[1]) for y, x in _groups(model)])


def _reassignments(model: Any) -> Floats:
    """Against every other way to share out a group's outcomes among its rows."""
    indicators, blocks = np.eye(model.k_cat)[:, 1:], []
    for y, x in _groups(model):
        observed = y.astype(int)
        others = np.array(list(set(permutations(observed.tolist()))))
        contrasts = (indicators[observed] - indicators[others]).swapaxes(1, 2) @ x
        blocks.append(contrasts.reshape(len(others), -1))
    return np.vstack(blocks)


def _check_conditional_poisson(model: Any, theta: Floats, names: list[str]) -> None:
    """Each row against the row of its group with the highest count."""
    groups = _groups(model)
    contrasts = np.vstack([x[y.argmax()] - x for y, x in groups])
    _require_unordered(contrasts, theta, names, np.concatenate([y == 0 for y, _ in groups]))


def _check_hazards(model: Any, theta: Floats, names: list[str]) -> None:
    """Each row against a failure at the latest time that it was at risk, which orders all the risk sets."""
    if model.entry is not None and np.any(model.entry):  # Late entry breaks that chain.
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
    _require_unordered(np.vstack(contrasts), theta, names, np.concatenate(signs))


def _check_hurdle(results: Any, names: list[str]) -> None:
    model, zero, size = results.model, np.asarray(results.results_zero.params), results.model.exog.shape[1]
    positive = 1.0 * (model.endog > 0)
    residuals = positive + np.expm1(-np.exp(model.exog @ zero[:size]))
    require_overlap(model.exog, 2 * positive - 1, residuals, names[:size])
    slopes = np.asarray(results.results_count.params)[:size]
    _check_single_index(model.model2, model.model2.exog, slopes, names[len(zero) :][:size])


def _check_nominal(model: Any, theta: Floats, names: list[str]) -> None:
    """Its last outcome is the one with no coefficients."""
    from scipy.special import softmax

    matrix = np.asarray(model.exog_orig, dtype=float)
    outcomes = (np.searchsorted(model.endog_values, model.endog_orig) + 1) % (model.ncut + 1)
    index = np.column_stack([np.zeros(len(matrix)), matrix @ theta.reshape(model.ncut, -1).T])
    require_multinomial_overlap(matrix, outcomes, softmax(index, axis=1), names)
