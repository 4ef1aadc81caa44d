"""The public function that ranks rival hypotheses."""

from collections.abc import Mapping, Sequence

from hyptest._arguments import checked_count
from hyptest.api.fit import estimation_of
from hyptest.api.table import Table, make_table
from hyptest.api.tables import Hypotheses
from hyptest.errors import ArgumentError
from hyptest.inference.gorica import compare_hypotheses
from hyptest.inference.nulls.null import HypothesisLike
from hyptest.language import Hypothesis
from hyptest.render import Text, make_style
from hyptest.reports.tables.comparison import comparison_layout
from hyptest.reports.tables.layout import Labels, UserText
from hyptest.reports.tables.options import as_text


def compare(
    fit: object,
    hypotheses: Hypotheses,
    *,
    complement: bool = False,
    seed: int | None = 0,
    labels: Labels | None = None,
    digits: int | None = None,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
) -> Table:
    """Rank rival hypotheses by the GORICA, an information criterion that allows for inequalities.

    fit: one of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    hypotheses: a list of rivals, or `{name: hypothesis}`. The unconstrained hypothesis is added last.
    complement: set a single hypothesis against "some restriction fails" instead.
    seed: of the penalties, where there are too many inequalities for exact ones.
    labels, digits, caption, label, notes: as in `coefficient_table`.

    Returns a table whose `to_frame()` has `distance`, `penalty`, `gorica` and `weight`. A weight is
    relative support among the rivals, and no probability that a hypothesis is true.

        compare(fit, {"Rising": "a < b < c", "Flat": "a = b = c"})
    """
    style, rivals = make_style(labels, digits, None), _named(hypotheses)
    if not isinstance(complement, bool):
        raise ArgumentError(f"complement must be True or False, not {complement!r}.")
    if complement and len(rivals) > 1:
        raise ArgumentError(
            f"complement=True takes a single hypothesis, not {len(rivals)}. Leave it out, or join the "
            'restrictions of one hypothesis with commas, as in "a > 0, b > 0".'
        )
    seed = checked_count(seed or 0, "seed", least=0)
    comparison = compare_hypotheses(estimation_of(fit), [one for _, one in rivals], complement, seed)
    layout = comparison_layout(comparison, [name for name, _ in rivals])
    return make_table(layout, style, caption, label, notes)


def _named(hypotheses: Hypotheses) -> list[tuple[Text, HypothesisLike]]:
    if isinstance(hypotheses, str | Hypothesis):
        return [("", hypotheses)]
    if isinstance(hypotheses, Mapping) and hypotheses:
        return [(as_text(name), hypothesis) for name, hypothesis in hypotheses.items()]
    if isinstance(hypotheses, Sequence) and hypotheses:
        return [("", hypothesis) for hypothesis in hypotheses]
    raise ArgumentError(
        f'Give the hypotheses as a list or dict, such as ["a < b < c", "a = b = c"], not {hypotheses!r}.'
    )
