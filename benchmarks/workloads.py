"""What speed.py measures. Each function runs in a fresh process, and imports only what it needs."""

import math
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COLUMNS = [f"x{j}" for j in range(1, 20)]
FORMULA = "y ~ " + " + ".join(COLUMNS)
ABSORBED = f"y ~ {' + '.join(COLUMNS[:5])} | worker + firm + year"
INEQUALITIES = ", ".join(f"{name} >= 0" for name in COLUMNS[:5])
SHORT_FORMULA = "y ~ " + " + ".join(COLUMNS[:5])


def timed(work, repeats, clock=time.perf_counter):
    """The median time in seconds, after one run to warm up where there are several, and the result."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        start = clock()
        result = work()
        times.append(clock() - start)
    return statistics.median(times[-repeats:]), result


def robust_interval(earlier, later):
    """CPU seconds for an interval under relative magnitudes, and for its test on a grid of 1,001 values."""
    import hyptest as ht
    from hyptest.api.fit import estimation_of
    from hyptest.inference.bounds.results import BoundsResults

    periods = [period for period in range(-earlier - 1, later) if period != -1]
    covariance = np.eye(len(periods)) + 1
    estimates = np.random.default_rng(0).multivariate_normal(10.0 * (np.array(periods) >= 0), covariance)
    names = [f"C(rel, Treatment(-1))[T.{period}]" for period in periods]
    fit = ht.estimates(dict(zip(names, estimates, strict=True)), covariance)
    target = "mean(rel[0:] - bias)"
    assuming = "bias := unknown(rel[0:]); abs(diff([0, bias])) <= max(abs(diff(rel[:-1])))"
    seconds, (low, high) = timed(lambda: ht.bounds(fit, target, assuming).interval, 5, time.process_time)
    test = BoundsResults(estimation_of(fit), target, assuming, {}, 0.05).first
    grid = np.linspace(1.5 * low - 0.5 * high, 1.4 * high - 0.4 * low, 1001).tolist()
    on_grid, accepted = timed(
        lambda: [value for value in grid if test.excess(value) <= 0], 1, time.process_time
    )
    np.testing.assert_allclose([accepted[0], accepted[-1]], [low, high], rtol=0, atol=grid[1] - grid[0])
    return seconds, on_grid


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def simple_order_weights(size):
    """Stirling numbers of the first kind over (size + 1)!: the coefficients of (x + 1) ... (x + size)."""
    coefficients = [1]
    for j in range(1, size + 1):
        coefficients = [j * a + b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
    return np.array([count / math.factorial(size + 1) for count in coefficients])


def simple_order_cov(size):
    differences = np.diff(np.eye(size + 1), axis=0)
    return differences @ differences.T


def exact_weights(size, repeats):
    """Seconds, the largest error, and the peak memory of the process."""
    import hyptest as ht

    seconds, weights = timed(lambda: ht.chibar_weights(simple_order_cov(size), method="exact"), repeats)
    return seconds, np.abs(weights - simple_order_weights(size)).max(), peak_bytes()


def simulated_weights(size, repeats):
    """Seconds, the largest standard error that is reported, and the largest actual error."""
    from hyptest.numerics.weights import orthant_weights

    seconds, weights = timed(lambda: orthant_weights(simple_order_cov(size), method="simulated"), repeats)
    return seconds, weights.std_errors.max(), np.abs(weights.values - simple_order_weights(size)).max()


def regression_data(rows):
    """Built in place, so that the peak memory so far is the table itself."""
    import pandas as pd

    values = np.random.default_rng(0).standard_normal((len(COLUMNS) + 1, rows))
    for column in values[2:]:
        column += 0.5 * values[1]
    return pd.DataFrame(values.T, columns=["y", *COLUMNS], copy=False)


def with_hyptest(data):
    import hyptest as ht

    return ht.test(ht.ols(FORMULA, data), INEQUALITIES).pvalue


def with_statsmodels(data):
    import statsmodels.formula.api as smf

    return smf.ols(FORMULA, data).fit().f_test(INEQUALITIES.replace(">=", "=")).pvalue


def with_pyfixest(data):
    import pyfixest

    fit = pyfixest.feols(FORMULA, data, vcov="iid")
    return fit.wald_test(R=np.eye(len(COLUMNS) + 1)[1:6], distribution="chi2")


def fit_and_test(work, rows, repeats):
    """Seconds, and the extra memory in multiples of the design matrix."""
    work(regression_data(100))
    data = regression_data(rows)
    before = peak_bytes()
    work(data)
    extra = (peak_bytes() - before) / (8 * rows * (len(COLUMNS) + 1))
    return timed(lambda: work(data), repeats)[0], extra


def three_effects(rows):
    """Five regressors, and effects with a tenth as many levels as rows, a thousandth, and twenty."""
    rng = np.random.default_rng(0)
    sizes = {"worker": rows // 10, "firm": max(rows // 1000, 5), "year": 20}
    return _panel(rng, {name: rng.integers(size, size=rows) for name, size in sizes.items()})


def sparse_graph(rows):
    """Ten years of each worker. Firms lie on a ring, and each year 2% of workers move to the next one."""
    rng = np.random.default_rng(0)
    workers, firms = rows // 10, rows // 200
    moves = (rng.random((workers, 10)) < 0.02).cumsum(axis=1)
    firm = (np.arange(workers)[:, None] + moves) % firms
    worker, year = np.divmod(np.arange(rows), 10)
    return _panel(rng, {"worker": worker, "firm": firm.ravel(), "year": year})


def _panel(rng, effects):
    import pandas as pd

    shared = sum(rng.standard_normal(codes.max() + 1)[codes] for codes in effects.values())
    columns = {name: shared + rng.standard_normal(len(shared)) for name in ["y", *COLUMNS[:5]]}
    return pd.DataFrame(columns | effects, copy=False)


def absorb_with_hyptest(data):
    import hyptest as ht

    return ht.test(ht.ols(ABSORBED, data, cluster="firm"), INEQUALITIES).pvalue


def absorb_with_pyfixest(data):
    import pyfixest

    return pyfixest.feols(ABSORBED, data, vcov={"CRV1": "firm"})


def absorb(work, design, rows, repeats):
    """Seconds, or None if the solver gave up, and the extra memory in bytes per row."""
    work(three_effects(10_000))
    data = design(rows)
    before = peak_bytes()
    try:
        work(data)
    except ValueError as error:
        if "Demeaning failed" not in str(error):
            raise
        return None, None
    extra = (peak_bytes() - before) / rows
    return timed(lambda: work(data), repeats)[0], extra


def bootstrap(cov, repeats):
    """Seconds for the whole call: every statistic, the one-sided tests and the all-strict test."""
    import hyptest as ht

    fit = ht.ols(FORMULA, regression_data(200), cov=cov)
    return timed(lambda: ht.test(fit, INEQUALITIES, bootstrap=999), repeats)[0]


def wild_with_hyptest(data):
    import hyptest as ht

    fit = ht.ols(FORMULA, data, cluster="state")
    return lambda: ht.test(fit, "x1 == 0", bootstrap=9999).pvalue


def fit_and_wild_with_hyptest(data):
    return lambda: wild_with_hyptest(data)()


def wild_with_wildboottest(data):
    """It takes a model's matrices and no fit, so its time includes solving for the estimates."""
    import statsmodels.formula.api as smf
    from wildboottest.wildboottest import wildboottest

    model, states = smf.ols(FORMULA, data), data["state"].to_numpy()
    return lambda: wildboottest(model, param="x1", cluster=states, B=9999, seed=1, show=False)


