"""The public function `system`."""

from collections.abc import Mapping

from hyptest.api.fit import Fit
from hyptest.models.systems.system import fit_system


def system(equations: Mapping[str, str], data: object, *, instruments: str | None = None) -> Fit:
    """SUR by maximum likelihood, or 3SLS with `instruments="z1 + z2"` for every equation.

    `equations` maps a name to a formula, and parameters are named `name.term`.
    """
    return Fit(fit_system(equations, data, instruments=instruments))
