"""Hausman's (1978) specification test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, warn
from hyptest.inference.citations import HAUSMAN
from hyptest.inference.finding import Finding, Method
from hyptest.inference.findings import Findings
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerFunction, Setting
from hyptest.inference.specification.classical import classical_contrast
from hyptest.inference.specification.contrast import Contrast
from hyptest.inference.specification.robust import robust_contrast
from hyptest.inference.statistics.wald import WALD
from hyptest.language import resolve_name
from hyptest.language.namespace import Parameter
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Note, NoteKind, Notes, caveats_in, for_author

METHOD = Method("Hausman", citation=HAUSMAN)


@dataclass(frozen=True, eq=False, kw_only=True)
class HausmanFindings(Findings):
    consistent: Estimation
    efficient: Estimation
    compared: tuple[Parameter, ...]
    contrast: Contrast


def hausman_test(
    first: Estimation,
    second: Estimation,
    parameters: Sequence[str] | None,
    alpha: float,
    common_variance: bool,
) -> HausmanFindings:
    """The first fit is consistent anyway, and the second only under the null."""
    compared = _slopes(first, second) if parameters is None else _chosen(first, second, parameters)
    names = [parameter.name for parameter in compared]
    contrast = _contrast(first, second, names, common_variance)
    law = ChiBarLaw.chi_square(contrast.rank, contrast.df)
    finding = Finding(METHOD, contrast.distance / (1 if contrast.df is None else contrast.rank), law, alpha)
    own = (*contrast.notes, *_on_sizes(first, second))
    for doubt in for_author(caveats_in(own)):
        warn(doubt)
    left_out = _left_out(first, second, names) if parameters is None else []
    notes = (*own, *_of_fits(first, second), *map(Note, left_out))
    space = Deviations(
        tuple(compared),
        first.namespace,
        contrast.loadings,
        contrast.difference,
        sides=np.zeros(len(names)),
        kept=list(range(len(names))),
        origin=np.zeros(len(names)),
        find=partial(_find, first, names),
    )
    is_clustered = contrast.df is not None and any(
        fit.covariance_estimator.cluster_counts for fit in (first, second)
    )
    setting = Setting("estimated", finding.reject, first.nobs, is_clustered, caveats=caveats_in(notes))
    return HausmanFindings(
        tests={WALD.key: finding},
        power=PowerFunction(NormalCurve(space, law, alpha), setting),
        notes=notes,
        consistent=first,
        efficient=second,
        compared=tuple(compared),
        contrast=contrast,
    )


def _slopes(first: Estimation, second: Estimation) -> list[Parameter]:
    """An intercept follows from the slopes, or else, as under fixed effects, differs in meaning."""
    of_errors = first.model.error_parameters if first.model else frozenset()
    common = [
        parameter
        for index, parameter in enumerate(first.namespace.parameters)
        if parameter.name in second.names and index not in of_errors
    ]
    if not common:
        raise ArgumentError(
            "The fits have no coefficient in common. Give the same names to those to compare."
        )
    return [parameter for parameter in common if not _is_intercept(parameter)] or common


def _is_intercept(parameter: Parameter) -> bool:
    return parameter.position == 0 or parameter.name == f"{parameter.equation}.Intercept"


def _chosen(first: Estimation, second: Estimation, parameters: Sequence[str]) -> list[Parameter]:
    names = list(parameters) if np.ndim(np.asarray(parameters, dtype=object)) else [parameters]
    if not names or not all(isinstance(name, str) for name in names):
        raise ArgumentError(f"parameters must be a list of names, not {parameters!r}.")
    indices = dict.fromkeys(resolve_name(str(name), first.namespace) for name in names)
    if missing := [first.names[index] for index in indices if first.names[index] not in second.names]:
        raise ArgumentError(f"The efficient fit has no {listed(missing)}. Compare parameters that both have.")
    return [first.namespace.parameters[index] for index in indices]


def _contrast(first: Estimation, second: Estimation, names: list[str], common_variance: bool) -> Contrast:
    if not (first.is_robust or second.is_robust):
        return classical_contrast(first, second, names, common_variance)
    if common_variance:
        raise ArgumentError(
            "common_variance=True is for classical covariances, and a robust one has no single error "
            "variance. Leave it out."
        )
    return robust_contrast(first, second, names)


def _on_sizes(first: Estimation, second: Estimation) -> Notes:
    if not (first.nobs and second.nobs and first.nobs != second.nobs):
        return ()
    fact = (
        f"The fits have {first.nobs:,} and {second.nobs:,} observations. The test holds only if both "
        "come from the same data"
    )
    return (
        Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f"{fact}: check for rows that one of them dropped."),
    )


def _of_fits(first: Estimation, second: Estimation) -> Notes:
    """Each fit's own notes. One that they do not share says whose it is."""

    def led(lead: str, note: Note) -> Note:
        return replace(note, text=lead + note.text, with_advice=lead + note.for_author)

    one, other = first.description.all_notes, second.description.all_notes
    return (
        *(note if note in other else led("In the first fit: ", note) for note in one),
        *(led("In the second fit: ", note) for note in other if note not in one),
    )


def _left_out(first: Estimation, second: Estimation, names: list[str]) -> list[str]:
    shared = [name for name in first.names if name in second.names and name not in names]
    if not shared:
        return []
    return [f"Only slopes are compared, which leaves out {listed(shared)}. Choose others with parameters=."]


def _find(first: Estimation, names: list[str], key: str) -> int | None:
    name = first.names[resolve_name(key, first.namespace)]
    return names.index(name) if name in names else None
