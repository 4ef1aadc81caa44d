"""The page, the styles, and paragraphs in them. Lengths are in points."""

from typing import Any

import docx
from docx.document import Document as WordFile
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt
from docx.text.paragraph import Paragraph as WordParagraph

from hyptest.render.blocks import Text
from hyptest.render.word.runs import runs_of

LINE = 468.0
"""US letter paper, less an inch on each side."""
TEXT_SIZE, TABLE_SIZE = 11.0, 10.0
_MARGIN = 72
_FONT = "Times New Roman"
# The size, whether it is bold, and the space before and after.
_STYLES = {
    "Normal": (TEXT_SIZE, False, 0, 6),
    "Title": (17, False, 0, 14),
    "Heading 1": (13, True, 16, 6),
    "Heading 2": (TEXT_SIZE, True, 12, 4),
    "Caption": (TEXT_SIZE, False, 10, 5),
    "Quote": (TEXT_SIZE, False, 6, 8),
    "List Bullet": (TEXT_SIZE, False, 0, 3),
    "Fact": (TEXT_SIZE, False, 0, 2),
    "Figure": (TEXT_SIZE, False, 10, 0),
    "Table Text": (TABLE_SIZE, False, 1, 1),
    "Table Note": (9, False, 3, 0),
}
_CURRENT_WORD = "15"
"""Under the template's older mode, Word opens the file in compatibility mode."""


def element(tag: str, **attributes: object) -> Any:
    """For what python-docx has no property for."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})


def new_file() -> WordFile:
    file = docx.Document()
    section = file.sections[0]
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Pt(_MARGIN)
    file.core_properties.author = file.core_properties.comments = ""
    for mode in file.settings.element.xpath("//w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), _CURRENT_WORD)
    for name, (size, bold, before, after) in _STYLES.items():
        if name not in file.styles:
            file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = file.styles["Normal"]
        style = file.styles[name]
        # The template's colours, fonts and borders.
        for look in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
            look.getparent().remove(look)
        style.font.name, style.font.size, style.font.bold = _FONT, Pt(size), bold or None
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
        spacing.widow_control = True
    for name in ("Title", "Caption", "Figure"):
        file.styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    quote = file.styles["Quote"].paragraph_format
    quote.left_indent = quote.right_indent = Pt(2 * TEXT_SIZE)
    return file


class Writer:
    """Adds text to one file, and numbers its captions."""

    def __init__(self, digits: int | None) -> None:
        self.file, self.digits = new_file(), digits
        self.counts = {"Table": 0, "Figure": 0}

    def paragraph(self, text: Text, style: str = "Normal") -> WordParagraph:
        paragraph = self.file.add_paragraph(style=style)
        self.write(paragraph, text)
        return paragraph

    def write(self, paragraph: WordParagraph, text: Text) -> None:
        for run in runs_of(text, self.digits):
            font = paragraph.add_run(run.text).font
            if run.bold:
                font.bold = True
            if run.italic:
                font.italic = True
            if run.script:
                setattr(font, f"{run.script}script", True)

    def table_style(self, size: float) -> str:
        """The id of the style for cells in this size. Sizing the runs would leave empty cells taller."""
        styles, name = self.file.styles, "Table Text" if size == TABLE_SIZE else f"Table Text {size:g}"
        if name not in styles:
            smaller = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            smaller.base_style, smaller.font.size = styles["Table Text"], Pt(size)
        return str(styles[name].style_id)

    def caption(self, kind: str, text: Text) -> WordParagraph:
        """The number is a field, so Word can refer to it, and renumbers it in the user's paper."""
        self.counts[kind] += 1
        paragraph = self.paragraph("", "Caption")
        paragraph.add_run(f"{kind} ").bold = True
        instruction = element("instrText")
        instruction.text = rf"SEQ {kind} \* ARABIC"
        begin, middle, end = (element("fldChar", fldCharType=at) for at in ("begin", "separate", "end"))
        number = element("t")
        number.text = str(self.counts[kind])
        for part in (begin, instruction, middle, number, end):
            run = paragraph.add_run()
            run.bold = True
            run.element.append(part)
        if text:
            paragraph.add_run(". ").bold = True
            self.write(paragraph, text)
        return paragraph
