"""Runs the Jinja2 templates, set up so that whatever a template prints is escaped for its format."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import jinja2
from markupsafe import Markup

from hyptest.errors import ArgumentError, warn
from hyptest.render.blocks import (
    Block,
    Emphasis,
    Figure,
    Folded,
    Formula,
    Maths,
    Number,
    Paragraph,
    Raw,
    Strong,
    Text,
)
from hyptest.render.figures import FigureFiles
from hyptest.render.linebreaks import is_rigid, is_tall, is_unary, is_wide, pieces
from hyptest.render.numerals import numeral
from hyptest.render.plain import one_line, plain_text

# Braces and `{#` mean too much in LaTeX and Markdown to serve as Jinja's delimiters.
_ANGLES = ("<%", "%>", "<<", ">>", "<#", "#>")
_BRACES = ("{%", "%}", "{{", "}}", "{#", "#}")


@dataclass(frozen=True)
class Document:
    """The blocks to write, with their title and the options that every format receives."""

    blocks: tuple[Block, ...]
    title: Text
    digits: int | None
    standalone: bool
    """Whether to write a whole document, or a fragment to be included in another."""
    templates: str | PathLike[str] | None
    """The user's folder of templates, which replace the built-in ones of the same names."""
    figure_files: FigureFiles | None = None
    """Collects the figures' files. It is None unless the document is being saved to a folder."""
    folded: Callable[[], Iterable[Folded]] = tuple
    """Returns the details that follow the blocks in HTML. They are not computed for other formats."""


@dataclass(frozen=True)
class Format:
    """What the renderer needs to know about an output format."""

    suffix: str
    """The middle part of its templates' names: "tex" for `document.tex.j2`."""
    escape: Callable[[str], str]
    """Escapes ordinary text."""
    markup: Callable[[Raw], str | None]
    """Returns the markup that a `Raw` holds for this format, or None to show its text instead."""
    filters: Mapping[str, Any]
    """The Jinja filters that this format adds for its templates."""


@dataclass(frozen=True)
class GridLayout:
    """What a template receives for a table in every format. Each format's subclass adds its layout."""

    template_kind: ClassVar[str] = "table"
    caption: Text
    label: str | None
    notes: tuple[Text, ...]


@dataclass(frozen=True, repr=False)
class _Rendered(Raw):
    """The output of a template, which is printed as it is in whichever format is being written."""

    output: str = ""


class _MemoryCache(jinja2.BytecodeCache):
    """Keeps compiled templates in memory, as compiling takes far longer than rendering.

    Jinja compiles a template again whenever its source has changed.
    """

    def __init__(self) -> None:
        self._code: dict[str, bytes] = {}

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        bucket.bytecode_from_string(self._code.get(bucket.key, b""))

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        self._code[bucket.key] = bucket.bytecode_to_string()


_COMPILED: defaultdict[str, _MemoryCache] = defaultdict(_MemoryCache)


