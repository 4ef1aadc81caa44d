"""The notes under a table: how to read it, and whatever would make it mislead if left out."""

from collections.abc import Iterable, Mapping, Sequence

from hyptest.inference.results.result import Result
from hyptest.inference.results.wording import restrictions_text
from hyptest.models.fitted.coefficients import variance_notes
from hyptest.models.notes import for_reader
from hyptest.render import Style, Text, join, plain_text
from hyptest.reports.columns import Columns
from hyptest.reports.tested import Tested, results_of

_PROPER_NAMES = ("Box-Cox", "Cox", "Fama", "Gaussian", "Poisson", "Tobit")


def and_list(parts: Sequence[Text]) -> Text:
    return parts[0] if len(parts) == 1 else join([join(parts[:-1], ", "), parts[-1]], " and ")


def in_sentence(name: str) -> str:
    """The name of a method, with its capital only if it is a person's or an abbreviation's."""
    keeps_capital = name.startswith(_PROPER_NAMES) or not name[1:2].islower()
    return name if keeps_capital else name[0].lower() + name[1:]


def table_notes(sentences: Iterable[Text], style: Style) -> tuple[Text, ...]:
    """One paragraph, and the legend of the stars on a line of its own."""
    return (join([sentence for sentence in sentences if sentence], " "), style.stars_legend())


def errors_phrase(kind: str) -> str:
    """What completes "The standard errors are"."""
    if kind.startswith("HAC, "):
        return f"HAC ({kind.removeprefix('HAC, ')})"
    return f"from {kind}" if kind == "maximum likelihood" else kind


def on_errors(columns: Columns, lead: str) -> Text:
    kinds = {head: errors_phrase(one.description.errors) for head, one in columns.items()}
    return (lead, _by_column(kinds), ".")


def on_estimators(columns: Columns) -> Text:
    """Only where they differ, and the columns are merely numbered."""
    methods = {head: in_sentence(one.description.method) for head, one in columns.items()}
    if len(set(methods.values())) == 1 or not all(plain_text(head).strip("()").isdigit() for head in columns):
        return ""
    return ("Estimators: ", _by_column(methods), ".")


def on_fits(columns: Columns) -> list[Text]:
    """Dropped rows, weak instruments, few clusters and the like."""
    notes = (
        (note, head)
        for head, one in columns.items()
        for note in (*for_reader(one.description.notes), *variance_notes(one))
    )
    shared: dict[tuple[Text, ...], list[str]] = {tuple(columns): []}
    for note, heads in _grouped(notes).items():
        shared.setdefault(tuple(heads), []).append(note)
    return [
        " ".join(own) if len(heads) == len(columns) else ("In ", and_list(heads), ": ", " ".join(own))
        for heads, own in shared.items()
    ]


def on_tests(tested: Sequence[Tested], style: Style) -> list[Text]:
    sentences: list[Text] = []
    if any(result._null.has_inequalities for result in results_of(tested)):
        sentences.append(
            "Inequalities are the null (Wolak 1989): a large p-value does not show that they hold."
        )
    if any(one.unmatched for one in tested):
        sentences.append("A test is blank where the hypothesis does not match the model's parameters.")
    subjects: dict[Text, dict[int, list[Text]]] = {}
    for index, one in enumerate(tested):
        for head, result in one.results.items():
            for note in (*_conditions(result, style), *caveats(result)):
                subjects.setdefault(note, {}).setdefault(index, []).append(head)
    return sentences + [_about_tests(tested, heads, note, style) for note, heads in subjects.items()]


def caveats(result: Result) -> list[str]:
    """Why a p-value may not be what it seems."""
    null, notes = result._null, for_reader(result._caveats)
    if result._law.is_bound and not result._bootstrap:
        notes.append("The p-value is conservative: it comes from an upper bound on the null distribution.")
    if result.headline == "wald" and not null.written.is_linear:
        notes.append("A Wald test of a nonlinear hypothesis depends on how it is written.")
    return notes


def _conditions(result: Result, style: Style) -> list[Text]:
    conditions: list[Text] = []
    if result._given:
        conditions.append(("Both hypotheses maintain ", restrictions_text(result._given, style), "."))
    if result._bootstrap:
        scheme, draws = result._bootstrap.replace("_", " "), result[result.headline].draws
        conditions.append(f"The p-values are from {draws:,} {scheme} bootstrap draws.")
    return conditions


def _about_tests(tested: Sequence[Tested], heads: Mapping[int, list[Text]], note: Text, style: Style) -> Text:
    """The note, led by the hypotheses and columns that it concerns unless it concerns them all."""
    if sum(map(len, heads.values())) == len(results_of(tested)):
        return note
    subjects = []
    for index, shared in heads.items():
        one = tested[index]
        name = [one.label or one.statement(style)] if len(tested) > 1 else []
        subjects.append(
            join([*name, *([and_list(shared)] if len(shared) < len(one.results) else [])], " in ")
        )
    return (join(subjects, "; "), ": ", note)


def _by_column(kinds: Mapping[Text, str]) -> Text:
    heads = _grouped((kind, head) for head, kind in kinds.items())
    if len(heads) == 1:
        return next(iter(heads))
    return join([(kind, " in ", and_list(shared)) for kind, shared in heads.items()], "; ")


def _grouped(pairs: Iterable[tuple[str, Text]]) -> dict[str, list[Text]]:
    groups: dict[str, list[Text]] = {}
    for text, head in pairs:
        groups.setdefault(text, []).append(head)
    return groups
