"""Every statistic before and after the user's own change of parameters or of variables."""

from collections.abc import Mapping
from dataclasses import dataclass

from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.inference.invariance.columns import ColumnMaker, fits_alike
from hyptest.inference.invariance.equivalence import same_set
from hyptest.inference.invariance.new_parameters import NewParameters, ReparameterisedModel
from hyptest.inference.invariance.new_variables import with_new_variables
from hyptest.inference.invariance.variants import Column
from hyptest.inference.nulls.construction import null_of
from hyptest.inference.nulls.null import HypothesisLike, Null
from hyptest.inference.statistics.equivariance import is_same_model, keeps_apart
from hyptest.language import bind
from hyptest.models.notes import Notes, caveat

_NOT_EQUIVALENT = "so these are not equivalent problems and even invariant tests may differ."
_OTHER_MODEL = caveat(f"The new variables change what the model says, {_NOT_EQUIVALENT}")
_OTHER_NULL = caveat(
    f"After the change the hypothesis says something else, {_NOT_EQUIVALENT}",
    "Give the same null in the new terms with restated=.",
)


@dataclass(frozen=True)
class Change:
    """The arguments of the public `invariance`."""

    parameters: Mapping[str, str]
    variables: Mapping[str, str]
    restated: HypothesisLike | None


@dataclass(frozen=True, eq=False)
class ChangeStudy:
    change: Change
    restated: tuple[str, ...]
    """The restrictions in the new terms, if the user gave them."""
    before: Column
    after: Column
    notes: Notes


def change_of(reparameterise: object, transform: object, restated: HypothesisLike | None) -> Change | None:
    parameters = _definitions(reparameterise, 'reparameterise={"log_b": "log(b)"}')
    variables = _definitions(transform, 'transform={"x": "1.8 * x + 32"}')
    if parameters or variables:
        return Change(parameters, variables, restated)
    if restated is not None:
        raise ArgumentError(
            "restated= is the hypothesis after reparameterise= or transform=. Give one of them."
        )
    return None


def _definitions(given: object, example: str) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(part, str) for part in (*given, *given.values())):
        raise ArgumentError(
            f"Give a dict of names and expressions as strings, as in {example}, not {given!r}."
        )
    return dict(given)


def study_change(
    first: Null, hypothesis: HypothesisLike, change: Change, held: tuple[int, ...]
) -> ChangeStudy:
    """The variables change first, and the new parameters are then functions of that fit's."""
    old = first.estimation
    fit = with_new_variables(old, change.variables) if change.variables else old
    parameters = NewParameters.of(fit, change.parameters) if change.parameters else None
    restated: tuple[str, ...] = ()
    if change.restated is not None:
        bound = bind(change.restated, (parameters or fit).namespace)
        restated = tuple(restriction.text for restriction in bound.restrictions)
        hypothesis = parameters.in_old_terms(change.restated) if parameters else change.restated
    if parameters and fit is old:
        parameters.check_near(first.as_written)  # Before a search, which a faulty map would derail.
    null = null_of(fit, hypothesis)
    notes = parameters.check_near(null.as_written) if parameters else ()

    is_equivariant = parameters is None or parameters.keeps_apart(held)
    if fit is old:
        notes += () if change.restated is None or same_set(first, null) else (_OTHER_NULL,)
    elif is_same_model(old, fit):
        is_equivariant = is_equivariant and keeps_apart(old, fit, held)
        notes += () if fits_alike(first, null) else (_OTHER_NULL,)
    else:
        is_equivariant = False
        notes += (_OTHER_MODEL,)
    maker = ColumnMaker(held, is_equivariant)
    after = _in_new_parameters(maker, null, parameters) if parameters else maker.column(null)
    return ChangeStudy(change, restated, maker.column(first), after, notes)


def _in_new_parameters(maker: ColumnMaker, null: Null, parameters: NewParameters) -> Column:
    fit, point = null.estimation, None
    if fit.model is None:
        return maker.column(null)
    if not parameters.keeps_apart(maker.held):
        try:
            point = fit.restrict(null.as_written.imposed + parameters.holding(maker.held)).point
        except ConvergenceError as failure:
            raise ConvergenceError(
                f"C(alpha) cannot hold the new parameters under the null: {failure}. Change hold=."
            ) from None
    return maker.column(null, ReparameterisedModel(fit.model, parameters.functions), point)
