"""Put a benchmark's results into the manual: all of them in a CSV file, and a summary on the page."""

from pathlib import Path

import pandas as pd

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGE = DOCS / "accuracy.md"


def saved(name):
    return pd.read_csv(DOCS / "accuracy" / f"{name}.csv")


def save(name, rows, key):
    """Write the rows. They replace the saved rows that agree with them in the `key` columns."""
    path, frame = DOCS / "accuracy" / f"{name}.csv", pd.DataFrame(rows)
    if path.exists():
        old = saved(name)
        is_replaced = old.set_index(key).index.isin(frame.set_index(key).index)
        frame = pd.concat([old[~is_replaced], frame])
    frame.sort_values(key, kind="stable").convert_dtypes().to_csv(path, index=False, lineterminator="\n")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_between_markers(page, text, name="results"):
    start, end = f"<!-- {name} start -->", f"<!-- {name} end -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    _, found, after = rest.partition(end)
    if not found:
        raise SystemExit(f"{page} needs the lines {start} and {end}.")
    page.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", encoding="utf-8")
