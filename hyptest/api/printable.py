"""The base classes of everything that prints and saves, and the `Table` that every table function returns."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.results import TestResults
from hyptest.render.blocks import Block, Folded, Paragraph, Text
from hyptest.render.figures import FigureFiles
from hyptest.render.files import write_files
from hyptest.render.style import Style
from hyptest.render.terminal import to_terminal
from hyptest.reports.presentation import DetailsOfTest, Item, blocks_of
from hyptest.reports.tables.layout import TableLayout, UserText

if TYPE_CHECKING:
    from hyptest.render.templating import Document


Folder = str | PathLike[str] | None
Record = TypeVar("Record", bound=Item, covariant=True)


class Printable:
    """An object that prints, and that can be written as LaTeX, HTML, Markdown or Word.

    A subclass implements `_blocks`, and may override the attributes below.
    """

    _style = Style()
    _title: Text = ""
    _standalone = False
    _templates: Folder = None

    def _blocks(self, style: Style) -> Sequence[Block]:
        """Return the object's content, in a form that does not depend on the output format."""
        raise NotImplementedError

    def _folded(self) -> Sequence[Folded]:
        """Return any details that HTML adds after the content, folded away."""
        return ()

    def __str__(self) -> str:
        return to_terminal(self._blocks(self._style), self._title, self._style.digits)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.to_html(standalone=False)

    def to_latex(self, *, standalone: bool | None = None, templates: Folder = None) -> str:
        r"""Return this object as LaTeX. Figures are left out: use `save` to get them.

        Parameters
        ----------
        standalone : bool, optional
            True gives a whole document, which is a report's default. Otherwise it is a fragment for
            `\input`, which lists the packages that it needs in a comment.
        templates : str or path, optional
            A folder of Jinja2 files, which replace the built-in templates of the same names.

        Returns
        -------
        str
            The LaTeX source.

        Examples
        --------
        >>> import hyptest as ht
        >>> fit = ht.estimates({"b": 0.5}, [[0.04]])
        >>> r"\documentclass" in fit.to_latex(standalone=True)
        True
        """
        from hyptest.render.latex import to_latex

        return to_latex(self._document(standalone, templates))

    def to_html(self, *, standalone: bool | None = None, templates: Folder = None) -> str:
        """Return this object as HTML that needs no other file.

        Parameters
        ----------
        standalone : bool, optional
            True gives a whole page, which is a report's default. Otherwise it is a fragment.
        templates : str or path, optional
            A folder of Jinja2 files, which replace the built-in templates of the same names.

        Returns
        -------
        str
            The HTML source.

        Examples
        --------
        >>> import hyptest as ht
        >>> fit = ht.estimates({"b": 0.5}, [[0.04]])
        >>> fit.to_html(standalone=True).splitlines()[0]
        '<!DOCTYPE html>'
        """
        from hyptest.render.html import to_html

        return to_html(self._document(standalone, templates))

    def to_markdown(self, *, templates: Folder = None) -> str:
        """Return this object as Markdown for Quarto and pandoc. Figures are left out: use `save` to get them.

        Parameters
        ----------
        templates : str or path, optional
            A folder of Jinja2 files, which replace the built-in templates of the same names.

        Returns
        -------
        str
            The Markdown source.

        Examples
        --------
        >>> import hyptest as ht
        >>> fit = ht.estimates({"b": 0.5}, [[0.04]])
        >>> "0.500" in fit.to_markdown()
        True
        """
        from hyptest.render.markdown import to_markdown

        return to_markdown(self._document(None, templates))

    def save(
        self, path: str | PathLike[str], *, standalone: bool | None = None, templates: Folder = None
    ) -> Path:
        """Save this object in the format that the file's suffix names.

        The figures of `report.tex` are saved beside it as `report-figure-1.pdf` and so on. Those of a
        Markdown file are saved in the same way, as PNG. If any of the files cannot be written, the old ones
        stay as they were, and the error is both an `OSError` and a `HyptestError`.

        Parameters
        ----------
        path : str or path
            A name that ends in `.tex`, `.docx`, `.html`, `.htm`, `.md`, `.qmd` or `.txt`. Its folder must
            exist, and a file of that name is replaced.
        standalone : bool, optional
            For LaTeX and HTML, whether to write a whole document or a fragment. By default HTML is whole,
            and LaTeX is whole only for a report.
        templates : str or path, optional
            A folder of Jinja2 files, which replace the built-in templates of the same names. Word and plain
            text have none.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Examples
        --------
        >>> import hyptest as ht
        >>> fit = ht.estimates({"b": 0.5}, [[0.04]])
        >>> fit.save("estimates.tex").name
        'estimates.tex'
        """
        if not isinstance(path, str | PathLike):
            raise ArgumentError(f'save() takes the name of a file, such as "table.tex", not {path!r}.')
        target = Path(path).expanduser()
        figures = FigureFiles(target.stem)
        content = self._content(target, standalone, templates, figures)
        images = {target.with_name(name): image for name, image in figures.contents.items()}
        write_files({target: content.encode("utf-8") if isinstance(content, str) else content} | images)
        return target

    def _content(
        self, target: Path, standalone: bool | None, templates: Folder, figures: FigureFiles
    ) -> str | bytes:
        """Return the contents of the file `target`, and collect in `figures` any images to save beside it."""
        match target.suffix.lower():
            case ".tex":
                from hyptest.render.latex import to_latex

                return to_latex(self._document(standalone, templates, figures))
            case ".md" | ".qmd":
                from hyptest.render.markdown import to_markdown

                return to_markdown(self._document(None, templates, figures))
            case ".docx":
                from hyptest.render.word.document import to_word

                return to_word(self._document(None, None))
            case ".html" | ".htm":
                return self.to_html(standalone=standalone is None or standalone, templates=templates)
            case ".txt":
                return f"{self}\n"
        raise ArgumentError(
            f"Cannot tell the format of {target.name!r}. End the name in .tex, .docx, .html, .htm, .md, "
            ".qmd or .txt. For a PDF, save a .tex with standalone=True and run pdflatex on it."
        )

    def _document(
        self, standalone: bool | None, templates: Folder, figures: FigureFiles | None = None
    ) -> "Document":
        """Return the blocks and settings that a renderer needs. An argument of None takes the default."""
        from hyptest.render.templating import Document

        return Document(
            blocks=tuple(self._blocks(self._style)),
            title=self._title,
            digits=self._style.digits,
            standalone=self._standalone if standalone is None else standalone,
            templates=self._templates if templates is None else templates,
            figure_files=figures,
            folded=self._folded,
        )


