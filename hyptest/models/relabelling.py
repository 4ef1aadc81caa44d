"""TEMPORARY: these names are in estimation.py."""

from hyptest.models.estimation import (  # TEMPORARY
    SAME_ESTIMATE,
    UP_TO_RELABELLING,
    may_have_several_maxima,
    relabelled_estimates,
)

__all__ = ["SAME_ESTIMATE", "UP_TO_RELABELLING", "may_have_several_maxima", "relabelled_estimates"]
