"""Time hyptest beside its peers, and say which targets are met.

python benchmarks/speed.py            # writes docs/performance.md; needs R with mvtnorm, and 8 GB
python benchmarks/speed.py --trial    # small sizes; prints only

Add --release FOLDER, a checkout of version 0.1.0, for the rows that compare with it.
"""

import argparse
import compileall
import os
import platform
import shutil
import statistics
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import refits
import workloads
from pages import DOCS, table, write_between_markers

# Each row goes on with a target and whether it is met. Those are printed, but are not for the manual.
HEADER = ["Work", "hyptest", "Peer", "Speed-up"]
KUDO_TARGETS = {10: 100, 12: 150, 14: 250}
PACKAGES = [
    "hyptest",
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
    "statsmodels",
    "pyfixest",
    "within-py",
    "wildboottest",
]


def fresh(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def ratio(peer, ours):
    return f"{peer / ours:,.{0 if peer > 20 * ours else 1}f}×"


def met(condition):
    return "yes" if condition else "**no**"


def exact_weights(sizes):
    for size in sizes:
        seconds, error, _ = fresh(workloads.exact_weights, size, 7)
        kudo, *weights = map(
            float, output_of("Rscript", Path(__file__).with_name("kudo.R"), str(size)).split()
        )
        kudo_error = np.abs(weights - workloads.simple_order_weights(size)).max()
        yield [
            f"Exact weights, {size} inequalities",
            f"{duration(seconds)}, error {error:.0e}",
            f"Kudo's sum: {duration(kudo)}, error {kudo_error:.0e}",
            ratio(kudo, seconds),
            f"{KUDO_TARGETS[size]}×, error under 1e-9",
            met(kudo / seconds >= KUDO_TARGETS[size] and error < 1e-9),
        ]


def many_weights(size):
    seconds, error, peak = fresh(workloads.exact_weights, size, 1)
    ours = f"{duration(seconds)}, {peak / 1e9:.2f} GB, error {error:.0e}"
    is_met = seconds < 60 and peak < 2e9 and error < 1e-9
    yield [f"Exact weights, {size} inequalities", ours, "", "", "under 60 s and 2 GB", met(is_met)]

    seconds, std_error, error = fresh(workloads.simulated_weights, 40, 3)
    ours = f"{duration(seconds)}, s.e. {std_error:.2e}, error {error:.1e}"
    is_met = seconds <= 3 and std_error < 2e-3
    yield ["Simulated weights, 40 inequalities", ours, "", "", "3 s, s.e. under 2e-3", met(is_met)]


def beside_peers(rows, repeats, speed_up):
    """Yields the table's rows, and returns our time and extra memory."""
    work = f"Fit and test, {rows:,} rows"
    seconds, memory = fresh(workloads.fit_and_test, workloads.with_hyptest, rows, repeats)
    peer = fresh(workloads.fit_and_test, workloads.with_statsmodels, rows, repeats)[0]
    compared = [f"statsmodels: {duration(peer)}", ratio(peer, seconds)]
    target = f"{speed_up}×" if speed_up > 1 else "faster"
    yield [work, duration(seconds), *compared, target, met(peer > speed_up * seconds)]
    peer = fresh(workloads.fit_and_test, workloads.with_pyfixest, rows, repeats)[0]
    yield ["", "", f"pyfixest: {duration(peer)}", ratio(peer, seconds), "", ""]
    return seconds, memory


def regressions(rows):
    yield from beside_peers(1000, 51, speed_up=1)
    seconds, memory = yield from beside_peers(rows, 3, speed_up=4)
    longer, more_memory = fresh(workloads.fit_and_test, workloads.with_hyptest, 10 * rows, 3)
    ours = f"{duration(longer)}, {longer / seconds:.1f} times as long"
    target = "linear: at most 12 times"
    yield [f"Fit and test, {10 * rows:,} rows", ours, "", "", target, met(longer <= 12 * seconds)]
    for size, extra in ((rows, memory), (10 * rows, more_memory)):
        ours = f"{extra:.2f} design matrices"
        yield [f"Extra memory, {size:,} rows", ours, "", "", "at most 2.5", met(extra <= 2.5)]


def absorbed_effects(rows):
    ours, theirs = workloads.absorb_with_hyptest, workloads.absorb_with_pyfixest
    seconds, memory = fresh(workloads.absorb, ours, workloads.three_effects, rows, 3)
    peer = fresh(workloads.absorb, theirs, workloads.three_effects, rows, 3)[0]
    compared = [f"pyfixest's fit: {duration(peer)}", ratio(peer, seconds)]
    work = f"Three absorbed effects and clusters, {rows:,} rows"
    yield [work, duration(seconds), *compared, "1.5×", met(peer >= 1.5 * seconds)]

    more = fresh(workloads.absorb, ours, workloads.three_effects, 4 * rows, 1)[1]
    used = f"{memory:.0f} bytes a row; {more:.0f} with four times the rows"
    yield ["Their extra memory", used, "", "", "linear: at most 1.2 times", met(more <= 1.2 * memory)]

    seconds = fresh(workloads.absorb, ours, workloads.sparse_graph, rows, 1)[0]
    peer = fresh(workloads.absorb, theirs, workloads.sparse_graph, rows, 1)[0]
    compared = ["pyfixest: did not converge", ""]
    if peer:
        compared = [f"pyfixest's fit: {duration(peer)}", ratio(peer, seconds)]
    work = f"Sparse worker-firm graph, {rows:,} rows"
    yield [work, duration(seconds), *compared, "converges", met(seconds is not None)]


def bootstraps():
    for cov in ("classical", "HC1", "HC3"):
        seconds = fresh(workloads.bootstrap, cov, 11)
        work = f"999 bootstrap draws, 200 rows, {cov}"
        yield [work, duration(seconds), "", "", "under 100 ms", met(seconds < 0.1)]


def wild_cluster_bootstrap(rows):
    seconds = fresh(workloads.wild_cluster, workloads.wild_with_hyptest, rows, 3)
    peer = fresh(workloads.wild_cluster, workloads.wild_with_wildboottest, rows, 3)
    compared = [f"wildboottest: {duration(peer)}", ratio(peer, seconds)]
    work = f"9,999 wild cluster draws, {rows:,} rows, 50 clusters"
    yield [work, duration(seconds), *compared, "3×", met(peer >= 3 * seconds)]

    seconds = fresh(workloads.wild_cluster, workloads.fit_and_wild_with_hyptest, rows, 3)
    yield [
        "The same, with hyptest's fit from the formula",
        duration(seconds),
        "",
        ratio(peer, seconds),
        "",
        "",
    ]


def robust_intervals():
    for earlier, later, most in ((6, 3, 0.45), (16, 15, 3)):
        seconds, grid = fresh(workloads.robust_interval, earlier, later)
        work = f"`bounds`, relative magnitudes, {earlier} earlier and {later} later periods"
        compared = [f"A grid of the same tests: {duration(grid)}", ratio(grid, seconds)]
        yield [work, duration(seconds), *compared, f"under {most} s", met(seconds < most)]


def seconds_of(workload, *sizes, checkout=None):
    """Of a function of refits.py, in a fresh process and perhaps with another version of hyptest."""
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    command = [sys.executable, refits.__file__, workload.__name__, *map(str, sizes)]
    return float(subprocess.run(command, capture_output=True, check=True, env=environment).stdout)


def beside_release(work, workload, size, speed_up, release):
    seconds = seconds_of(workload, size)
    if release is None:
        return [work, duration(seconds), "", "", "", ""]
    peer = seconds_of(workload, size, checkout=release)
    compared = [f"hyptest 0.1.0: {duration(peer)}", ratio(peer, seconds)]
    return [work, duration(seconds), *compared, f"{speed_up}×", met(peer >= speed_up * seconds)]


def searches(draws, rows, means, release):
    seconds, peer = seconds_of(refits.logit_bootstrap, draws), seconds_of(refits.bare_logit, 101)
    ours = f"{duration(seconds)}, as long as {seconds / peer:.1f} of the peer's fits"
    compared = [f"statsmodels' bare fit: {duration(peer)}", ""]
    yield ["A bootstrap draw, logit, 750 rows", ours, *compared, "under 3 fits", met(seconds < 3 * peer)]

    yield beside_release("A bootstrap draw, AR(1) errors, 36 rows", refits.ar1_bootstrap, draws, 5, release)

    seconds = seconds_of(refits.large_logit, rows)
    peer = seconds_of(refits.large_logit_in_statsmodels, rows)
    compared = [f"statsmodels' logit: {duration(peer)}", ratio(peer, seconds)]
    yield [f"Logit and test, {rows:,} rows", duration(seconds), *compared, "3×", met(peer >= 3 * seconds)]
    peer = seconds_of(refits.large_glm_in_statsmodels, rows)
    yield ["", "", f"statsmodels' glm: {duration(peer)}", ratio(peer, seconds), "", ""]

    yield beside_release(f"An order of {means} means", refits.order_of_means, means, 10, release)

    seconds = seconds_of(refits.kink)
    yield [f"`{refits.KINK}`", duration(seconds), "", "", "under 2 s", met(seconds < 2)]


def imports(repeats):
    # pip compiles the peer when it installs it, but not a checkout.
    compileall.compile_dir(Path(find_spec("hyptest").origin).parent, quiet=1)
    code = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"
    modules = ("hyptest", "statsmodels.formula.api")
    rounds = [
        [float(output_of(sys.executable, "-c", code.format(m))) for m in modules] for _ in range(repeats)
    ]
    ours, peer = map(statistics.median, zip(*rounds, strict=True))
    compared = [f"`{modules[1]}`: {duration(peer)}", ratio(peer, ours)]
    yield ["`import hyptest`", duration(ours), *compared, "faster", met(ours < peer)]


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "default")
    r = output_of(
        "Rscript",
        "-e",
        'cat("R ", format(getRversion()), ", mvtnorm ", format(packageVersion("mvtnorm")), sep="")',
    )
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}; BLAS threads: {threads}. Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in PACKAGES)}, {r}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trial", action="store_true", help="use small sizes, and write no file")
    parser.add_argument("--release", type=Path, help="the folder that holds version 0.1.0's hyptest/")
    arguments = parser.parse_args()
    trial, release = arguments.trial, arguments.release
    if release and not (release / "hyptest").is_dir():
        raise SystemExit(f"{release} has no folder hyptest/. Give --release a checkout of version 0.1.0.")
    if not shutil.which("Rscript"):
        raise SystemExit("The baseline for the weights needs Rscript and the R package mvtnorm.")
    rows = []
    for part in (
        exact_weights([10] if trial else KUDO_TARGETS),
        many_weights(15 if trial else 20),
        regressions(100_000 if trial else 1_000_000),
        absorbed_effects(100_000 if trial else 1_000_000),
        bootstraps(),
        wild_cluster_bootstrap(100_000 if trial else 1_000_000),
        searches(*((39, 100_000, 60) if trial else (199, 1_000_000, 300)), release),
        robust_intervals(),
        imports(1 if trial else 7),
    ):
        for row in part:
            print(" | ".join(row), flush=True)
            rows.append(row)
    print(hardware := machine())
    if not trial:
        figures = table(HEADER, [row[: len(HEADER)] for row in rows])
        write_between_markers(DOCS / "performance.md", f"{figures}\n\n{hardware}")


if __name__ == "__main__":
    main()
