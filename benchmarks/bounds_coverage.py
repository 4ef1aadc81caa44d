"""The coverage and length of the confidence sets of `bounds`. It writes docs/accuracy/bounds.csv.

Coverage is measured at both edges of the identified set, where it is lowest, and needs only a test of each.
Lengths need the whole search, so they come from the first replications alone.
"""

from functools import partial

import numpy as np
import pandas as pd
from pages import save

import hyptest as ht
from hyptest.api.fit import estimation_of
from hyptest.inference.bounds.results import BoundsResults

REPLICATIONS, WITH_LENGTHS, SEED, ALPHA = 2000, 50, 2023, 0.05
CLUSTERS = 30

PERIODS = [-5, -4, -3, -2, 0, 1, 2]
EFFECT = "mean(rel[0:] - bias)"
RELATIVE = "bias := unknown(rel[0:]); abs(diff([0, bias])) <= max(abs(diff(rel[:-1])))"
SMOOTH = "bias := unknown(rel[0:]); abs(diff(diff([rel[-2:-1], bias]))) <= {}"
DIRECT = "effect := unknown(); direct := unknown(); {} = effect * {} + direct; 0 <= direct <= {}"
BETWEEN = "x := unknown(); max(lo1, lo2) <= x <= min(hi1, hi2)"
LIMITS = ["lo1", "lo2", "hi1", "hi2"]


def normal(names, means, correlation, rng):
    """Estimates with standard errors of 1."""
    covariance = (1 - correlation) * np.eye(len(names)) + correlation
    return ht.estimates(dict(zip(names, rng.multivariate_normal(means, covariance), strict=True)), covariance)


def event_study(earlier, rng):
    return normal([f"C(rel, Treatment(-1))[T.{p}]" for p in PERIODS], [*earlier, 0, 0, 0], 0.5, rng)


def clustered_event_study(earlier, rng):
    """Half of the units are treated, and each one's errors are AR(1)."""
    unit, time = np.divmod(np.arange(CLUSTERS * 8), 8)
    treated = unit < CLUSTERS / 2
    errors = rng.multivariate_normal(
        np.zeros(8), 0.5 ** np.abs(np.subtract.outer(*[np.arange(8)] * 2)), CLUSTERS
    )
    y = treated * np.array([*earlier, 0, 0, 0, 0])[time] + 2 * errors.ravel()
    data = pd.DataFrame({"y": y, "unit": unit, "time": time, "rel": np.where(treated, time - 5, -1)})
    return ht.ols("y ~ C(rel, Treatment(-1)) | unit + time", data, cov="cluster", cluster="unit")


def clustered_errors(count, rng):
    """Columns with a correlation of 0.5, and half of their variance shared within clusters of ten."""
    covariance = (np.eye(count) + 1) / 2
    own, shared = (rng.multivariate_normal(np.zeros(count), covariance, n) for n in (10 * CLUSTERS, CLUSTERS))
    return 5 * (own + np.repeat(shared, 10, axis=0))


