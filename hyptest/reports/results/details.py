"""What `details()` prints: everything about a test that its short printout leaves out."""

import math

from hyptest._phrases import percent, yes_or_no
from hyptest.inference.each_restriction import deviations_and_errors
from hyptest.inference.results import HypothesisResults, TestResults
from hyptest.notes import caveats_in, for_author
from hyptest.render import Block, Facts, Heading, Number, Paragraph, Style, Text, join
from hyptest.reports.phrases import comma_list, tested_by, with_whole_formulas
from hyptest.reports.results.common import bullets, grid_of, optional, statistic_cell
from hyptest.reports.results.hypotheses import least_favourable_rows
from hyptest.reports.typesetting import expansion_text, parameter_text, restriction_formula, written_out_text

_MOST_ROWS = 40
# A model with more parameters lists only those in the hypothesis, which the controls would crowd out.
_MOST_IN_FULL = 10
# The line "As written" is cut off after this many characters.
_LONGEST_QUOTATION = 200


def details_blocks(results: TestResults, style: Style) -> list[Block]:
    """Return the details that every test has: the tests' distributions, and the technical notes."""
    return [*optional("table of tests", lambda: _tests(results)), *optional("notes", lambda: _notes(results))]


def hypothesis_details(results: HypothesisResults, style: Style) -> list[Block]:
    """Return the details of a result of `test`."""
    return [
        *optional("reading of the hypothesis", lambda: _reading(results, style)),
        *optional("table of tests", lambda: _tests(results)),
        *optional("weights", lambda: _weights(results)),
        *optional("two-step level", lambda: _two_step(results)),
        *optional("tests of each restriction", lambda: _each(results, style)),
        *optional("multipliers", lambda: _restrictions(results, style)),
        *optional("restricted estimates", lambda: _restricted_estimates(results, style)),
        *optional("notes", lambda: _notes(results)),
    ]


def _reading(results: HypothesisResults, style: Style) -> list[Block]:
    """Return the lines that say how the hypothesis was read: its names, its expansion and its linear form."""
    null, hypothesis = results.null, results.null.as_written.hypothesis
    typed = ", ".join(" ".join(hypothesis.source.text[slice(*span)].split()) for span in hypothesis.spans)
    aliases = [(f"{alias} is ", comma_list(list(names), 4)) for alias, names in results.aliases.items()]
    facts: dict[str, Text] = {
        "As written": typed if len(typed) <= _LONGEST_QUOTATION else f"{typed[:_LONGEST_QUOTATION]} ...",
        "Names": join(aliases, "; ") if aliases else "",
        "In full": expansion_text(null, style),
        "Given, in full": expansion_text(results.given, style) if results.given else "",
    }
    if null.original:
        simpler = written_out_text(null.hypothesis.restrictions, null.estimation.namespace, style)
        facts["Simplifies to"] = simpler
    return [Facts(tuple((label, with_whole_formulas(text)) for label, text in facts.items() if text))]


def _tests(results: TestResults) -> list[Block]:
    """Return the table of every test with its critical value and distribution, the further tests included."""
    tests = [("", test) for test in (results.verdict.test, *results.tests.values())]
    if isinstance(results, HypothesisResults):
        tests += [("", results.cox_shi)]
        tests += [("for support: ", test) for test in (results.verdict.support, results.all_strict)]
        if results.one_sided:
            tests += [("one-sided ", test) for test in results.one_sided.tests.values()]
    named = {prefix + tested_by(test): test for prefix, test in tests if test}
    columns: dict[str, list[Text]] = {
        "Test": [name[0].upper() + name[1:] for name in named],
        "Statistic": list(map(statistic_cell, named.values())),
        f"{percent(results.alpha)} critical value": [Number(test.critical_value) for test in named.values()],
        "p-value": [Number(test.pvalue, "pvalue") for test in named.values()],
    }
    if any(test.draws for test in named.values()):
        columns["Without bootstrap"] = [Number(test.analytic_pvalue, "pvalue") for test in named.values()]
    columns["Distribution"] = [test.distribution.name for test in named.values()]
    return [Heading("All the tests", 2), grid_of(columns)]


def _weights(results: HypothesisResults) -> list[Block]:
    """Return the chi-bar-square weights, and the bounds on the critical value that hold for any weights."""
    if not results.null.has_inequalities:
        return []
    usual = results.reported
    weights = comma_list([Number(weight, digits=3) for weight in results.weights], _MOST_ROWS)
    facts: list[tuple[Text, Text]] = [("Chi-bar-square weights", weights)]
    if usual.distribution.has_kodde_palm_bounds and usual.bounds and not math.isclose(*usual.bounds):
        lower, upper = map(Number, usual.bounds)
        lead = f"the {usual.method.name} test's critical value lies between "
        facts.append(("Kodde-Palm bounds", (lead, lower, " and ", upper, ", whatever the weights")))
    return [Facts(tuple(facts))]


