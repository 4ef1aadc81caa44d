"""Compile LaTeX and Markdown, and open Word files and HTML, as a reader would, and check what comes out."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

ENGINES = ("pdflatex", "xelatex", "lualatex")
_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


def _find(*names):
    return next(filter(None, map(shutil.which, names)), None)


def _needs(present, reason):
    """Mark a test that runs a program. Where tools are required it is never skipped, and fails without."""
    skip = pytest.mark.skipif(not present and not os.environ.get("HYPTEST_REQUIRE_TOOLS"), reason=reason)
    return lambda test: pytest.mark.program(skip(test))


def _has_tex_files(*names):
    return _find("kpsewhich") and not subprocess.run(["kpsewhich", *names], capture_output=True).returncode


needs_latex = _needs(_find("pdflatex") and _find("pdftotext"), "pdflatex or pdftotext is not on PATH")
needs_engines = _needs(
    all(map(_find, [*ENGINES, "pdftotext"]))
    and _has_tex_files("elsarticle.cls", "beamer.cls", "luaotfload-main.lua"),
    "xelatex, lualatex, elsarticle or beamer is not installed",
)
needs_pandoc = _needs(_find("pandoc"), "pandoc is not on PATH")
needs_office = _needs(
    _find("soffice") and _find("pdftotext"), "LibreOffice Writer or pdftotext is not installed"
)
needs_browser = _needs(_find(*_BROWSERS), "Chromium is not on PATH")


def _run(names, *arguments, cwd=None):
    program = _find(*names)
    assert program, f"{names[0]} is not on PATH"
    return subprocess.run(
        [program, *map(str, arguments)],
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=300,
    )


def compile_latex(path, engine="pdflatex", document_class="{article}"):
    """Run LaTeX once, assert that nothing fails, overflows or goes missing, and return the PDF's text.

    A fragment is input into a document of that class with just the packages that its comment asks for.
    The PDF is left beside the file. Form feeds separate the pages of the text.
    """
    path = Path(path).resolve()
    source = path.read_text(encoding="utf-8")
    main = path
    if not re.search(r"^\\documentclass", source, re.MULTILINE):
        main = path.with_name(f"{path.stem}-paper.tex")
        packages = "\n".join(re.findall(r"^% (\\usepackage.*)", source, re.MULTILINE))
        body = f"\\begin{{document}}\n\\input{{{path.name}}}\n\\end{{document}}\n"
        main.write_text(f"\\documentclass{document_class}\n{packages}\n{body}", encoding="utf-8")
    flags = ["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", f"-jobname={path.stem}"]
    run = _run([engine], *flags, main.name, cwd=path.parent)
    assert run.returncode == 0, f"{engine} failed:\n{run.stdout[-2000:]}"
    log = path.with_suffix(".log").read_text(encoding="utf-8", errors="replace")
    faults = re.findall(
        r"^(?:Overfull|Missing character|LaTeX Warning: Float too large).*\n.*", log, re.MULTILINE
    )
    assert not faults, "\n".join(faults)
    return _text_of(path.with_suffix(".pdf"))


def compile_markdown(path, engine):
    """Convert Markdown with pandoc's defaults, and go on as `compile_latex` does."""
    run = _run(["pandoc"], path, "--standalone", "--output", path.with_suffix(".tex"))
    assert run.returncode == 0 and not run.stderr, run.stderr
    return compile_latex(path.with_suffix(".tex"), engine)


def print_word(path):
    """Have LibreOffice make a PDF beside a Word file, and return its text."""
    profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
    run = _run(["soffice"], profile, "--headless", "--convert-to", "pdf", path.name, cwd=path.parent)
    assert path.with_suffix(".pdf").exists(), f"LibreOffice failed:\n{run.stderr[-2000:]}"
    return _text_of(path.with_suffix(".pdf"))


def _text_of(pdf):
    return _run(["pdftotext"], "-layout", "-enc", "UTF-8", pdf, "-").stdout


@dataclass(frozen=True)
class Page:
    title: str
    text: str
    """What the reader sees."""
    html: str
    """The DOM as the browser built it."""
    counts: dict[str, int]
    """The number of elements of each tag that occurs."""
    ids: list[str]
    tables: list[list[list[str]]]
    """The text of each cell, by table and row."""
    value: object
    """The value of `evaluate`."""


# The page is framed, since a headless window cannot be as narrow as a phone. Neither the frame's sandbox
# nor the policy lets it run or load anything, so a faulty page is reported without being obeyed.
_HARNESS = """<!DOCTYPE html><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'nonce-check'">
<body style="margin:0">
<iframe sandbox="allow-same-origin" style="border:0;width:%(width)dpx;height:%(height)dpx" srcdoc="%(page)s">
</iframe>
<script nonce="check">
addEventListener("load", () => {
  const inspect = (window, document) => {
    const all = [...document.querySelectorAll("*")];
    const attributes = all.filter(e => e.localName != "a").flatMap(e => [...e.attributes]);
    const css = all.map(e => e.localName == "style" ? e.textContent : e.getAttribute("style")).join(" ");
    const counts = {};
    for (const e of all) counts[e.localName] = (counts[e.localName] ?? 0) + 1;
    return {
      overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
      external: attributes
        .filter(a => /^(src|srcset|href|xlink:href|data|poster)$/.test(a.name) && !/^(#|data:)/.test(a.value))
        .map(a => a.value).concat(css.match(/@import|url\\((?!["']?(#|data:))[^)]*/g) ?? []),
      scripts: all.filter(e => /^(script|iframe|object|embed)$/.test(e.localName)
        || [...e.attributes].some(a => a.name.startsWith("on") || /^javascript:/i.test(a.value)))
        .map(e => e.outerHTML),
      title: document.title, text: document.body.innerText, html: document.documentElement.outerHTML, counts,
      ids: all.map(e => e.id).filter(Boolean),
      tables: [...document.querySelectorAll("table")]
        .map(table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent.trim()))),
      value: (%(evaluate)s),
    };
  };
  document.body.dataset.found = JSON.stringify(inspect(frames[0], frames[0].document));
});
</script>"""


def open_in_browser(path, width=1100, *, evaluate="null", screenshot=None, height=1400):
    """Open a page `width` pixels wide, and assert that it fits, loads nothing and holds no script.

    `evaluate` is a JavaScript expression on the page's `document` and `window`.
    `screenshot` names a PNG to save.
    """
    page = html.escape(Path(path).read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        harness = Path(folder, "harness.html")
        values = {"width": width, "height": height, "page": page, "evaluate": evaluate}
        harness.write_text(_HARNESS % values, encoding="utf-8")
        flags = [
            *_BROWSER_FLAGS.split(),
            f"--user-data-dir={folder}/profile",
            f"--window-size={width},{height}",
        ]
        flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        flags += [f"--screenshot={Path(screenshot).resolve()}"] if screenshot else []
        run = _run(_BROWSERS, *flags, "--dump-dom", harness.as_uri())
    match = re.search(r'data-found="([^"]*)"', run.stdout)
    assert match, f"Chromium did not inspect the page:\n{run.stderr[-2000:]}"
    found = json.loads(html.unescape(match[1]))
    overflow, external, scripts = (found.pop(key) for key in ("overflow", "external", "scripts"))
    assert overflow <= 0, f"The page is {overflow} pixels too wide for {width}"
    assert not external, f"The page loads {external}"
    assert not scripts, f"The page holds scripts: {scripts}"
    return Page(**{"value": None} | found)