class PublicView(Printable, Generic[Record]):
    """A public class that wraps one internal record, so that the record can change between releases."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def _blocks(self, style: Style) -> Sequence[Block]:
        return blocks_of(self._record, style)

    def __str__(self) -> str:
        if not isinstance(self._record, TestResults):
            return super().__str__()
        blocks = [*self._blocks(self._style), Paragraph("For more, print this result's .details().")]
        return to_terminal(blocks, self._title, self._style.digits, compact=True)


class Details(PublicView[DetailsOfTest]):
    """What a test's printout leaves out. Print it, or `save` it in any format.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> "Restricted estimates" in str(ht.test(fit, "a >= 0, b >= 0").details())
    True
    """


def record_of(view: PublicView[Record]) -> Record:
    """Return the internal record that a public object wraps."""
    return view._record  # noqa: SLF001


class Table(PublicView[TableLayout]):
    """A table for a paper. Print it, `save` it, or pass it to `report`.

    The examples of its methods continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> table = ht.coefficient_table({"Published": fit})
    >>> table.save("table.tex").name
    'table.tex'
    """

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers in the table as a DataFrame.

        Returns
        -------
        DataFrame
            The figures, unrounded. Its rows and columns depend on the kind of table.

        Examples
        --------
        >>> table.to_frame().round(3)
               model parameter  estimate  std_error  pvalue
        0  Published         a       0.5        0.2   0.012
        1  Published         b      -0.1        0.1   0.317
        """
        return self._record.frame.copy()


def make_table(
    layout: TableLayout,
    style: Style,
    caption: UserText | None,
    label: str | None,
    notes: UserText | Sequence[UserText],
) -> Table:
    """Check the user's caption, label and notes, and return the layout as a `Table` with them."""
    own = (notes or "",) if isinstance(notes, str) or not isinstance(notes, Sequence) else tuple(notes)
    if not (
        all(isinstance(text, UserText) for text in (caption or "", *own)) and isinstance(label or "", str)
    ):
        raise ArgumentError("caption, label and each note must be a string. For markup, use raw(...).")
    return Table(replace(layout, style=style, caption=caption, label=label, notes=own))