class Renderer:
    """Renders one document in one format, from the user's templates and the built-in ones."""

    def __init__(self, document: Document, output: Format) -> None:
        self._document, self._format = document, output
        folders = [*_user_folder(document.templates), builtin_folder()]
        builtin = jinja2.PrefixLoader({"builtin": jinja2.FileSystemLoader(builtin_folder())})
        self._jinja = jinja2.Environment(
            *(_BRACES if output.suffix == "html" else _ANGLES),
            loader=jinja2.ChoiceLoader([builtin, jinja2.FileSystemLoader(folders)]),
            undefined=jinja2.StrictUndefined,
            # `finalize` returns Markup, so Jinja's own escaping, which is HTML's, changes nothing more.
            autoescape=True,
            # Asking for the context stops Jinja from escaping a template's constants as HTML beforehand.
            finalize=jinja2.pass_context(lambda _, value: self._markup(value)),
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
            bytecode_cache=_COMPILED[output.suffix],
        )
        self._jinja.filters |= dict(output.filters) | {
            "kind": _kind,
            "numeral": lambda number: numeral(number, document.digits),
            "plain": lambda text: plain_text(text, document.digits),
            "pieces": pieces,
        }
        self._jinja.tests |= {"rigid": is_rigid, "tall": is_tall, "unary": is_unary, "wide": is_wide}
        self._macros: dict[str, Callable[[object], Markup]] = {}

    def render(self, blocks: Iterable[object], **context: object) -> str:
        """Return the output of the `document` or `fragment` template for these laid-out blocks."""
        for folder in _user_folder(self._document.templates):
            _warn_if_unused(folder)
        name = "document" if self._document.standalone else "fragment"
        with self._explained():
            template = self._jinja.get_template(f"{name}.{self._format.suffix}.j2")
            return template.render(blocks=list(blocks), title=self._document.title, **context).strip() + "\n"

    def with_figures(self, suffix: str) -> Iterator[Block]:
        """Yield the document's blocks, with each figure replaced by a paragraph that includes its file.

        `suffix` is the image format. Every template, a user's too, can print a paragraph. If the document is
        not being saved, a figure gives its placeholder.
        """
        files = self._document.figure_files
        for block in self._document.blocks:
            if not isinstance(block, Figure):
                yield block
            elif files is None:
                yield from block.placeholder
            else:
                with self._explained():
                    template = self._jinja.get_template(f"figure.{self._format.suffix}.j2")
                    markup = template.render(file=files.add(block, suffix), caption=block.caption).strip()
                yield Paragraph(_Rendered(latex=markup, markdown=markup, output=markup))

    def inline(self, text: Text) -> Markup:
        """Return one piece of inline text in this format."""
        with self._explained():
            return self._markup(text)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn a Jinja error into an `ArgumentError` if the user supplied templates."""
        try:
            yield
        except jinja2.TemplateError as error:
            if self._document.templates is None:
                raise
            where = (
                f"{error.name}, line {error.lineno}: "
                if isinstance(error, jinja2.TemplateSyntaxError)
                else ""
            )
            raise ArgumentError(
                f"A template in {str(self._document.templates)!r} cannot be used: {where}{error.message}. "
                "docs/templates.md lists what each template receives."
            ) from error

    def _markup(self, value: object) -> Markup:
        """Return any text, number or formula as escaped markup in this format."""
        if isinstance(value, Markup):
            return value
        if isinstance(value, tuple):
            return Markup("".join(map(self._markup, value)))
        if isinstance(value, _Rendered):
            return Markup(value.output)
        if isinstance(value, Raw):
            given = self._format.markup(value)
            return self._markup(value.text) if given is None else Markup(given)
        if isinstance(value, Strong | Emphasis | Number | Formula | Maths):
            return self._macro(_kind(value))(value)
        return Markup(self._format.escape(one_line(str(value))))

    def _macro(self, name: str) -> Callable[[object], Markup]:
        """Return the macro of the `inline` template that writes one kind of value."""
        if not self._macros:
            # The user's file comes last, and need only hold the macros that it changes.
            for prefix in ("builtin/", ""):
                self._macros |= vars(
                    self._jinja.get_template(f"{prefix}inline.{self._format.suffix}.j2").module
                )
        return self._macros[name]


def _kind(value: object) -> str:
    """Return the name by which templates know a value: its `template_kind`, or its class's name."""
    kind = Raw if isinstance(value, Raw) else type(value)
    return getattr(kind, "template_kind", kind.__name__.lower())


def builtin_folder() -> Path:
    """Return the folder of built-in templates: inside an installed package, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "templates" if (package / "templates").is_dir() else package.parent / "templates"


def _user_folder(templates: object) -> list[Path]:
    """Return the user's folder of templates as a list of one, or an empty list if there is none."""
    if templates is None:
        return []
    if not isinstance(templates, str | PathLike) or not (folder := Path(templates).expanduser()).is_dir():
        raise ArgumentError(
            f"templates must be a folder that holds your templates, and {templates!r} is not."
        )
    return [folder]


def _warn_if_unused(folder: Path) -> None:
    """Warn if no file in the user's folder has the name of a template."""
    names = sorted(path.name for path in builtin_folder().glob("*.j2"))
    if not any((folder / name).is_file() for name in names):
        warn(f"No file in {str(folder)!r} replaces a template. Name yours after one of: {', '.join(names)}.")
