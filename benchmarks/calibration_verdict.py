"""How often the verdict is wrong, with the choice of its test included.

python benchmarks/calibration_verdict.py    # writes docs/accuracy/verdict.csv, and the table in the manual
python benchmarks/calibration_verdict.py --models ols iv-weak --replications 200 --seed 1 --trial
"""

import argparse
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd
from designs import ALL_DESIGNS, DESCRIPTIONS, HYPOTHESES, VERDICT_DESIGNS
from pages import PAGE, save, saved, table, write_between_markers

import hyptest as ht
from hyptest.api.printable import record_of

REPLICATIONS = 1000
DESIGNS = ALL_DESIGNS | VERDICT_DESIGNS
STUDIED = [
    *("ols", "estimates", "logit", "ols-hc1", "ols-skewed", "ols-cluster", "ols-3-of-15", "ols-hac"),
    *("iv-weak", "iv-borderline", "probit", "poisson", "sur", "sur-16", "3sls", "gls-ar1", "boxcox"),
    *("iv-pairs", "margins-logit", "stack-3-of-50", "iv-weak-hac"),
]
# To save time these have only the equalities and the range.
COSTLY = ("sur", "sur-16", "gls-ar1", "boxcox", "iv-weak-hac")
# In "one binds" the other inequality is far off, which is the least favourable point for "supported".
KINDS = {
    "equalities": HYPOTHESES["equalities"],
    "inequalities": HYPOTHESES["inequalities"],
    "nonlinear": HYPOTHESES["nonlinear equality"],
    "one binds": HYPOTHESES["range"],
}
COUNTED = ("ran", "rejected", "supported", "small_sample", "corrected_f", "anderson_rubin", "no_valid_test")


def replicate(model, seed, replications, kinds=tuple(KINDS)):
    """Counts of "kind|ran", "kind|conclusion", and "kind|test" for the test chosen or "no_valid_test"."""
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
                chosen = verdict.key if verdict.test else "no_valid_test"
                counts.update(f"{kind}|{each}" for each in ("ran", verdict.conclusion, chosen))
    return counts


def tidy(model, counts, total, seed):
    """A row of counts for each kind of hypothesis."""
    design = {"design": model, "observations": DESIGNS[model].small, "seed": seed, "replications": total}
    return pd.DataFrame(
        design | {"hypothesis": kind} | {what: counts[f"{kind}|{what}"] for what in COUNTED}
        for kind in KINDS
        if counts[f"{kind}|ran"]
    )


def summary(counts):
    """Per cent wrong. A hypothesis that never had a valid test is left out."""
    usual = saved("tests").query("test == 'default' and hypothesis == 'equalities'").set_index("design")
    counts = counts.query("ran > no_valid_test").set_index(["design", "hypothesis"])
    percent, rows = 100 * counts[["rejected", "supported"]].div(counts.ran, axis=0), []
    for model in (model for model in STUDIED if model in percent.index):
        own = percent.loc[model]
        figures = [usual.percent_rejected.get(model), own.rejected.get("equalities")]
        figures += [own.rejected.max(), own.supported.get("one binds")]
        rows.append([DESCRIPTIONS[model], *("" if each is None else f"{each:.1f}" for each in figures)])
    return table(["Design", "Usual test", "Verdict", "Highest", "Wrongly supported"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=DESIGNS, default=STUDIED, metavar="MODEL")
    parser.add_argument("--replications", type=int, default=REPLICATIONS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trial", action="store_true", help="print the counts, and write no file")
    options = parser.parse_args()
    for model in options.models:
        kinds = ("equalities", "one binds") if model in COSTLY else tuple(KINDS)
        counts = replicate(model, options.seed, options.replications, kinds)
        rows = tidy(model, counts, options.replications, options.seed)
        print(rows.to_string(index=False), flush=True)
        if not options.trial:
            save("verdict", rows, ["design"])
            write_between_markers(PAGE, summary(saved("verdict")), "verdict")


if __name__ == "__main__":
    main()