def _two_step(results: HypothesisResults) -> list[Block]:
    """Return the sentence on the overall level of the test of H0 followed by the one-sided test."""
    if (steps := results.two_step) is None:
        return []
    lead = (
        "The one-sided tests take H0 as true, and ask whether any inequality is strict. Testing H0 first and "
        "then running the one-sided test has an overall level of "
    )
    return [Paragraph((lead, Number(100 * steps.level, digits=2), f"%. {results.two_step_doubt}".rstrip()))]


def _by_restriction(
    results: HypothesisResults, style: Style, columns: dict[str, list[Text]], heading: str, note: str
) -> list[Block]:
    """Return a table with a row for each restriction or, if they are very many, for the least favourable."""
    null = results.null.as_written
    restrictions, shown = null.hypothesis.restrictions, least_favourable_rows(null, _MOST_ROWS)
    names = [
        restriction_formula(restrictions[i], null.estimation.namespace, style, restrictions) for i in shown
    ]
    if len(shown) < len(restrictions):
        note += f" Of the {len(restrictions)} restrictions, these {len(shown)} are the least likely to hold."
    chosen = {title: [cells[row] for row in shown] for title, cells in columns.items()}
    return [Heading(heading, 2), grid_of({"Restriction": names, **chosen}, [note])]


def _each(results: HypothesisResults, style: Style) -> list[Block]:
    """Return the table of the restrictions tested one by one, if there are several."""
    if len(results.null.as_written.constraints) == 1 or results.each is None:
        return []
    pvalues, adjusted = results.each.pvalues
    columns: dict[str, list[Text]] = {
        "p-value": [Number(pvalue, "pvalue") for pvalue in pvalues],
        "Adjusted p": [Number(pvalue, "pvalue") for pvalue in adjusted],
        "Rejected": [yes_or_no(pvalue <= results.alpha) for pvalue in adjusted],
    }
    note = "The adjusted p-values allow for testing several restrictions, by the step-down method."
    if not results.verdict.is_conventional or results.verdict.test is None:
        note += " They rest on the usual standard errors, and not on the verdict's test."
    return _by_restriction(results, style, columns, "Each restriction tested alone", note)


def _restrictions(results: HypothesisResults, style: Style) -> list[Block]:
    """Return the table of each restriction's deviation and Lagrange multiplier, and whether it binds."""
    null = results.null.as_written
    deviations, std_errors = deviations_and_errors(null)
    columns: dict[str, list[Text]] = {
        "Deviation": [
            Number(value, scale=error) for value, error in zip(deviations, std_errors, strict=True)
        ],
        "Std. error": list(map(Number, std_errors)),
        "Multiplier": list(map(Number, null.multipliers)),
    }
    note = "A deviation is the left side minus the right side, at the estimates before H0 is imposed."
    if null.has_inequalities:
        columns["Binds"] = list(map(yes_or_no, null.binds))
        note += " A restriction binds if the restricted estimates meet it with equality."
    if null.has_matrices:
        note += (
            " A matrix's deviation is its largest eigenvalue for nsd, and its smallest for psd. Its "
            "standard error is reliable only if no other eigenvalue is near."
        )
    return _by_restriction(results, style, columns, "Deviations and Lagrange multipliers", note)


def _restricted_estimates(results: HypothesisResults, style: Style) -> list[Block]:
    """Return the table of the estimates without and with H0 imposed, with their standard errors."""
    null = results.null.as_written
    estimation, count = null.estimation, len(null.estimation.theta)
    heading = Heading("Restricted estimates", 2)
    if not null.binds.any():
        return [heading, Paragraph("The estimates satisfy H0, so imposing it does not change them.")]
    shown = list(range(count)) if count <= _MOST_IN_FULL else sorted(null.constraints.parameters)[:_MOST_ROWS]
    before, after = estimation.covariance.std_errors(), null.restricted_std_errors
    columns: dict[str, list[Text]] = {
        "Parameter": [parameter_text(estimation.namespace.parameters[i], style) for i in shown],
        "Estimate": [Number(estimation.theta[i], scale=before[i]) for i in shown],
        "Std. error": [Number(before[i]) if before[i] else "(fixed)" for i in shown],
        "Under H0": [Number(null.restricted.point[i], scale=after[i] or before[i]) for i in shown],
        "Std. error under H0": [Number(after[i]) if after[i] else "(fixed)" for i in shown],
    }
    notes = {
        "The standard errors under H0 treat the binding restrictions as known equalities, and ignore that "
        "the data chose which ones bind.": null.has_inequalities,
        "Both sets of estimates impose what is given.": results.given is not None,
        "The estimates under H0 are the nearest that satisfy it, not a new fit.": estimation.model is None,
        f"Listed: {len(shown)} of the {count} parameters, all from the hypothesis.": len(shown) < count,
    }
    return [heading, grid_of(columns, [note for note in notes if notes[note]])]


def _notes(results: TestResults) -> list[Block]:
    """Return why the verdict's test was chosen, and the notes that cast no doubt on it."""
    notes = (*results.verdict.notes, *results.notes)
    facts = for_author(note for note in notes if note not in caveats_in(notes))
    return [Heading("Notes", 2), *bullets([results.verdict.reason, *facts])]
