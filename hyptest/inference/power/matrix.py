"""The inverse power of a null with matrix restrictions, in terms of each extreme eigenvalue."""

from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference.finding import Finding
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.nulls.matrix_null import MatrixNull
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerFunction
from hyptest.inference.power.sources import setting_of
from hyptest.models.notes import Note
from hyptest.models.restrictions import signs_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.matrix_function import largest_std_error, loadings

_BOUND = Note(
    "A matrix's deviation is its largest eigenvalue for nsd, and its smallest for psd. The sizes hold "
    "whatever its eigenvector and the other eigenvalues are, so the test may see smaller deviations. They "
    "take the estimated entries as normal, with a fixed covariance."
)


@dataclass(frozen=True)
class EigenvalueDeviations(Deviations):
    """An eigenvalue does not fix a matrix, so only each row's worst case is known."""

    def require_origin(self) -> None:
        if len(self.names) > 1:
            raise ArgumentError(
                "With nsd or psd among several restrictions, power is known only for the worst case of each. "
                "Use power.at(p), with no direction."
            )

    def standardised(self, change: Floats) -> Floats:
        self.require_origin()
        return super().standardised(change)


def matrix_power(null: MatrixNull, law: ChiBarLaw, test: Finding) -> PowerFunction:
    """The statistic is at least the squared t ratio of v'Mv for the true eigenvector v.

    So the largest standard error over all v gives sizes that the test is sure to detect.
    """
    estimation, restrictions, geometry = null.estimation, null.hypothesis.restrictions, null.geometry
    theta, root = estimation.theta, estimation.covariance.positive_root()
    errors = np.linalg.norm(loadings(null.constraints.jacobian(theta), root), axis=1)
    for block in null.blocks:
        slopes = loadings(block.whole.slopes(theta), root)
        errors[block.row] = largest_std_error(
            np.einsum("ia,jb,ijk->abk", block.basis, block.basis, slopes, optimize=True)
        )
    signs, is_equality = (
        signs_of(restrictions),
        null.constraints.binding(geometry.implied_equalities).is_equality,
    )
    if law.one_sided:
        errors[is_equality] = 0.0
    space = EigenvalueDeviations(
        restrictions,
        estimation.namespace,
        np.diag(errors)[:, errors > 0],
        signs * null.constraints.values(theta),
        np.where(is_equality, 0.0, signs if law.one_sided else -signs),
        list(geometry.inequalities) if law.one_sided else null.kept,
        np.zeros(len(restrictions)),
        has_origin=len(restrictions) == 1,
    )
    setting = replace(setting_of(null, "estimated", test.reject), notes=(_BOUND,))
    return PowerFunction(NormalCurve(space, law, test.alpha), setting)
