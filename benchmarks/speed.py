"""Time hyptest beside its fastest peers, and say which targets are met.

python benchmarks/speed.py              # measures the manual's rows, and writes its table
python benchmarks/speed.py logit cr2    # measures these parts, and takes the other rows from speed.json
python benchmarks/speed.py --trial      # small sizes; prints only

It needs R with mvtnorm and fixest. The parts after `imports` run only by name, and are only printed.
"""

import argparse
import compileall
import json
import os
import platform
import statistics
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import refits
import workloads
from pages import DOCS, table, write_between_markers

HEADER = ["Work", "hyptest", "Compared with", "Speed-up"]
STORED = Path(__file__).with_suffix(".json")
PACKAGES = ["hyptest", "numpy", "scipy", "pandas", "statsmodels", "pyfixest", "within-py", "wildboottest"]


class Row(NamedTuple):
    work: str
    ours: str
    peer: str = ""
    speed_up: str = ""
    remark: str = ""
    """A target and whether it is met, or a further timing. It is printed, but is not for the manual."""
    is_published: bool = True


def fresh(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def ratio(peer, ours):
    return f"{peer / ours:,.{0 if peer > 20 * ours else 1}f}×"


def target(text, is_met):
    return f"target {text}: {'met' if is_met else 'MISSED'}"


def beside(work, seconds, peers, speed_up):
    """The row that compares our time with that of the fastest of the peers."""
    (name, peer), *slower = sorted(peers.items(), key=lambda each: each[1])
    remarks = [target(f"{speed_up}×", peer >= speed_up * seconds)]
    remarks += [f"{other}: {duration(time)}, {ratio(time, seconds)}" for other, time in slower]
    return Row(work, duration(seconds), f"{name}: {duration(peer)}", ratio(peer, seconds), "; ".join(remarks))


def least_squares(options):
    works = {"statsmodels": workloads.with_statsmodels, "pyfixest": workloads.with_pyfixest}
    for rows, repeats in ((1000, 51), (options.rows, 3)):
        seconds = fresh(workloads.fit_and_test, workloads.with_hyptest, rows, repeats)[0]
        peers = {name: fresh(workloads.fit_and_test, work, rows, repeats)[0] for name, work in works.items()}
        problem = (workloads.regression_data, rows, workloads.FORMULA, 5, repeats)
        peers["fixest"] = fresh(workloads.with_fixest, options.rscript, *problem)
        yield beside(f"Least squares and test, {rows:,} observations", seconds, peers, 1)


def absorbed(options):
    rows, design = options.rows, workloads.three_effects
    seconds = fresh(workloads.absorb, workloads.absorb_with_hyptest, design, rows, 5)[0]
    problem = (design, rows, workloads.ABSORBED, 5, 5, "gaussian", "firm")
    peers = {
        "pyfixest": fresh(workloads.absorb, workloads.absorb_with_pyfixest, design, rows, 3)[0],
        "fixest": fresh(workloads.with_fixest, options.rscript, *problem),
    }
    yield beside(f"Three absorbed effects, clusters and test, {rows:,} observations", seconds, peers, 1.3)


def logit(options):
    rows = options.rows
    peers = {
        "statsmodels": fresh(refits.large_logit_in_statsmodels, rows),
        "fixest": fresh(
            workloads.with_fixest, options.rscript, refits.choices, rows, refits.FORMULA, 3, 3, "logit"
        ),
    }
    yield beside(f"Logit and test, {rows:,} observations", fresh(refits.large_logit, rows), peers, 2)


def cr2(options):
    seconds, plain = fresh(workloads.cr2, options.rows, 5)
    remark = target(f"under 5 plain clustered fits (it takes {seconds / plain:.1f})", seconds < 5 * plain)
    work = f"Fit and print with CR2, {options.rows:,} observations"
    yield Row(work, duration(seconds), f"hyptest's plain clustered fit: {duration(plain)}", remark=remark)


def small_sample(options):
    rows = options.rows // 10
    for cov, repeats in (("CR2", 3), ("HAC", 1)):
        (seconds, result), remark = fresh(workloads.small_sample, cov, rows, repeats), ""
        if options.release:
            before, expected = fresh(workloads.small_sample, cov, rows, 1, options.release.resolve())
            np.testing.assert_allclose(result, expected, rtol=1e-9)
            remark = f"0.2.0: {duration(before)}, same result, {ratio(before, seconds)}; "
            remark += target("5×", before >= 5 * seconds)
        yield Row(f"`small_sample` with {cov}, {rows:,} observations", duration(seconds), remark=remark)


def printing(options):
    sizes = {"robust least squares": (1000, options.rows), "clustered logit": (1000, options.rows)}
    for model, each in (sizes | {"HAC": (200, options.rows // 10)}).items():
        for rows in each:
            seconds = fresh(workloads.printed, model, rows, 3)
            work = f"Fit, test and print, {model}, {rows:,} observations"
            yield Row(work, duration(seconds), is_published=model == "clustered logit")


def wild_cluster(options):
    seconds = fresh(workloads.wild_cluster, workloads.fit_and_wild_with_hyptest, options.rows, 3)
    peer = fresh(workloads.wild_cluster, workloads.wild_with_wildboottest, options.rows, 3)
    work = f"Fit and 9,999 wild cluster draws, {options.rows:,} observations"
    yield beside(work, seconds, {"wildboottest": peer}, 3)


def weights(options):
    size = 10 if options.trial else 12
    seconds, error, _ = fresh(workloads.exact_weights, size, 7)
    kudo, *found = map(
        float, output_of(options.rscript, Path(__file__).with_name("kudo.R"), str(size)).split()
    )
    kudo_error = np.abs(found - workloads.simple_order_weights(size)).max()
    yield Row(
        f"Exact chi-bar-square weights, {size} inequalities",
        f"{duration(seconds)}, error {error:.0e}",
        f"Kudo's sum: {duration(kudo)}, error {kudo_error:.0e}",
        ratio(kudo, seconds),
        target("150×, error under 1e-9", kudo >= 150 * seconds and error < 1e-9),
    )
    size = 15 if options.trial else 20
    seconds, error, peak = fresh(workloads.exact_weights, size, 1)
    ours = f"{duration(seconds)}, {peak / 1e9:.2f} GB, error {error:.0e}"
    remark = target("under 60 s and 2 GB", seconds < 60 and peak < 2e9 and error < 1e-9)
    yield Row(f"Exact chi-bar-square weights, {size} inequalities", ours, remark=remark)


def bounds(options):
    for earlier, later, most in ((6, 3, 0.45), (16, 15, 3))[: 1 if options.trial else 2]:
        seconds, grid = fresh(workloads.robust_interval, earlier, later)
        work = f"`bounds`, relative magnitudes, {earlier} earlier and {later} later periods"
        compared = [f"A grid of the same tests: {duration(grid)}", ratio(grid, seconds)]
        yield Row(work, duration(seconds), *compared, target(f"under {most} s", seconds < most))


def imports(options):
    # pip compiles the peer when it installs it, but not a checkout.
    compileall.compile_dir(Path(find_spec("hyptest").origin).parent, quiet=1)
    code = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"
    modules = ("hyptest", "statsmodels.formula.api")
    rounds = [
        [float(output_of(sys.executable, "-c", code.format(m))) for m in modules]
        for _ in range(1 if options.trial else 5)
    ]
    ours, peer = map(statistics.median, zip(*rounds, strict=True))
    yield beside("`import hyptest`", ours, {f"`{modules[1]}`": peer}, 1)


def scaling(options):
    rows, work = options.rows, workloads.with_hyptest
    (seconds, memory), (longer, more) = (fresh(workloads.fit_and_test, work, n, 3) for n in (rows, 10 * rows))
    remark = target("at most 12 times as long", longer <= 12 * seconds)
    yield Row("Least squares, ten times the observations", f"{longer / seconds:.1f} times", remark=remark)
    extra = max(memory, more)
    yield Row("Its extra memory", f"{extra:.2f} design matrices", remark=target("2.5", extra <= 2.5))

    work, design = workloads.absorb_with_hyptest, workloads.three_effects
    memory, more = (fresh(workloads.absorb, work, design, n, 1)[1] for n in (rows, 4 * rows))
    used = f"{memory:.0f} bytes an observation; {more:.0f} with four times as many"
    yield Row("Extra memory of absorbed effects", used, remark=target("1.2 times", more <= 1.2 * memory))
    seconds = fresh(workloads.absorb, work, workloads.sparse_graph, rows, 1)[0]
    yield Row(f"Sparse worker-firm graph, {rows:,} observations", duration(seconds))


def simulations(options):
    seconds, std_error, error = fresh(workloads.simulated_weights, 40, 3)
    ours = f"{duration(seconds)}, s.e. {std_error:.2e}, error {error:.1e}"
    remark = target("3 s, s.e. under 2e-3", seconds <= 3 and std_error < 2e-3)
    yield Row("Simulated weights, 40 inequalities", ours, remark=remark)
    for cov in ("classical", "HC1", "HC3"):
        seconds = fresh(workloads.bootstrap, cov, 11)
        work = f"999 bootstrap draws, 200 observations, {cov}"
        yield Row(work, duration(seconds), remark=target("under 100 ms", seconds < 0.1))


def searches(options):
    draws, means = (39, 60) if options.trial else (199, 300)
    seconds, peer = fresh(refits.logit_bootstrap, draws), fresh(refits.bare_logit, 101)
    compared, remark = f"statsmodels' bare fit: {duration(peer)}", target("3 fits", seconds < 3 * peer)
    yield Row("A bootstrap draw, logit, 750 observations", duration(seconds), compared, remark=remark)
    yield Row("A bootstrap draw, AR(1) errors, 36 observations", duration(fresh(refits.ar1_bootstrap, draws)))
    yield Row(f"An order of {means} means", duration(fresh(refits.order_of_means, means)))
    seconds = fresh(refits.kink)
    yield Row(f"`{refits.KINK}`", duration(seconds), remark=target("under 2 s", seconds < 2))


PUBLISHED = [
    least_squares,
    absorbed,
    logit,
    cr2,
    small_sample,
    printing,
    wild_cluster,
    weights,
    bounds,
    imports,
]
PARTS = {part.__name__: part for part in [*PUBLISHED, scaling, simulations, searches]}


def r_package(rscript, name):
    code = f'cat("{name}", format(packageVersion("{name}")))'
    try:
        return output_of(rscript, "-e", code)
    except (OSError, subprocess.CalledProcessError):
        raise SystemExit(f"{rscript} cannot load the R package {name}. Install it, or see --help.") from None


def machine(rscript):
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "default")
    r = ", ".join(r_package(rscript, name) for name in ("base", "mvtnorm", "fixest")).replace("base", "R")
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}; BLAS threads: {threads}. Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in PACKAGES)}, {r}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--trial", action="store_true", help="use small sizes, and write no file")
    parser.add_argument("--rscript", default="Rscript", help="the Rscript of an R with mvtnorm and fixest")
    parser.add_argument("--release", type=Path, help="a checkout of 0.2.0, to compare small_sample with")
    options = parser.parse_args()
    options.rows = 100_000 if options.trial else 1_000_000
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    if options.release and not (options.release / "hyptest").is_dir():
        parser.error(f"{options.release} has no folder hyptest/. Give --release a checkout of version 0.2.0.")
    print(hardware := machine(options.rscript))
    stored = json.loads(STORED.read_text(encoding="utf-8")) if STORED.exists() else {}
    for part in [PARTS[name] for name in options.parts] or PUBLISHED:
        rows = []
        for row in part(options):
            print(" | ".join(filter(None, row[:-1])), flush=True)
            rows += [row[: len(HEADER)]] if row.is_published else []
        if part in PUBLISHED and not options.trial:
            stored[part.__name__] = rows
            STORED.write_text(json.dumps(stored, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    if not options.trial and (rows := [row for part in PUBLISHED for row in stored.get(part.__name__, [])]):
        write_between_markers(DOCS / "accuracy.md", f"{table(HEADER, rows)}\n\n{hardware}", "speed")


if __name__ == "__main__":
    main()
