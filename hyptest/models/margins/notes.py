"""What a reader must know to read marginal effects."""

from collections.abc import Iterator, Sequence

from hyptest._phrases import listed
from hyptest.models.data.kinds import quoted
from hyptest.models.margins.settings import HeldValues
from hyptest.models.margins.variables import is_discrete, levels_of
from hyptest.models.notes import Note, author_note
from hyptest.models.prediction.predictor import MeanEquation, Variable


def margins_notes(
    equations: Sequence[MeanEquation], variables: list[Variable], held: HeldValues
) -> Iterator[Note]:
    mean, regressors = equations[0].mean, equations[0].regressors
    continuous = [each for each in variables if not is_discrete(each)]
    if mean.is_median:
        yield Note("The effects are on the median of the response, in its own units.")
    if regressors.weights is not None:
        yield Note("The averages use the fit's weights.")
    if held.values:
        values = [f"{name} = {_either(list(labels))}" for name, labels in held.values.items()]
        yield Note(f"The effects are averaged with every row set to {' and '.join(values)}.")
    if references := [
        f"{each.name} = {levels_of(each, regressors.rows)[1].reference}"
        for each in variables
        if is_discrete(each)
    ]:
        yield Note(f"Effects of categories are changes from {listed(references)}.")
    if lagged := [each.name for each in variables if each.is_lagged]:
        yield Note(
            f"For {listed(lagged)}, the change is made in all rows at once, so it includes "
            "any lags and group means."
        )
    if stepped := [each.name for each in continuous if each.has_steps]:
        yield Note(
            f"For {listed(stepped)}, the effect is a slope, and leaves out any jumps in the formula's terms."
        )
    dummies = [each.name for each in continuous if _is_zero_or_one(each)]
    if dummies and not mean.is_linear:
        yield author_note(
            f"For {listed(dummies)}, the effect is a derivative. For the change from 0 to 1, write "
            f"C({quoted(dummies[0])}) in the formula."
        )


def _is_zero_or_one(variable: Variable) -> bool:
    return bool(variable.values.dropna().isin([0, 1]).all())


def _either(labels: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
