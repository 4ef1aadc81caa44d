"""A fit under equalities that are taken as true."""

from dataclasses import replace

from hyptest._phrases import listed
from hyptest.errors import CovarianceError
from hyptest.inference.nulls.construction import null_of
from hyptest.inference.nulls.null import HypothesisLike
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Note
from hyptest.numerics.covariance import SingularInformation

# Homogeneity and symmetry of five share equations fit in a note.
MOST_STATED = 20
# Characters. Under a table, a longer list reads as code, and the author names the restrictions better.
LONGEST_IN_TABLE = 40


def restricted_estimation(estimation: Estimation, equalities: HypothesisLike) -> Estimation:
    null = null_of(estimation, equalities, tested=False)
    if null.has_inequalities:
        raise null.hypothesis.error(
            "restrict takes equalities only, since estimates under inequalities are not normally "
            "distributed. For those estimates, run r = test(fit, hypothesis) and read r.restricted.",
            [null.hypothesis.restrictions[row] for row in null.geometry.inequalities],
        )
    imposed = listed(
        [restriction.text for restriction in null.as_written.hypothesis.restrictions], MOST_STATED
    )
    try:
        narrowed = estimation.maintaining(null.essential, null.restricted.point)
    except SingularInformation:
        raise CovarianceError(
            f"Under {imposed}, some parameter is not identified. Restrict that parameter too."
        ) from None
    description = estimation.description
    brief = imposed.replace("==", "=") if len(imposed) <= LONGEST_IN_TABLE else "restrictions"
    note = Note(
        f"The estimates impose {brief}, which standard errors and tests take as true.",
        with_advice=f"The estimates impose {imposed}. Standard errors and tests take this as true.",
    )
    method = description.method
    if estimation.unmaintained is None:
        method = (
            f"constrained {method}" if estimation.model else f"constrained minimum distance after {method}"
        )
    description = replace(
        description,
        method=method,
        measures=(),
        notes=tuple(dict.fromkeys((note, *null.notes, *narrowed.description.notes))),
        takes_article=description.takes_article and estimation.model is not None,
        is_given=False,
        keeps_case=False,
        is_constrained=True,
    )
    return replace(narrowed, description=description)
