"""Rejection rates under the null, for every model, test and kind of hypothesis.

python benchmarks/calibration.py                                   # everything; writes the manual's pages
python benchmarks/calibration.py --models ols iv --replications 200 --trial
"""

import argparse
import json
import os
import warnings
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import calibration_summary
import numpy as np
from designs import ALL_DESIGNS, DESIGNS, HYPOTHESES
from pages import DOCS, table, write_between_markers
from tqdm import tqdm

import hyptest as ht
from hyptest.api.printable import record_of

ALPHA = 0.05
# The small-sample test is judged within a narrow band, so it gets the most. Slow designs get half.
REPLICATIONS = {"large": 600, "small": 600, "bootstrap": 600, "small_sample": 1000}
REPLICATIONS_PER_TASK = 25
RESULTS = Path(__file__).with_name("calibration.json")
LINEAR = [kind for kind in HYPOTHESES if not kind.startswith("nonlinear")]
# The number of draws, and the hypotheses. With 19 draws the level is still exactly 5%.
BOOTSTRAPPED = {
    "ols-hc1": (199, LINEAR),
    "ols-hac": (199, LINEAR),
    "ols-cluster": (199, LINEAR),
    "logit-cluster": (19, ["equalities"]),
}
TESTS = {"f": "F", "lr": "LR", "lm": "LM, KT", "kt": "LM, KT", "wald": "Wald", "c_alpha": "C(α)"}
COLUMNS = {
    "equalities": "Eq",
    "inequalities": "Ineq",
    "mixture": "Mix",
    "dependent": "Dep",
    "range": "Range",
    "nonlinear equality": "NL eq",
    "nonlinear inequality": "NL ineq",
    "inequalities, one-sided": "Ineq +",
    "mixture, one-sided": "Mix +",
    "dependent, one-sided": "Dep +",
    "nonlinear inequality, one-sided": "NL +",
    "all strict": "Strict",
}
TITLES = {
    "large": "Large samples",
    "small": "Small samples",
    "bootstrap": "Small samples, bootstrapped",
    "small_sample": "The small-sample test",
}
# The study of `small_sample` compares these two tests, and adds these columns, which all test a alone.
DEFAULT, SMALL_SAMPLE = "default", "small_sample"
SINGLE = {"single": "One", "power": "Power", "doubt": "Doubted"}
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
            yield case, {"replications": total, "seed": seed, "counts": dict(sorted(counts.items()))}
    finally:
        pool.shutdown(cancel_futures=True)


def rates(counts, column):
    """(rejection rate, replications) for each test of a column, the default first."""
    ran = {test: counts.get(f"{column}|{test}|ran") for test in LABELS}
    return {test: (counts[f"{column}|{test}|rejected"] / n, n) for test, n in ran.items() if n}


def standard_error(replications):
    return np.sqrt(ALPHA * (1 - ALPHA) / replications)


def misses(rate, replications):
    return abs(rate - ALPHA) > 3 * standard_error(replications)


def cell(column, rate, replications):
    if column in ("power", "doubt"):
        return f"{100 * rate:.0f}"
    return f"**{100 * rate:.1f}**" if misses(rate, replications) else f"{100 * rate:.1f}"


def columns_of(setting):
    return COLUMNS | SINGLE if setting == "small_sample" else COLUMNS


def model_rows(model, setting, record):
    by_column = {column: rates(record["counts"], column) for column in columns_of(setting)}
    lead = [model, f"{rows_of(model, setting):,}"]
    for test in LABELS:
        if ran := [found[test][1] for found in by_column.values() if test in found]:
            cells = [cell(key, *found[test]) if test in found else "" for key, found in by_column.items()]
            yield [*lead, test, *cells, record["replications"] - min(ran) or ""]
            lead = ["", ""]


def verdict(records):
    defaults = [
        (model, column, *next(iter(found.items())))
        for model, record in records.items()
        for column in COLUMNS
        if (found := rates(record["counts"], column))
    ]
    missed = [
        f"- {model}, {column}: {test} rejects in {rate:.1%}, {(rate - ALPHA) / standard_error(n):+.1f} s.e."
        for model, column, test, (rate, n) in defaults
        if misses(rate, n)
    ]
    summary = (
        f"In large samples, {len(defaults) - len(missed)} of the {len(defaults)} default tests are within "
        f"three standard errors of 5%. By chance alone, about {0.003 * len(defaults):.1f} would miss."
    )
    return "\n".join([summary, "", *missed]).strip()


def report(results):
    parts = [verdict(results["large"])]
    for setting, title in TITLES.items():
        records = {
            model: results[setting][model] for model in ALL_DESIGNS if model in results.get(setting, ())
        }
        if not records:
            continue
        sizes = {}
        for model, record in records.items():
            sizes.setdefault(record["replications"], []).append(model)
        errors = "; ".join(
            f"{n:,} replications{' for ' + ', '.join(models) if position else ''}, "
            f"standard error {100 * standard_error(n):.2f}"
            for position, (n, models) in enumerate(sizes.items())
        )
        rows = [row for model, record in records.items() for row in model_rows(model, setting, record)]
        header = ["Model", "n", "Test", *columns_of(setting).values(), "Failed"]
        parts += [f"## {title}", f"Per cent rejected; {errors}.", table(header, rows)]
    return "\n\n".join(parts)


def publish(results):
    write_between_markers(DOCS / "calibration-grid.md", report(results))
    sizes, powers = {}, {}
    for design in calibration_summary.DESCRIPTIONS:
        if record := results["small_sample"].get(design):
            found = [rates(record["counts"], column) for column in (*COLUMNS, "single")]
            tests = (DEFAULT, SMALL_SAMPLE)
            sizes[design] = {test: [each[test][0] for each in found if test in each] for test in tests}
            powers[design] = {test: rate for test, (rate, _) in rates(record["counts"], "power").items()}
    calibration_summary.draw(sizes)
    write_between_markers(DOCS / "calibration.md", calibration_summary.size_and_power(sizes, powers))


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--models", nargs="+", choices=ALL_DESIGNS, default=list(ALL_DESIGNS), metavar="MODEL"
    )
    parser.add_argument("--settings", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--replications", type=int, help="in place of each setting's own number")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--resume", action="store_true", help=f"skip what {RESULTS.name} already has")
    parser.add_argument("--trial", action="store_true", help="print the tables, and write no file")
    return parser.parse_args()


def is_studied(model, setting):
    if setting == "small_sample":
        return ALL_DESIGNS[model].miss is not None
    return model in (BOOTSTRAPPED if setting == "bootstrap" else DESIGNS)


def cases_due(options, results):
    cases = {}
    for setting, model in product(options.settings, options.models):
        total = options.replications or REPLICATIONS[setting]
        if ALL_DESIGNS[model].slow:
            total = max(1, total // 2)
        saved = results[setting].get(model, {})
        is_done = options.resume and (saved.get("replications"), saved.get("seed")) == (total, options.seed)
        if not is_done and is_studied(model, setting):
            cases[model, setting] = total
    return cases


def main():
    options = arguments()
    results = {setting: {} for setting in TITLES}
    if RESULTS.exists() and not options.trial:
        results |= json.loads(RESULTS.read_text())
    for (model, setting), record in run(cases_due(options, results), options.seed, options.workers):
        results[setting][model] = record
        if not options.trial:
            RESULTS.write_text(json.dumps(results) + "\n")
    if options.trial:
        print(report(results))
    else:
        publish(results)
        print(verdict(results["large"]))


if __name__ == "__main__":
    main()
