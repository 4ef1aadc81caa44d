"""The chi-bar-square law of a null with matrix restrictions."""

from dataclasses import replace

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.nulls.matrix_null import MatrixNull
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.semidefinite import spanned
from hyptest.numerics.weights import Weights, cone_weights
from hyptest.numerics.weights.semidefinite import semidefinite_weights


def semidefinite_law(null: MatrixNull, covariance: Covariance, method: str, seed: int) -> ChiBarLaw:
    """That of the distance to the cone which is left without the matrices' constant terms.

    From any point of the null, that cone lies inside the null. So the law is exact at the apex, and
    conservative elsewhere. Nonlinear entries are linearised at the apex and at the restricted estimate.
    """
    points = [null.least_favourable]
    if null.all_bind and not null.region.is_linear:
        points.append(null.restricted.point)
    cones = [_weights_at(null, point, covariance, method, seed) for point in points]
    size = max(len(cone.values) for cone in cones)
    padded = tuple(_padded(cone, size - len(cone.values)) for cone in cones)
    return ChiBarLaw(padded, len(null.geometry.equalities), has_bounds=null.all_bind is not None)


def _weights_at(null: MatrixNull, point: Floats, covariance: Covariance, method: str, seed: int) -> Weights:
    pencils = null.region.tangent(point, covariance.positive_root(), np.zeros_like(point))[2]
    basis = spanned(pencils)
    if not basis.size:
        return Weights(np.ones(1))
    slopes = [pencil.slopes @ basis / pencil.spread for pencil in pencils if spanned([pencil]).size]
    if null.all_bind and all(len(one) == 1 for one in slopes):
        return cone_weights(
            np.vstack([one[0] for one in slopes]), rank=basis.shape[1], method=method, seed=seed
        )
    if method == "exact":
        raise ArgumentError("The weights of nsd and psd can only be simulated. Leave weights_method= out.")
    return semidefinite_weights(slopes, seed)


def _padded(cone: Weights, slack: int) -> Weights:
    """With directions in which this cone is free."""
    covariance = None if cone.covariance is None else np.pad(cone.covariance, (slack, 0))
    return replace(cone, values=np.pad(cone.values, (slack, 0)), covariance=covariance)
