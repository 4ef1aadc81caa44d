"""Drop collinear columns from a sample's designs, and refuse what the data can then not estimate.

A relation, or null direction, is a vector d with X d = 0 for the regressors X, net of any fixed effects.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hyptest._phrases import listed
from hyptest.data.absorption import Absorber, demeaned_with_noise
from hyptest.data.checks import DROP_ADVICE
from hyptest.data.design import Design
from hyptest.data.sample import Sample
from hyptest.data.single_precision import moved_by_rounding, rounding_errors
from hyptest.errors import DataError, HypothesisError, warn
from hyptest.language.namespace import Namespace
from hyptest.notes import Note
from hyptest.numerics.arrays import Floats, Integers, row_lengths
from hyptest.numerics.collinearity import ROUNDING, changes_along, null_directions
from hyptest.numerics.optimiser.constraints import Constraints

# Rounding explains what a relation leaves if that is within this many times its simulated rounding error.
_ROUNDING_MARGIN = 4
# A note gives the cause for each of so many dropped columns, and otherwise names up to so many.
_MOST_CAUSES, _MOST_NAMES = 3, 20
_APART_FROM_ROUNDING = "apart from rounding to about seven digits, as in single precision (float32)"


def without_collinear(sample: Sample, other_role: str) -> Sample:
    """Return the sample without each column that earlier ones explain, with a warning and a note.

    As in R, main effects count as earlier than interactions, wherever the formula has them. `other_role` is
    what to call a column of a formula with no response, such as "instrument".
    """
    absorber = Absorber(sample.effects) if sample.effects else None
    equations = sum(design.response is not None for design in sample.designs)
    designs: list[Design] = []
    notes = []
    for design in sample.designs:
        is_equation = design.response is not None
        earlier = () if is_equation else tuple(designs)
        # An exogenous regressor stays among the instruments, in preference to an excluded instrument.
        preferred = {name for each in earlier for name in each.names}
        relations, _ = _relations(design, absorber, rounding_errors(sample, design), preferred)
        if relations and len(relations) == len(design.names):
            column = next(iter(relations))
            raise DataError(
                f"No {'regressor' if is_equation else other_role} is left once collinear ones are dropped: "
                f"{design.names[column]} {_cause(design, column, relations[column], absorber)}. Add one "
                "that varies."
            )
        designs.append(_without(design, relations, absorber) if relations else design)
        told = {name for each in earlier for name in each.unavailable}
        if new := {at: relation for at, relation in relations.items() if design.names[at] not in told}:
            place = f" from the equation for {design.response_name}" if equations > 1 and is_equation else ""
            notes.append(_note(design, new, absorber, "regressor" if is_equation else other_role, place))
    for note in notes:
        warn(note.for_author)
    return replace(sample, designs=tuple(designs), notes=(*sample.notes, *notes))


def refuse_blurred_collinearity(sample: Sample, other_role: str) -> None:
    """Raise if columns are collinear but for rounding to single precision, which estimators cannot see."""
    absorber = Absorber(sample.effects) if sample.effects else None
    for design in sample.designs:
        if (errors := rounding_errors(sample, design)) is None:
            continue
        relations, blurred = _relations(design, absorber, errors)
        if blurred:
            role, column = other_role if design.response is None else "regressor", blurred[0]
            raise DataError(
                f"The {role} {design.names[column]} {_cause(design, column, relations[column], absorber)}, "
                f"{_APART_FROM_ROUNDING}. Remove it from the formula. {DROP_ADVICE}"
            )


def refuse_blurred_parameters(
    sample: Sample, slopes: Callable[[Mapping[str, Floats]], Floats], names: Sequence[str]
) -> None:
    """Raise if only rounding tells a nonlinear mean's parameters apart. `slopes` is its Jacobian on data."""
    if not (moved := moved_by_rounding(sample, sample.numeric)):
        return
    matrix = slopes(sample.numeric)
    errors = slopes({**sample.numeric, **{name: moved[name][sample.rows] for name in moved}}) - matrix
    if not np.isfinite(errors).all():
        return
    relations, blurred = _relations_among(
        matrix, row_lengths(matrix.T) * ROUNDING, errors, np.arange(len(names))
    )
    if blurred:
        involved = listed(involved_names(relations[blurred[0]][None], names))
        raise DataError(
            f"The data cannot tell the parameters {involved} apart. Their terms are collinear, "
            f"{_APART_FROM_ROUNDING}. Remove one of those terms."
        )


def _relations(
    design: Design, absorber: Absorber | None, errors: Floats | None, preferred: Collection[str] = ()
) -> tuple[dict[int, Floats], list[int]]:
    """Return, for each column to drop, the combination of it and the kept columns that is zero.

    Also return those columns whose combination is zero only up to the design's rounding `errors`. Columns
    named in `preferred` are dropped last. Positive weights would change nothing, so they are ignored.
    """
    names, matrix = design.names, design.matrix
    if not names:
        return {}, []
    order = np.lexsort((design.degrees, [name not in preferred for name in names]))
    noise = row_lengths(matrix.T) * ROUNDING
    if absorber:
        matrix, solver_noise = demeaned_with_noise(absorber, matrix)
        noise = np.maximum(noise, solver_noise)
    return _relations_among(matrix, noise, errors, order)


