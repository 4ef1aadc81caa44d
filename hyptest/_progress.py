"""A progress bar for long runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 1.0
"""The bar appears only after a run has lasted this long."""


@contextmanager
def progress_bar(total: int, description: str) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each amount of work done, out of `total`.

    The bar shows only on a terminal or in a notebook, and only once the run has proved long.
    """
    in_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    if not in_terminal and "ipykernel" not in sys.modules:
        yield lambda done: None
        return

    from tqdm import tqdm

    with tqdm(total=total, desc=description, delay=QUIET_SECONDS, leave=False) as bar:
        yield bar.update
