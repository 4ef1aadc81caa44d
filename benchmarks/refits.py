"""What speed.py measures of work that searches for a maximum many times, or for long."""

import time

import numpy as np
import pandas as pd

SLOPES = {"x1": 0.05, "x2": -0.05, "x3": -0.03, "x4": 0.5, "x5": -0.5, "x6": 0.3, "x7": 0.2}
FORMULA = "y ~ " + " + ".join(SLOPES)
INEQUALITIES = "x1 >= 0, x2 >= 0, x3 >= 0"
EQUALITIES = INEQUALITIES.replace(">=", "=")
KINK = "sqrt(a^2) + b^4 <= 0.01"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def choices(rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((rows, len(SLOPES))), columns=list(SLOPES))
    return data.assign(y=(data @ pd.Series(SLOPES) + rng.logistic(size=rows) > 0).astype(float))


def per_draw(fit, draws):
    """Of the whole call, in which a draw is one sample for each of the three nulls."""
    import hyptest as ht

    ht.test(fit, INEQUALITIES)  # For the imports.
    return seconds(lambda: ht.test(fit, INEQUALITIES, bootstrap=draws, seed=1)) / draws


def logit_bootstrap(draws):
    import hyptest as ht

    return per_draw(ht.glm(FORMULA, choices(750), family="logit"), draws)


def bare_logit(repeats):
    """statsmodels' fit from arrays, with no test."""
    from statsmodels.api import Logit

    data = choices(750)
    y, x = data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data[list(SLOPES)]])
    return np.median([seconds(lambda: Logit(y, x).fit(disp=0)) for _ in range(repeats)])


def ar1_bootstrap(draws):
    import hyptest as ht

    data, errors = choices(36), np.random.default_rng(1).standard_normal(36)
    for period in range(1, len(errors)):
        errors[period] += 0.5 * errors[period - 1]
    data["y"] = errors - 0.1 * data["x1"] + data["x4"]
    return per_draw(ht.gls("y ~ x1 + x2 + x3 + x4", data, errors="ar1"), draws)


def on_choices(work, rows):
    work(choices(1000))
    data = choices(rows)
    return np.median([seconds(lambda: work(data)) for _ in range(5)])


def large_logit(rows):
    import hyptest as ht

    return on_choices(lambda data: ht.test(ht.glm(FORMULA, data, family="logit"), INEQUALITIES), rows)


def large_logit_in_statsmodels(rows):
    from statsmodels.formula.api import logit

    return on_choices(lambda data: logit(FORMULA, data).fit(disp=0).wald_test(EQUALITIES, scalar=True), rows)


def order_of_means(count):
    import hyptest as ht

    means = pd.Series(np.random.default_rng(0).standard_normal(count), [f"m{j}" for j in range(count)])
    return seconds(lambda: ht.test(ht.estimates(means, np.eye(count)), " <= ".join(means.index)))


def kink():
    """Including the imports that the first nonlinear hypothesis needs."""
    import hyptest as ht

    return seconds(lambda: ht.test(ht.estimates(pd.Series({"a": 1.0, "b": 2.0}), np.eye(2)), KINK))
