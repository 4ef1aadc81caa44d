import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import hyptest as ht
import hyptest.numerics.optimiser.feasibility as budget
from hyptest.errors import ConvergenceError
from hyptest.models.estimators.families import Logit
from hyptest.models.estimators.glm import CHUNK_ROWS, GeneralisedLinearModel
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.ascent import newton_search
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron


def groups(shares, size=CHUNK_ROWS // 10 * 10):
    """A logit on dummies, whose estimates are the log odds of each group's share."""
    response = np.concatenate([np.arange(size) < round(share * size) for share in shares]).astype(float)
    return GeneralisedLinearModel(Logit(), np.repeat(np.eye(len(shares)), size, axis=0), response)


def test_an_order_pools_the_groups_that_violate_it():
    order = Constraints(Polyhedron(np.diff(np.eye(3), axis=0), np.zeros(2), np.zeros(2, dtype=bool)))
    found = newton_search(groups([0.4, 0.2, 0.9]), order, logit([0.4, 0.2, 0.9]))
    assert found.converged
    assert found.point == pytest.approx(logit([0.3, 0.3, 0.9]), abs=1e-11)


def test_a_maximum_at_infinity_does_not_pass_for_convergence():
    assert not newton_search(groups([0.4, 1.0]), Constraints.none(2), np.zeros(2)).converged


def test_the_general_search_takes_over_where_newton_diverges():
    model, free, start = groups([0.4, 0.2]), Constraints.none(2), np.array([6.0, 6.0])
    assert not newton_search(model, free, start).converged
    assert maximise_locally(model, free, [start]).point == pytest.approx(logit([0.4, 0.2]), abs=1e-9)


def test_a_search_past_its_limit_is_an_error(monkeypatch):
    monkeypatch.setattr(budget, "MOST_STEPS", 20)
    fit = ht.estimates(pd.Series({"a": 1.0, "b": 2.0}), np.eye(2))
    with pytest.raises(ConvergenceError, match="limit of 20 steps"):
        ht.test(fit, "a^3 + a*b + b^3 == 1")


def test_the_root_of_a_square_is_searched_as_an_absolute_value(monkeypatch):
    """The nearest point is the set's tip, at a = 0 and b = 0.01^(1/4)."""
    monkeypatch.setattr(budget, "MOST_STEPS", 1000)
    fit = ht.estimates(pd.Series({"a": 1.0, "b": 2.0}), np.eye(2))
    with pytest.warns(ht.HyptestWarning, match="kink"):
        result = ht.test(fit, "sqrt(a^2) + b^4 <= 0.01")
    assert result.restricted.tolist() == pytest.approx([0, 0.01**0.25], abs=1e-8)
