"""Covariances of several equations together, which have no single n - k to correct by."""

from dataclasses import dataclass, replace

from hyptest.errors import ArgumentError
from hyptest.models.covariances.choice import OPTIONS, CovarianceChoice
from hyptest.models.covariances.clustered import Clustered
from hyptest.models.data import Sample
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True)
class LargeSampleClustered(Clustered):
    """With the factor G / (G - 1) alone."""

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        return super().meat(scores, scores.shape[-2] - 1, basis)


def _clustered(choice: CovarianceChoice, sample: Sample) -> LargeSampleClustered:
    usual = OPTIONS["cluster"].build(choice, sample)
    assert isinstance(usual, Clustered)
    return LargeSampleClustered(usual.name, usual.clusters)


_ROBUST = ("HC0", "HAC", "cluster")
LARGE_SAMPLE_OPTIONS = {
    **{name: OPTIONS[name] for name in ("classical", "ml", "HC0", "HAC")},
    "cluster": replace(OPTIONS["cluster"], build=_clustered),
}


def large_sample_choice(
    cov: str | None, cluster: object, lags: int | None, subject: str, *, robust_only: bool = False
) -> CovarianceChoice:
    """The user's `cov`, `cluster` and `lags` for a `subject` such as "a system"."""
    allowed = _ROBUST if robust_only else LARGE_SAMPLE_OPTIONS
    if cov is not None and (wanted := str(cov).lower()) not in map(str.lower, allowed):
        problem = "is not known"
        if wanted in LARGE_SAMPLE_OPTIONS:
            problem = f"needs one likelihood for all the equations, which {subject} does not have"
        elif wanted in map(str.lower, OPTIONS):
            problem = f"corrects for the coefficients of one regression, and is not defined for {subject}"
        classical = "" if robust_only else '"classical", '
        raise ArgumentError(
            f'cov={cov!r} {problem}. Use {classical}"HC0", "HAC" or "cluster". In a small sample, add '
            "bootstrap=999 to the test."
        )
    choice = CovarianceChoice.of(cov, cluster, lags)
    name = next(name for name, option in OPTIONS.items() if option is choice.option)
    return replace(choice, option=LARGE_SAMPLE_OPTIONS[name])
