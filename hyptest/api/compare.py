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

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    hypotheses : list, dict or str
        The rivals, or `{name: hypothesis}`. The unconstrained hypothesis is added last.
    complement : bool, default False
        Whether to set a single hypothesis against "some restriction fails" instead.
    seed : int, default 0
        The seed of all simulation.
    labels : dict, optional
        What to show for the name of a parameter or variable, as `{name: label}`.
    digits : int, optional
        The number of decimals. By default three, adapted to the size of each figure.
    caption : str or Raw, optional
        The table's title.
    label : str, optional
        The table's key for cross-references, such as "tab:main".
    notes : str, Raw or list, optional
        Your own notes, which follow the automatic ones.

    Returns
    -------
    Table
        Its `to_frame()` has `distance`, `penalty`, `gorica` and `weight`. A weight is relative support
        among the rows, and not the probability that a hypothesis is true.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 1, "b": 2, "c": 4}, [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    >>> table = ht.compare(fit, {"Rising": "a < b < c", "Flat": "a = b = c"})
    >>> table.to_frame()["weight"].round(3).to_dict()
    {'Rising': 0.652, 'Flat': 0.145, 'Unconstrained': 0.203}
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
