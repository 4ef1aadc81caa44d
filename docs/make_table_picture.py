"""Make docs/table.png, the README's picture of a table. Needs pdflatex and pdftoppm.

python docs/make_table_picture.py
"""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from PIL import Image, ImageOps  # Pillow comes with matplotlib.

import hyptest as ht

DOCS = Path(__file__).resolve().parent
DEMAND = "log(gas / population) ~ log(price) + log(income) + log(newcar) + log(usedcar)"
SIGNS = "b_price <= 0, b_income >= 0, b_newcar <= 0, b_usedcar >= 0"
LABELS = {
    "log(gas / population)": "Log gasoline use per head",
    "log(price)": "Gasoline price",
    "log(income)": "Income",
    "log(newcar)": "New car price",
    "log(usedcar)": "Used car price",
}

data = pd.read_csv(DOCS.parent / "examples" / "data" / "gasoline.csv")
ols, ar1 = ht.ols(DEMAND, data), ht.gls(DEMAND, data, errors="ar1")
table = ht.coefficient_table(
    {
        "OLS": ols,
        "Restricted OLS": ht.test(ols, SIGNS),
        "AR(1)": ar1,
        "Restricted AR(1)": ht.test(ar1, SIGNS),
    },
    labels=LABELS,
    drop=["Intercept", "sigma2"],
    caption="Elasticities of the demand for gasoline in the United States, 1960–1995",
)

with tempfile.TemporaryDirectory() as folder:
    table.save(Path(folder, "table.tex"), standalone=True)
    for command in (
        ["pdflatex", "-interaction=nonstopmode", r"\AtBeginDocument{\pagestyle{empty}}\input{table.tex}"],
        ["pdftoppm", "-r", "220", "-gray", "-png", "-singlefile", "table.pdf", "page"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    page = Image.open(Path(folder, "page.png")).convert("L")

cropped = ImageOps.expand(page.crop(ImageOps.invert(page).getbbox()), border=40, fill=255)
# Sixteen greys keep the edges of the type smooth and the file small.
cropped.point(lambda grey: 17 * round(grey / 17)).quantize(16).save(DOCS / "table.png", optimize=True)