def _relations_among(
    matrix: Floats, noise: Floats, errors: Floats | None, order: Integers
) -> tuple[dict[int, Floats], list[int]]:
    """Return what `_relations` does, for columns with errors of length `noise` that are kept in `order`."""
    blur = np.zeros(len(order)) if errors is None else row_lengths(errors.T)
    while True:
        found = null_directions(matrix[:, order], np.maximum(noise, blur)[order])
        relations = {int(order[np.flatnonzero(each)[-1]]): each[np.argsort(order)] for each in found}
        if errors is None:
            return relations, []
        left = {at: np.linalg.norm(matrix @ each) for at, each in relations.items() if blur[each != 0].any()}
        blurred = [at for at in left if left[at] > np.abs(relations[at]) @ noise]
        # The errors of columns such as x and I(x^2) cancel, and then cannot explain what is left.
        real = [at for at in blurred if left[at] > _ROUNDING_MARGIN * np.linalg.norm(errors @ relations[at])]
        if not real:
            return relations, blurred
        blur[relations[real[0]] != 0] = 0.0


def _without(design: Design, relations: dict[int, Floats], absorber: Absorber | None) -> Design:
    """Return the design without the dropped columns. The others keep their numbers, as in `beta3`."""
    names, unavailable = design.names, dict(design.unavailable)
    kept = [column for column in range(len(names)) if column not in relations]
    for column, relation in relations.items():
        name = names[column]
        reason = (
            f"It was dropped because it {_cause(design, column, relation, absorber)}, so its coefficient "
            "is not estimable. Leave it out of the hypothesis, or change the model."
        )
        spellings = (name, f"beta{design.parameters[column].position}", *[f"b_{name}"] * name.isidentifier())
        unavailable |= {each: reason for each in spellings if each == name or each not in names}
    parameters = tuple(
        replace(
            design.parameters[column],
            part_of=tuple(
                (names[at], -float(each[column])) for at, each in relations.items() if each[column]
            ),
        )
        for column in kept
    )
    directions = np.array(list(relations.values()))[:, [*kept, *relations]]
    return replace(
        design,
        matrix=np.asfortranarray(design.matrix[:, kept]),
        parameters=parameters,
        degrees=tuple(design.degrees[column] for column in kept),
        unavailable=unavailable,
        recipe=replace(design.recipe, dropped={at: names[at] for at in relations}, relations=directions),
    )


def _cause(design: Design, column: int, relation: Floats, absorber: Absorber | None) -> str:
    """Return why a column was dropped, to follow its name."""
    others = [name for name in involved_names(relation[None], design.names) if name != design.names[column]]
    if not design.matrix[:, column].any():
        return "is zero in every row"
    if absorber and (not others or changes_along(design.matrix, relation[None]).any()):
        others.append(f"the fixed effects of {listed(absorber.names)}")
    return f"is collinear with {listed(others)}"


def _note(
    design: Design, relations: dict[int, Floats], absorber: Absorber | None, role: str, place: str
) -> Note:
    """Return the note that names the dropped columns, and the coefficients that now include their effects."""
    dropped = [design.names[column] for column in relations]
    if len(dropped) > _MOST_CAUSES:
        names = listed(dropped, _MOST_NAMES)
        text = f"The {role}s {names} were dropped{place} because they are collinear with others."
    else:
        text = " ".join(
            f"The {role} {name} was dropped{place} because it {_cause(design, *pair, absorber)}."
            for name, pair in zip(dropped, relations.items(), strict=True)
        )
    involved = involved_names(np.array(list(relations.values())), design.names)
    if (kept := [name for name in involved if name not in dropped]) and role != "instrument":
        subject = "coefficient of {} is" if len(kept) == 1 else "coefficients of {} are"
        text += (
            f" The {subject.format(listed(kept))} not separately identified: what is shown includes the "
            "effect of what was dropped."
        )
    return Note(text)


def involved_names(directions: Floats, names: Sequence[str]) -> list[str]:
    """Return the names of the parameters that have a nonzero weight in any of the directions."""
    return [names[index] for index in np.flatnonzero(directions.any(axis=0)).tolist()]


def require_estimable(rows: Floats, directions: Floats, names: Sequence[str], subject: str = "") -> None:
    """Raise unless each quantity, given by its row of derivatives, is constant along the null directions.

    `subject` is what the error calls the quantity, by default a restriction.
    """
    rows = np.nan_to_num(rows)
    for row, moved in zip(rows, changes_along(rows, directions), strict=True):
        if not moved.any():
            continue
        subject = subject or f"The restriction on {listed(involved_names(directions[moved] * row, names))}"
        if len(collinear := involved_names(directions[moved], names)) == 1:
            raise HypothesisError(
                f"{subject} is not estimable: it needs the coefficient of {collinear[0]}, about which the "
                "data say nothing. Leave it out, or change the model."
            )
        raise HypothesisError(
            f"{subject} is not estimable: the regressors {listed(collinear)} are collinear, so the fit's "
            "values for them are one arbitrary choice among many. Remove one of them and fit the model again."
        )


def require_estimable_after_dropping(namespace: Namespace, constraints: Constraints, theta: Floats) -> None:
    """Raise if the constraints would mean something else had other collinear columns been dropped."""
    if not (dropped := namespace.dropped):
        return
    weights = [dict(parameter.part_of) for parameter in namespace.parameters]
    kept = [[-each.get(name, 0.0) for each in weights] for name in dropped]
    rows = np.pad(constraints.jacobian(theta), ((0, 0), (0, len(dropped))))
    require_estimable(rows, np.hstack([kept, np.eye(len(dropped))]), [*namespace.names, *dropped])
