"""Rejection rates of the usual, bootstrapped and small-sample tests, by model and kind of hypothesis.

python benchmarks/calibration.py    # an hour on two cores; writes docs/accuracy/tests.csv and its figure
python benchmarks/calibration.py --models ols iv --replications 200 --trial
python benchmarks/calibration.py --models ols iv    # replaces only these designs' rows

designs.py has the models and the hypotheses. The tests of one design share their samples. Two "hypotheses" in
the file are not sizes: "power" is a false null, and "doubt" counts the results that call themselves doubtful.
"""

import argparse
import os
import warnings
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import pandas as pd
from designs import ALL_DESIGNS, DESCRIPTIONS, DESIGNS, HYPOTHESES
from matplotlib.figure import Figure
from pages import DOCS, save, saved
from tqdm import tqdm

import hyptest as ht
from hyptest.api.printable import record_of

ALPHA = 0.05
# The small-sample test is judged within a narrow band, so it gets the most. Slow designs get half.
REPLICATIONS = {"large": 600, "small": 600, "bootstrap": 600, "small_sample": 1000}
REPLICATIONS_PER_TASK = 25
LINEAR = [kind for kind in HYPOTHESES if not kind.startswith("nonlinear")]
# The number of draws, and the hypotheses. With 19 draws the level is still exactly 5%.
BOOTSTRAPPED = {
    "ols-hc1": (199, LINEAR),
    "ols-hac": (199, LINEAR),
    "ols-cluster": (199, LINEAR),
    "logit-cluster": (19, ["equalities"]),
}
TESTS = {"f": "F", "lr": "LR", "lm": "LM, KT", "kt": "LM, KT", "wald": "Wald", "c_alpha": "C(α)"}
# The study of `small_sample` compares these two tests.
DEFAULT, SMALL_SAMPLE = "default", "small_sample"
# The first of these that a result has is its usual test.
LABELS = tuple(dict.fromkeys([*TESTS.values(), DEFAULT, SMALL_SAMPLE]))


def rows_of(model, setting):
    return DESIGNS[model].large if setting == "large" else ALL_DESIGNS[model].small


def outcomes(result, kind):
    """(column, test, outcome) for each test that is at its least favourable point."""
    yield from ((kind, TESTS[key], result[key]) for key in result)
    if result.one_sided is not None:
        yield from ((f"{kind}, one-sided", TESTS[key], result.one_sided[key]) for key in result.one_sided)
    if kind == "range":  # One inequality binds, and the other is far off.
        yield "all strict", "Wald", result.all_strict


def small_sample_outcomes(result, kind):
    """As `outcomes`, for the default test and the small-sample one."""
    families = {kind: result, f"{kind}, one-sided": result.one_sided}
    if kind == "range":
        families["all strict"] = result.all_strict
    for column, family in families.items():
        if family is not None:
            yield column, DEFAULT, family
            if family.small_sample is not None:
                yield column, SMALL_SAMPLE, family.small_sample


def hypotheses_of(design, setting, kinds):
    texts = {kind: design.hypothesis(kind) for kind in kinds}
    if setting != "small_sample":
        return texts
    return texts | {"single": f"{design.names[0]} = 0.5", "power": f"{design.names[0]} = 0.5 + {design.miss}"}


def replicate(model, setting, seed, replications, kinds=None, alpha=ALPHA):
    """Counts, under the keys "column|test|ran" and "column|test|rejected"."""
    design, n, counts = ALL_DESIGNS[model], rows_of(model, setting), Counter()
    draws, every_kind = BOOTSTRAPPED[model] if setting == "bootstrap" else (None, design.kinds)
    hypotheses = hypotheses_of(design, setting, kinds or every_kind)
    outcomes_of = small_sample_outcomes if setting == "small_sample" else outcomes
    with warnings.catch_warnings(action="ignore", category=ht.HyptestWarning):
        for replication in replications:
            rng = np.random.default_rng([seed, zlib.crc32(model.encode()), n, replication])
            try:
                fit = design.fit(rng, n)
            except ht.HyptestError:
                continue
            for kind, hypothesis in hypotheses.items():
                try:
                    result = ht.test(fit, hypothesis, alpha=alpha, bootstrap=draws, seed=replication)
                except ht.HyptestError:
                    continue
                for column, test, outcome in outcomes_of(result, kind):
                    counts[f"{column}|{test}|ran"] += not np.isnan(outcome.pvalue)
                    counts[f"{column}|{test}|rejected"] += bool(outcome.reject)
                if kind == "single":
                    counts[f"doubt|{DEFAULT}|ran"] += 1
                    counts[f"doubt|{DEFAULT}|rejected"] += record_of(result).doubt is not None
    return counts


