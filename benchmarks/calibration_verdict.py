"""How often the verdict is wrong, with the choice of its test included.

python benchmarks/calibration_verdict.py          # runs the designs not yet saved; writes the manual's table
python benchmarks/calibration_verdict.py --models ols iv-weak --replications 200 --seed 1 --trial
"""

import argparse
import json
import time
import warnings
import zlib
from collections import Counter
from pathlib import Path

import calibration_summary
import numpy as np
from designs import ALL_DESIGNS, HYPOTHESES, VERDICT_DESIGNS
from pages import DOCS, table, write_between_markers

import hyptest as ht
from hyptest.api.printable import record_of

REPLICATIONS = 1000
RESULTS = Path(__file__).with_name("calibration_verdict.json")
DESIGNS = ALL_DESIGNS | VERDICT_DESIGNS
DESCRIPTIONS = calibration_summary.DESCRIPTIONS | {
    "estimates": "Estimates alone",
    "logit": "Logit, 100 rows",
    "iv-weak": "2SLS, first-stage F of 3",
    "iv-borderline": "2SLS, first-stage F of 12",
    "iv-weak-hac": "2SLS, weak instruments, HAC, autocorrelation 0.8",
}
STUDIED = [
    *(
        "ols",
        "estimates",
        "logit",
        "iv-weak",
        "iv-borderline",
        "ols-hc1",
        "ols-skewed",
        "ols-cluster",
        "ols-3-of-15",
    ),
    *("ols-hac", "iv-weak-hac", "iv-pairs", "margins-logit", "stack-3-of-50"),
]
# In "one binds" the other inequality is far off, which is the least favourable point for "supported".
KINDS = {
    "equalities": HYPOTHESES["equalities"],
    "inequalities": HYPOTHESES["inequalities"],
    "nonlinear": HYPOTHESES["nonlinear equality"],
    "one binds": HYPOTHESES["range"],
}
COLUMNS = {
    "equalities|rejected": "Equalities",
    "inequalities|rejected": "Inequalities, all bind",
    "nonlinear|rejected": "Nonlinear",
    "one binds|rejected": "One binds",
    "one binds|supported": 'One binds: "supported"',
}


def replicate(model, seed, replications, kinds=tuple(KINDS)):
    """Counts of "kind|ran", "kind|conclusion", and "kind|key" for the test chosen, or "kind|none"."""
    design, counts = DESIGNS[model], Counter()
    names = dict(zip("abcd", design.names, strict=True))
    with warnings.catch_warnings(action="ignore", category=ht.HyptestWarning):
        for replication in range(replications):
            rng = np.random.default_rng([seed, zlib.crc32(model.encode()), design.small, replication])
            try:
                fit = design.fit(rng, design.small)
            except ht.HyptestError:
                continue
            for kind in kinds:
                try:
                    verdict = record_of(ht.test(fit, KINDS[kind].format(**names), seed=replication)).verdict
                except ht.HyptestError:
                    continue
                chosen = verdict.key if verdict.test else "none"
                counts.update(f"{kind}|{each}" for each in ("ran", verdict.conclusion, chosen))
    return counts


def share(counts, key):
    """Per cent of the replications that ran, or a dash if none of them had a valid test."""
    kind = key.partition("|")[0]
    ran = counts[f"{kind}|ran"]
    return f"{100 * counts[key] / ran:.1f}" if ran > counts[f"{kind}|none"] else "-"


def report(results):
    rows = []
    for model, record in results.items():
        counts = Counter(record["counts"])
        further = sum(counts[f"{kind}|{key}"] for kind in KINDS for key in ("small_sample", "anderson_rubin"))
        none, ran = (sum(counts[f"{kind}|{key}"] for kind in KINDS) for key in ("none", "ran"))
        sizes = (share(counts, key) for key in COLUMNS)
        rows.append(
            [DESCRIPTIONS.get(model, model), *sizes, *(f"{100 * n / ran:.0f}" for n in (further, none))]
        )
    return table(["Design", *COLUMNS.values(), "Small-sample or Anderson-Rubin", "No valid test"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=DESIGNS, default=STUDIED, metavar="MODEL")
    parser.add_argument("--replications", type=int, default=REPLICATIONS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trial", action="store_true", help="print the table, and write no file")
    options = parser.parse_args()
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() and not options.trial else {}
    for model in (model for model in options.models if model not in results):
        start = time.process_time()
        counts = dict(sorted(replicate(model, options.seed, options.replications).items()))
        results[model] = {"replications": options.replications, "seed": options.seed, "counts": counts}
        print(f"{model}: {time.process_time() - start:.1f} s", flush=True)
        if not options.trial:
            RESULTS.write_text(json.dumps(results, indent=1) + "\n")
    print(text := report(results))
    if not options.trial:
        write_between_markers(DOCS / "calibration.md", text, "verdict")


if __name__ == "__main__":
    main()
