"""The list of statistics that `test` tries, and the function that computes those that apply."""

from collections.abc import Iterable

from hyptest.errors import ConvergenceError
from hyptest.inference.null.null import UndefinedStatistic
from hyptest.inference.single_test import Absence
from hyptest.inference.statistics.c_alpha import C_ALPHA
from hyptest.inference.statistics.distance import DISTANCE
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.score import KT, LM
from hyptest.inference.statistics.statistic import Statistic
from hyptest.inference.statistics.wald import WALD
from hyptest.numerics.covariance import SingularInformation
from hyptest.numerics.projection import DeficientCovariance

# In order of preference: the first that is valid is the reported test.
STATISTICS = {statistic.key: statistic for statistic in (F, LR, LM, KT, WALD, DISTANCE, C_ALPHA)}


def evaluate(
    statistics: Iterable[Statistic], evaluation: Evaluation, one_sided: bool
) -> tuple[dict[str, float], dict[str, Absence]]:
    """Return the statistics' values on one sample, by key, and the reason for each that has no value."""
    values, invalid, undefined = {}, {}, {}
    for statistic in statistics:
        if absence := statistic.why_invalid(evaluation.plan):
            invalid[statistic.key] = absence
            continue
        try:
            values[statistic.key] = statistic.compute(evaluation, one_sided)
        except SingularInformation:
            undefined[statistic.key] = Absence("the information matrix is singular under the null")
        except (UndefinedStatistic, DeficientCovariance, ConvergenceError) as cause:
            undefined[statistic.key] = Absence(str(cause))
    return values, invalid | undefined
