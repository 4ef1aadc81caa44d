"""Writes each block of a document to a Word file, and returns the file's bytes."""

import io
import zipfile

from docx.shared import Pt

from hyptest.render.blocks import Block, Bullets, Callout, Emphasis, Facts, Figure, Grid, Heading, Paragraph
from hyptest.render.figures import to_image
from hyptest.render.linebreaks import max_width
from hyptest.render.plain import plain_text
from hyptest.render.templating import Document
from hyptest.render.word.tables import add_table
from hyptest.render.word.writer import LINE, TEXT_SIZE, Writer

_WIDEST_FACT_LABEL = 12.0
"""In a list of facts, a label wider than this many ems runs on into its value."""
_TALLEST_FIGURE = 560
"""The greatest height of a figure in points, which leaves room for a heading and a caption."""
_LONGEST_PROPERTY = 255
"""python-docx refuses a document property, such as the title, of more characters."""


def to_word(document: Document) -> bytes:
    """Return the document as the contents of a .docx file."""
    writer = Writer(document.digits)
    if document.title:
        writer.paragraph(document.title, "Title")
        writer.file.core_properties.title = plain_text(document.title)[:_LONGEST_PROPERTY]
    for block in document.blocks:
        _add(writer, block)
    saved = io.BytesIO()
    writer.file.save(saved)
    return _undated(saved)


def _add(writer: Writer, block: Block) -> None:
    """Append one block to the file."""
    match block:
        case Heading():
            writer.paragraph(block.content, f"Heading {block.level}")
        case Paragraph():
            writer.paragraph(block.content)
        case Callout():
            writer.paragraph(block.content, "Quote")
        case Bullets():
            for item in block.items:
                writer.paragraph(item, "List Bullet")
        case Facts():
            _add_facts(writer, block)
        case Grid():
            add_table(writer, block)
        case Figure():
            _add_figure(writer, block)


def _add_facts(writer: Writer, facts: Facts) -> None:
    """Append a list of labels and values, with the values lined up at a tab stop."""
    widest = max_width(label for label, _ in facts.pairs)
    indent = TEXT_SIZE * (min(widest, _WIDEST_FACT_LABEL) + 1)
    for place, (label, value) in enumerate(facts.pairs, 1):
        paragraph = writer.paragraph(Emphasis(label), "Fact")
        paragraph.add_run().add_tab()
        writer.write(paragraph, value)
        look = paragraph.paragraph_format
        look.left_indent, look.first_line_indent = Pt(indent), Pt(-indent)
        look.tab_stops.add_tab_stop(Pt(indent))
        if place == len(facts.pairs):
            look.space_after = Pt(TEXT_SIZE)
        else:
            look.keep_with_next = True


def _add_figure(writer: Writer, figure: Figure) -> None:
    """Append a figure as a picture, shrunk if need be to fit the page, with its caption."""
    paragraph = writer.paragraph("", "Figure")
    picture = paragraph.add_run().add_picture(io.BytesIO(to_image(figure, "png")))
    scale = min(1.0, Pt(LINE) / picture.width, Pt(_TALLEST_FIGURE) / picture.height)
    picture.width, picture.height = Pt(scale * picture.width.pt), Pt(scale * picture.height.pt)
    if figure.caption:
        paragraph.paragraph_format.keep_with_next = True
        writer.caption("Figure", figure.caption)


def _undated(archive: io.BytesIO) -> bytes:
    """Return the zip archive without the time stamps that would make its bytes differ from run to run."""
    undated = io.BytesIO()
    with zipfile.ZipFile(archive) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