def clustered_instrument(means, rng):
    z = np.repeat(np.resize([-1.0, 1.0], CLUSTERS), 10)
    data = pd.DataFrame(np.outer(z, means) + clustered_errors(2, rng), columns=["reduced", "first"])
    data = data.assign(z=z, g=np.arange(len(z)) // 10)
    return ht.stack({y: ht.ols(f"{y} ~ z", data, cov="cluster", cluster="g") for y in ("reduced", "first")})


def clustered_limits(means, rng):
    y = (means + clustered_errors(4, rng)).ravel()
    data = pd.DataFrame(np.tile(np.eye(4), (10 * CLUSTERS, 1)), columns=LIMITS)
    data = data.assign(y=y, g=np.arange(len(y)) // 40)
    return ht.ols(f"y ~ 0 + {' + '.join(LIMITS)}", data, cov="cluster", cluster="g")


def trends(case, assuming, earlier, edges, draw=event_study):
    return "Parallel trends", case, partial(draw, earlier), EFFECT, assuming, edges


def instrument(case, reduced, first, most, is_clustered=False):
    names = ["reduced.z", "first.z"] if is_clustered else ["reduced", "first"]
    means = [reduced, first]
    draw = partial(clustered_instrument, means) if is_clustered else partial(normal, names, means, 0.5)
    edges = ((reduced - most) / first, reduced / first)
    return "Instrument", case, draw, "effect", DIRECT.format(*names, most), edges


def between(case, means, is_clustered=False):
    draw = partial(clustered_limits, np.array(means)) if is_clustered else partial(normal, LIMITS, means, 0.5)
    return "Between bounds", case, draw, "x", BETWEEN, (max(means[:2]), min(means[2:]))


# Later steps of up to s move the mean of three periods by up to 2 s, and bends of up to s by up to 10 s / 3.
DESIGNS = [
    trends("Relative magnitudes, one largest step", RELATIVE, [5, 5, 0, 0], (-10, 10)),
    trends("Relative magnitudes, four steps tie", RELATIVE, [0, 3, 0, 3], (-6, 6)),
    trends("Relative magnitudes, a point", RELATIVE, [0, 0, 0, 0], (0, 0)),
    trends("Relative magnitudes, 30 clusters", RELATIVE, [5, 5, 0, 0], (-10, 10), clustered_event_study),
    trends("Smoothness", SMOOTH.format(1.5), [0, 0, 0, 0], (-5, 5)),
    trends("Smoothness, a point", SMOOTH.format(0), [0, 0, 0, 0], (0, 0)),
    trends("Smoothness, a point, 30 clusters", SMOOTH.format(0), [0] * 4, (0, 0), clustered_event_study),
    instrument("A wide range", 10, 10, 5),
    instrument("The range's ends nearly tie", 10, 10, 0.2),
    instrument("A point", 10, 10, 0),
    instrument("A weak first stage", 1, 1, 1),
    instrument("30 clusters", 10, 10, 5, is_clustered=True),
    instrument("A point, 30 clusters", 10, 10, 0, is_clustered=True),
    between("One bound decides each end", [-5, 0, 5, 10]),
    between("Two bounds tie at each end", [0, 0, 5, 5]),
    between("A point, where all four tie", [0, 0, 0, 0]),
    between("Ties, 30 clusters", [0, 0, 5, 5], is_clustered=True),
    between("A point, 30 clusters", [0, 0, 0, 0], is_clustered=True),
]


def study(draw, target, assuming, edges, rng, replications=REPLICATIONS, with_lengths=WITH_LENGTHS):
    """The share of sets that cover each edge, and the lengths of the first intervals; 0 if empty."""
    covered, lengths = [], []
    for index in range(replications):
        test = BoundsResults(estimation_of(draw(rng)), target, assuming, {}, ALPHA).first
        covered.append([test.excess(float(edge)) <= 0 for edge in edges])
        if index < with_lengths:
            pieces = test.confidence_set.pieces
            assert covered[-1] == [any(low <= edge <= high for low, high in pieces) for edge in edges]
            lengths.append(pieces[-1][1] - pieces[0][0] if pieces else 0.0)
    return np.mean(covered, axis=0), lengths


def main():
    for index, (use, case, *design, edges) in enumerate(DESIGNS):
        (lower, upper), lengths = study(*design, edges, np.random.default_rng([SEED, index]))
        row = {
            "use": use,
            "design": case,
            "covers_lower_edge": round(lower, 3),
            "covers_upper_edge": round(upper, 3),
            "true_length": round(edges[1] - edges[0], 2),
            "median_length": round(np.median(lengths), 2),
            "replications": REPLICATIONS,
        }
        print(*row.values(), sep=" | ", flush=True)
        save("bounds", [row], ["use", "design"])


if __name__ == "__main__":
    main()
