"""Run the code in the manual. `python tests/manual.py [page ...]` writes today's output into the pages.

A page's `python` blocks run in order, as one script, in a folder that has `examples/data`. What a block
prints stands in the `text` block straight after it.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def with_todays_output(text, name="page"):
    """Return a page with what each of its blocks prints now."""
    namespace = {}

    def run(block):
        # Blank lines put the code where the page has it, so that a traceback finds it.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(code, name, "exec"), namespace)
        printed = re.sub(r" +$", "", output.getvalue().replace("\N{NO-BREAK SPACE}", " "), flags=re.MULTILINE)
        return f"```python\n{block[1]}```\n" + (f"\n```text\n{printed.rstrip()}\n```\n" if printed else "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples" / "data", "examples/data")
        try:
            return BLOCK.sub(run, text)
        finally:
            plt.close("all")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        page.write_text(with_todays_output(page.read_text(encoding="utf-8"), str(page)), encoding="utf-8")
