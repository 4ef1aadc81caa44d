"""Real fits for the tests of tables and reports, and a way to read a table's cells."""

import re
from functools import cache
from html.parser import HTMLParser

from support import DEMAND, load

import hyptest as ht

SIGNS = "b_price <= 0, b_income >= 0, b_newcar <= 0, b_usedcar >= 0"


@cache
def demand(**options):
    return ht.ols(DEMAND, load("gasoline"), **options)


@cache
def signs():
    return ht.test(demand(), SIGNS)


class _Cells(HTMLParser):
    def __init__(self):
        super().__init__()
        self.rows, self.inside = [], False

    def handle_starttag(self, tag, attrs):
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self.inside = True

    def handle_endtag(self, tag):
        self.inside &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.inside:
            self.rows[-1][-1] += data


def rows(table):
    """The text of each cell of the HTML, by row. A row of standard errors has no heading."""
    parser = _Cells()
    parser.feed(table.to_html())
    return [[" ".join(cell.split()) for cell in row] for row in parser.rows]


def row(table, heading):
    return next(cells[1:] for cells in rows(table) if cells[0] == heading)


def prose(printable):
    """What it prints, without the line breaks."""
    return re.sub(r"\s+", " ", str(printable))
