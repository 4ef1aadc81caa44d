"""Make docs/table.png and docs/studies/*.png, the pictures of tables. Needs pdflatex and pdftoppm.

python docs/make_table_picture.py
"""

import contextlib
import re
import runpy
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps  # Pillow comes with matplotlib.

import hyptest as ht

DOCS = Path(__file__).resolve().parent
MARGIN = 40


def photograph(saved: ht.Table | ht.Report, picture: Path, resolution: int) -> None:
    """Its pages as pdflatex sets them, cropped, one above another."""
    with tempfile.TemporaryDirectory() as folder:
        saved.save(Path(folder, "table.tex"), standalone=True)
        for command in (
            ["pdflatex", "-interaction=nonstopmode", r"\AtBeginDocument{\pagestyle{empty}}\input{table.tex}"],
            ["pdftoppm", "-r", str(resolution), "-gray", "-png", "table.pdf", "page"],
        ):
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
        pages = [Image.open(path).convert("L") for path in sorted(Path(folder).glob("page*.png"))]
    parts = [ImageOps.expand(page.crop(ImageOps.invert(page).getbbox()), MARGIN, fill=255) for page in pages]
    sheet = Image.new("L", (max(part.width for part in parts), sum(part.height for part in parts)), 255)
    top = 0
    for part in parts:
        sheet.paste(part, ((sheet.width - part.width) // 2, top))
        top += part.height
    # Sixteen greys keep the edges of the type smooth and the file small.
    sheet.point(lambda grey: 17 * round(grey / 17)).quantize(16).save(picture, optimize=True)


readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    Path("examples").symlink_to(DOCS.parent / "examples")
    Path("readme.py").write_text(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], encoding="utf-8")
    photograph(runpy.run_path("readme.py")["table"], DOCS / "table.png", resolution=220)

for script in sorted((DOCS.parent / "examples" / "studies").glob("*.py")):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        study = runpy.run_path(str(script))
    photograph(study.get("paper") or study["table"], DOCS / "studies" / f"{script.stem}.png", resolution=150)