def blocks(total):
    starts = range(0, total, REPLICATIONS_PER_TASK)
    return [range(total)[start : start + REPLICATIONS_PER_TASK] for start in starts]


def run(cases, seed, workers):
    """`cases` maps (model, setting) to its replications, each of which has its own seed."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    pool = ProcessPoolExecutor(workers, mp_context=get_context("spawn"))
    try:
        futures = {
            case: [pool.submit(replicate, *case, seed, block) for block in blocks(total)]
            for case, total in cases.items()
        }
        for case, total in tqdm(cases.items(), disable=None):
            counts = Counter()
            for future in futures[case]:
                counts.update(future.result())
            yield tidy(*case, counts, total, seed)
    finally:
        pool.shutdown(cancel_futures=True)


def tidy(model, setting, counts, total, seed):
    """A row for each hypothesis and test."""
    rows = []
    for column in sorted({key.partition("|")[0] for key in counts}):
        tests = [test for test in LABELS if counts.get(f"{column}|{test}|ran")]
        for test in tests:
            ran, rejected = (counts[f"{column}|{test}|{what}"] for what in ("ran", "rejected"))
            rows.append(
                {
                    "setting": setting,
                    "design": model,
                    "observations": rows_of(model, setting),
                    "hypothesis": column,
                    "test": test,
                    "is_usual": test == tests[0],
                    "percent_rejected": round(100 * rejected / ran, 1),
                    "rejected": rejected,
                    "replications": total,
                    "failed": total - ran,
                    "seed": seed,
                }
            )
    return pd.DataFrame(rows)


def misses(rows):
    """The rows whose size is over three standard errors from the level."""
    ran = rows.replications - rows.failed
    is_size = ~rows.hypothesis.isin(["power", "doubt"])
    return rows[is_size & (abs(rows.rejected / ran - ALPHA) > 3 * np.sqrt(ALPHA * (1 - ALPHA) / ran))]


def draw(rows):
    rows = rows.query("setting == 'small_sample' and hypothesis not in ('power', 'doubt')")
    designs = [design for design in DESCRIPTIONS if design in set(rows.design)]
    figure = Figure(figsize=(7.5, 7), layout="constrained")
    ax = figure.subplots()
    for test, label, colour, offset in [
        (DEFAULT, "Usual test", "#d55e00", -0.16),
        (SMALL_SAMPLE, "Small-sample test", "#0072b2", 0.16),
    ]:
        own = rows[rows.test == test]
        heights = own.design.map(designs.index) + offset
        ax.scatter(own.percent_rejected, heights, s=16, color=colour, alpha=0.7, linewidths=0, label=label)
    ax.axvline(100 * ALPHA, color="black", linewidth=0.8)
    ax.set_yticks(range(len(designs)), [DESCRIPTIONS[design] for design in designs])
    ax.set_xlim(left=0)
    ax.invert_yaxis()
    ax.set_xlabel(f"Per cent of true hypotheses rejected at the {ALPHA:.0%} level")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper right")
    figure.savefig(DOCS / "accuracy" / "tests.png", dpi=100)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--models", nargs="+", choices=ALL_DESIGNS, default=list(ALL_DESIGNS), metavar="MODEL"
    )
    parser.add_argument("--settings", nargs="+", choices=REPLICATIONS, default=list(REPLICATIONS))
    parser.add_argument("--replications", type=int, help="in place of each setting's own number")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--trial", action="store_true", help="print the rates, and write no file")
    return parser.parse_args()


def is_studied(model, setting):
    if setting == "small_sample":
        return ALL_DESIGNS[model].miss is not None
    return model in (BOOTSTRAPPED if setting == "bootstrap" else DESIGNS)


def main():
    options, cases = arguments(), {}
    for setting, model in product(options.settings, options.models):
        if is_studied(model, setting):
            total = options.replications or REPLICATIONS[setting]
            cases[model, setting] = max(1, total // 2) if ALL_DESIGNS[model].slow else total
    for rows in run(cases, options.seed, options.workers):
        if options.trial:
            print(rows.to_string(index=False))
        else:
            save("tests", rows, ["setting", "design"])
    if not options.trial:
        draw(saved("tests"))
        missed = misses(saved("tests").query("setting == 'large' and is_usual"))
        print(f"Usual tests that miss their level in large samples:\n{missed.to_string(index=False)}")


if __name__ == "__main__":
    main()