def wild_cluster(prepare, rows, repeats):
    """Seconds for the call that `prepare` returns."""
    return timed(prepare(in_states(regression_data(rows))), repeats)[0]


def in_states(data):
    data["state"] = np.random.default_rng(1).integers(50, size=len(data))
    return data


def with_fixest(rscript, design, rows, formula, tested, repeats, family="gaussian", cluster="none"):
    """Seconds for fixest's fit and its Wald test of the first slopes, once it is seen to fit our model."""
    import hyptest as ht

    data = design(rows)
    with tempfile.TemporaryDirectory() as folder:
        data.to_numpy(float).T.tofile(file := Path(folder, "data"))
        given = [file, ",".join(data), formula, family, cluster, f"^x[1-{tested}]$", str(repeats)]
        command = [rscript, Path(__file__).with_name("fixest.R"), *given]
        seconds, slope = map(
            float, subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()
        )
    fit = ht.glm(formula, data, family=family) if family == "logit" else ht.ols(formula, data)
    np.testing.assert_allclose(slope, fit.params["x1"], rtol=0, atol=1e-6)
    return seconds


def cr2(rows, repeats):
    """Seconds to fit and print with CR2, and to fit with plain clusters."""
    import hyptest as ht

    data = in_states(regression_data(rows))
    plain = timed(lambda: ht.ols(FORMULA, data, cluster="state"), repeats)[0]
    return timed(lambda: str(ht.ols(FORMULA, data, cluster="state", cov="CR2")), repeats)[0], plain


def small_sample(cov, rows, repeats, checkout=None):
    """Seconds for the fit and the small-sample test, and its statistic and p-value, perhaps in a checkout."""
    if checkout:
        sys.path.insert(0, str(checkout))
    import hyptest as ht

    assert not checkout or Path(ht.__file__).is_relative_to(checkout)

    def work(data):
        fit = ht.ols(SHORT_FORMULA, data, cov=cov, cluster="state" if cov == "CR2" else None)
        test = ht.test(fit, "x1 = 0, x2 = 0").small_sample
        return test.statistic, test.pvalue

    work(in_states(regression_data(200)))
    data = in_states(regression_data(rows))
    return timed(lambda: work(data), repeats)


def printed(model, rows, repeats):
    """Seconds to fit, test three inequalities and print the result, with its verdict and inverse power."""
    import refits

    import hyptest as ht

    data = in_states(refits.choices(rows) if model == "clustered logit" else regression_data(rows))
    fit = {
        "robust least squares": lambda: ht.ols(FORMULA, data, cov="HC1"),
        "clustered logit": lambda: ht.glm(refits.FORMULA, data, family="logit", cluster="state"),
        "HAC": lambda: ht.ols(SHORT_FORMULA, data, cov="HAC"),
    }[model]
    return timed(lambda: str(ht.test(fit(), refits.INEQUALITIES)), repeats)[0]
