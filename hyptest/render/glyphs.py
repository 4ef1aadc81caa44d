"""The LaTeX for each Unicode character, as far as pdflatex can set it with T1 fonts and amssymb.

It is all ASCII. Given T1 fonts, xelatex and lualatex would silently drop or change any other character.
"""

import re
import unicodedata
from functools import lru_cache


def _commands(characters: str, names: str) -> dict[str, str]:
    """Map each character to the LaTeX command named by the corresponding word of `names`."""
    return {character: f"\\{name}" for character, name in zip(characters, names.split(), strict=True)}


# Latin-1, the letters of Latin Extended-A that are more than a letter and an accent, punctuation, currencies.
_SYMBOLS = (
    _commands(
        "¡¢£¤¥¦§¨©ª«¬®¯°±´µ¶º»¼½¾¿÷",
        "textexclamdown textcent textsterling textcurrency textyen textbrokenbar textsection "
        "textasciidieresis textcopyright textordfeminine guillemotleft textlnot textregistered "
        "textasciimacron textdegree textpm textasciiacute textmu textparagraph textordmasculine "
        "guillemotright textonequarter textonehalf textthreequarters textquestiondown textdiv",
    )
    | _commands("ÆÐØÞßæðøþĐđıŁłŊŋŒœ", "AE DH O TH ss ae dh o th DJ dj i L l NG ng OE oe")
    | _commands(
        "–—‘‚“”„†‡•…‰‹›",
        "textendash textemdash textquoteleft quotesinglbase textquotedblleft "
        "textquotedblright quotedblbase textdagger textdaggerdbl textbullet textellipsis textperthousand "
        "guilsinglleft guilsinglright",
    )
    | _commands(
        "€₤₦₩₫₱℃№™↑↓",
        "texteuro textlira textnaira textwon textdong textpeso textcelsius textnumero texttrademark "
        "textuparrow textdownarrow",
    )
)
_IN_T1 = r"{\fontencoding{T1}\selectfont%s}"
"""The default font of xelatex and lualatex has a cedilla only under the letters that usually take one."""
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
    | {character: f"{command}{{}}" for character, command in _SYMBOLS.items()}
    | {
        "’": "'",
        "¸": _IN_T1 % r"\c{}",
        "\N{SOFT HYPHEN}": r"\-",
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
NATIVE = re.compile(r"(?![ĦħĸĿŀŉŦŧſ])[ -~¡-žȘșȚț–—‘’‚“”„†‡•…‰‹›€₤₦₩₫₱℃№™↑↓]")
"""The characters that need no command if the fonts suit the engine, as they do in pandoc's LaTeX."""
_TEXT_ACCENTS = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0328\u0331\u0326",
    "` ' ^ ~ = u . \" r H v d c k b textcommabelow",
)
_MATHS_ACCENTS = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0305\u0307\u0308", "grave acute hat tilde bar bar dot ddot"
)
_ABOVE = 230
"""Unicode's combining class for an accent that stands above its letter."""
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
    return "".join(point if NATIVE.match(point) else f"[U+{ord(point):04X}]" for point in character)


@lru_cache(maxsize=4096)
def glyph(character: str) -> str | None:
    """Return the text-mode LaTeX for one character with its accents, or None if there is none."""
    if character in _TEXT:
        return _TEXT[character]
    if character in MATHS:
        return f"${MATHS[character]}$"
    if character.isascii():
        return character if character.isprintable() else None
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
        # An accent above an i takes the place of its dot.
        is_dotless = base == "i" and unicodedata.combining(accents[-1]) == _ABOVE
        text = _nested(r"\i" if is_dotless else base, [_TEXT_ACCENTS[accent] for accent in accents])
        is_usual = "\N{COMBINING CEDILLA}" not in accents or base.upper() in "CGKLNRST"
        return text if is_usual else _IN_T1 % text
    maths = in_maths(base + "".join(accents))
    return maths and f"${maths}$"


def in_maths(character: str) -> str | None:
    """Return the maths-mode LaTeX for a sign or a letter with its accents, or None if there is none."""
    if character in MATHS:
        return MATHS[character]
    base, *accents = list(unicodedata.normalize("NFD", character))
    if (base in MATHS or (base.isascii() and base.isalpha())) and all(a in _MATHS_ACCENTS for a in accents):
        return _nested(MATHS.get(base, base), [_MATHS_ACCENTS[accent] for accent in accents])
    return None


def _nested(text: str, commands: list[str]) -> str:
    """Return the text inside each of the commands in turn."""
    for command in commands:
        text = f"{command}{{{text}}}"
    return text
