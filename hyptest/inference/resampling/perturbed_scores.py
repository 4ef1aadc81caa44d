"""The score bootstrap (Kline and Santos 2012), as a model that the usual statistics can be computed on."""

from dataclasses import dataclass

import numpy as np

from hyptest.models.estimation import Estimation
from hyptest.models.model import Information, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance


@dataclass(eq=False)
class PerturbedScores(Model):
    """A quadratic log-likelihood, with the scores `contributions` at `point`."""

    point: Floats
    contributions: Floats
    root: Floats
    """Of the inverse information."""
    leverage_rows: Floats | None

    informations = ("expected", "hessian")
    unimodal = True
    is_linear = True

    def __post_init__(self) -> None:
        self.nobs = len(self.contributions)
        self._factor: Floats = np.linalg.inv(self.root).astype(np.float64, copy=False)
        self._peak: Floats = self.point + self.root @ (self.contributions.sum(axis=0) @ self.root)

    @classmethod
    def of(cls, estimation: Estimation, point: Floats, fitted: Floats) -> "PerturbedScores":
        """The scores are those at `fitted`. The information is the estimate's, which is positive definite."""
        base = estimation.unmaintained or estimation
        if (model := base.model) is None:
            # In the coordinates of the influence's scores, which `Estimation.refitted` maps back.
            influence = base.row_influence()
            assert influence is not None
            size = influence.scores.shape[1]
            return cls(np.zeros(size), influence.scores, np.eye(size), None)
        root = model.inverse_information(base.theta, model.bread).root
        return cls(point, model.scores(fitted), root, model.regressors(base.theta))

    def objective(self, theta: Floats) -> float:
        return float(-np.sum((self._factor @ (theta - self._peak)) ** 2) / 2)

    def score(self, theta: Floats) -> Floats:
        return self._factor.T @ (self._factor @ (self._peak - theta))

    def scores(self, theta: Floats) -> Floats:
        """Each row carries an equal share of the information."""
        return self.contributions - self._factor.T @ (self._factor @ (theta - self.point)) / self.nobs

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        factor = self._factor @ directions
        return -factor.T @ factor

    def regressors(self, theta: Floats) -> Floats | None:
        return self.leverage_rows

    def metric(self, theta: Floats) -> Floats:
        return self.root

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        return Covariance(self.root)

    def estimate(self, start: Floats) -> Floats:
        return self._peak
