"""Each block in turn, and the file's bytes."""

import io
import zipfile

from docx.shared import Pt

from hyptest.render.blocks import Block, Bullets, Callout, Emphasis, Facts, Figure, Grid, Heading, Paragraph
from hyptest.render.figures import to_image
from hyptest.render.linebreaks import width
from hyptest.render.plain import plain_text
from hyptest.render.templating import Document
from hyptest.render.word.tables import add_table
from hyptest.render.word.writer import LINE, TEXT_SIZE, Writer

_WIDEST_FACT_LABEL = 12.0
"""Ems. A longer label runs on into its value."""
_TALLEST_FIGURE = 560
"""Points. It leaves room on the page for a heading and a caption."""
_LONGEST_PROPERTY = 255
"""Characters: python-docx refuses more."""


def to_word(document: Document) -> bytes:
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
    widest = max((width(label) for label, _ in facts.pairs), default=0.0)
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
    paragraph = writer.paragraph("", "Figure")
    picture = paragraph.add_run().add_picture(io.BytesIO(to_image(figure, "png")))
    scale = min(1.0, Pt(LINE) / picture.width, Pt(_TALLEST_FIGURE) / picture.height)
    picture.width, picture.height = Pt(scale * picture.width.pt), Pt(scale * picture.height.pt)
    if figure.caption:
        paragraph.paragraph_format.keep_with_next = True
        writer.caption("Figure", figure.caption)


def _undated(archive: io.BytesIO) -> bytes:
    """A zip file records when each member was written, so the bytes would differ from run to run."""
    undated = io.BytesIO()
    with zipfile.ZipFile(archive) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
