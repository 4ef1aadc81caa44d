"""A function of the parameters, with its intervals."""

from hyptest._phrases import percent
from hyptest.inference.estimates.functions import FunctionEstimate
from hyptest.inference.estimates.inversion import LikelihoodSet
from hyptest.models.notes import for_author
from hyptest.render import (
    Block,
    Bullets,
    Facts,
    Grid,
    Heading,
    Number,
    Row,
    Section,
    Style,
    Text,
)


def estimate_blocks(estimate: FunctionEstimate, style: Style) -> list[Block]:
    facts: list[tuple[Text, Text]] = [
        ("Estimate", Number(estimate.value, scale=estimate.std_error)),
        ("Std. error", Number(estimate.std_error)),
    ]
    parameters = {parameter.name: parameter for parameter in estimate.estimation.namespace.parameters}
    facts += [(alias, style.label(parameters[names[0]])) for alias, names in estimate.bound.aliases.items()]
    if estimate.bound.expansion:
        facts.append(("Expands to", estimate.bound.expansion))
    rows = [Row(("Delta method", *map(Number, estimate.delta_interval), "no"))]
    if isinstance(found := estimate.likelihood_set, LikelihoodSet) and (test := estimate.inverted_test):
        rows.insert(0, Row((test.capitalize(), *map(Number, found.hull), "yes")))
    if leading := estimate.leading_set:
        rows.insert(0, Row(("Anderson-Rubin", *map(Number, leading.hull), "yes")))
    if drawn := estimate.bootstrap_set:
        rows.insert(0, Row(("Bootstrap", *map(Number, drawn.hull), "yes" if drawn.is_invariant else "no")))
    header = (f"{percent(1 - estimate.alpha)} interval", "From", "To", "Invariant")
    notes = for_author(estimate.notes)
    return [
        Heading(("Estimate of ", style.label(estimate.bound.text))),
        Facts(tuple(facts)),
        Grid((header,), (Section(tuple(rows)),)),
        *([Bullets(tuple(notes))] if notes else []),
    ]
