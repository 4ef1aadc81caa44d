"""What a statistic may ask of many drawn samples at once, however they are fitted."""

from abc import ABC, abstractmethod

from hyptest.inference.plan import Plan
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints


class Draws(ABC):
    """Many samples drawn from one model. Each method returns a value for each sample, or NaN where it fails.

    With `one_sided`, the null is that all the inequalities bind, and the alternative is the hypothesis.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.estimation = plan, plan.null.estimation

    @property
    def model(self) -> Model:
        """The model of the user's own sample."""
        assert self.estimation.model is not None
        return self.estimation.model

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom, which are the same in every sample."""
        assert self.estimation.df_resid is not None
        return self.estimation.df_resid

    @abstractmethod
    def own_distances(self, one_sided: bool) -> Floats:
        """Return the Wald distance from each sample's estimate to the null, in that sample's covariance."""

    @abstractmethod
    def score_distances(self, one_sided: bool) -> Floats:
        """Return the score statistic: the distance to the null after a scoring step from its estimate."""

    @abstractmethod
    def likelihood_ratios(self, one_sided: bool) -> Floats:
        """Return twice the log-likelihood that each sample loses when the null is imposed."""

    @abstractmethod
    def t_ratios(self, restrictions: Constraints) -> Floats:
        """Return (estimate - true value) / standard error, with a column for each linear restriction."""
