"""Student's t law, which is the normal law where df is None."""

from scipy import special

from hyptest.numerics.arrays import Floats


def upper_tail(statistic: Floats | float, df: float | None) -> Floats:
    tail: Floats = special.ndtr(-statistic) if df is None else special.stdtr(df, -statistic)
    return tail


def upper_quantile(probability: float, df: float | None) -> float:
    return -float(special.ndtri(probability) if df is None else special.stdtrit(df, probability))
