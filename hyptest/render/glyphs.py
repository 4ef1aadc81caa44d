"""The LaTeX for each Unicode character, as far as pdflatex can set it with T1 fonts and amssymb."""

import re
import unicodedata
from functools import lru_cache


def _commands(characters: str, names: str) -> dict[str, str]:
    """Map each character to the LaTeX command named by the corresponding word of `names`."""
    return {character: f"\\{name}" for character, name in zip(characters, names.split(), strict=True)}


_TEXT = (
    {character: f"\\{character}" for character in "_&%$#{}"}
    | {
        character: f"{command}{{}}"
        for character, command in _commands(
            "~^\\<>|\"`'",
            "textasciitilde textasciicircum textbackslash textless textgreater textbar textquotedbl "
            "textasciigrave textquotesingle",
        ).items()
    }
    | {
        "\N{NO-BREAK SPACE}": "~",
        "\N{EN SPACE}": r"\enspace{}",
        "\N{HYPHEN}": "-",
        "\N{NON-BREAKING HYPHEN}": "-",
    }
    | dict.fromkeys("\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}", r"\,")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufe0f\ufeff", "")
)
MATHS = (
    _commands(
        "αβγδεϵζηθϑικλμνξπϖρϱσςτυφϕχψω",
        "alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi "
        "varpi rho varrho sigma varsigma tau upsilon varphi phi chi psi omega",
    )
    | _commands("ΓΔ∆ΘΛΞΠΣΥΦΨΩ", "Gamma Delta Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega")
    | {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
    | _commands("≤≥⩽⩾≠≈≡∼≃≅∝≪≫", "leq geq leqslant geqslant neq approx equiv sim simeq cong propto ll gg")
    | _commands("×·⋅∙∓∗∘⊗⊕⊥∣∥⋯", "times cdot cdot bullet mp ast circ otimes oplus perp mid parallel cdots")
    | _commands("∞∂∇∑∏∫√ℓ∀∃∅✓", "infty partial nabla sum prod int surd ell forall exists emptyset checkmark")
    | _commands("∈∉⊂⊃⊆⊇∪∩∧∨⟨⟩", "in notin subset supset subseteq supseteq cup cap wedge vee langle rangle")
    | _commands("→←↔⇒⇐⇔", "rightarrow leftarrow leftrightarrow Rightarrow Leftarrow Leftrightarrow")
    | {
        "ο": "o",
        "−": "-",
        "′": "{}'",
        "″": "{}''",
        "ℝ": r"\mathbb{R}",
        "ℕ": r"\mathbb{N}",
        "ℤ": r"\mathbb{Z}",
    }
)
# LaTeX reads these as they are: Latin-1, most of Latin Extended-A, punctuation and currencies.
_NATIVE = re.compile(r"(?![ĦħĸĿŀŉŦŧſ])[ -~¡-žȘșȚț–—‘’‚“”„†‡•…‰‹›€₤₦₩₫₱℃№™↑↓]")
_TEXT_ACCENTS = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0328\u0331",
    "` ' ^ ~ = u . \" r H v d c k b",
)
_MATHS_ACCENTS = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0305\u0307\u0308", "grave acute hat tilde bar bar dot ddot"
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_CHARACTER = re.compile(r".[\u0300-\u036f]*", re.DOTALL)


def characters(text: str) -> list[str]:
    """Split text into characters, keeping each letter together with its combining accents."""
    return _CHARACTER.findall(unicodedata.normalize("NFC", text))


def unsettable(text: str) -> list[str]:
    """Return the characters of the text that pdflatex cannot typeset."""
    return [character for character in characters(text) if glyph(character) is None]


def substituted(text: str) -> str:
    """Return the text with a visible code, such as [U+4E2D], for each character that cannot be typeset."""
    if text.isascii():
        return text
    return "".join(c if glyph(c) is not None else _coded(c) for c in characters(text))


def _coded(character: str) -> str:
    """Return a character with each code point that LaTeX cannot read written as [U+XXXX]."""
    return "".join(point if _NATIVE.match(point) else f"[U+{ord(point):04X}]" for point in character)


@lru_cache(maxsize=4096)
def glyph(character: str) -> str | None:
    """Return the text-mode LaTeX for one character with its accents, or None if there is none."""
    if character in _TEXT:
        return _TEXT[character]
    if character in MATHS:
        return f"${MATHS[character]}$"
    if _NATIVE.fullmatch(character):
        return character
    base, *accents = list(unicodedata.normalize("NFD", character))
    if accents:
        return _accented(base, accents)
    simpler = unicodedata.normalize("NFKC", character)
    parts = [glyph(part) for part in characters(simpler)] if simpler != character else [None]
    if None in parts:
        return None
    text = "".join(filter(None, parts))
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return f"{script}{{{text}}}" if script else f"{{{text}}}"


def _accented(base: str, accents: list[str]) -> str | None:
    """Return the LaTeX for a letter with accents, in text mode or else maths mode; None if neither works."""
    if base.isascii() and base.isalpha() and all(accent in _TEXT_ACCENTS for accent in accents):
        commands, text, shift = _TEXT_ACCENTS, base, ""
    elif (base in MATHS or (base.isascii() and base.isalpha())) and all(a in _MATHS_ACCENTS for a in accents):
        commands, text, shift = _MATHS_ACCENTS, MATHS.get(base, base), "$"
    else:
        return None
    for accent in accents:
        text = f"{commands[accent]}{{{text}}}"
    return shift + text + shift
