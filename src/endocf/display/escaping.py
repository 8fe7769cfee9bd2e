"""Escape text so that neither LaTeX nor a spreadsheet that opens a CSV file runs it as code."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import pandas as pd


def _greek_command(letter: str) -> str:
    """The LaTeX for a Greek letter. Unicode spells lambda without the b."""
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    if letter.isupper():
        name = name.capitalize()
    return f"$\\{name}$"


_LATEX = {
    **{letter: _greek_command(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: "{" + symbol + "}" for symbol in "[]*"},  # `\\` would take them as its options
    **{digit: f"$_{value}$" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": r"\textbar{}", "`": r"\textasciigrave{}", '"': "''"},
    **{"−": "$-$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$", "∞": r"$\infty$"},
    **{"²": "$^2$", "√": r"$\surd$", "±": r"$\pm$", "–": "--", "—": "---", "·": r"$\cdot$"},
    # The braces keep neighbouring quotes, or ?` and !`, from forming a ligature.
    **{"‘": "{}`{}", "’": "'", "“": "{}``{}", "”": "{}''{}", "…": r"\ldots{}"},
    **{"€": r"\texteuro{}", "£": r"\pounds{}", "µ": r"$\mu$", "°": r"\textdegree{}"},
}
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0307\u0308\u030a\u030c\u0327")


def latex(text: str) -> str:
    """Escape for pdfLaTeX. A character that its fonts lack is shown by its code point."""
    text = re.sub(r"(?<![^\s(*])-(?=\d)", "−", text)  # the minus sign of a negative number
    text = unicodedata.normalize("NFC", text)
    return "".join(_character(text, i) for i in range(len(text)))


def _character(text: str, i: int) -> str:
    character = text[i]
    if character in _LATEX:
        return _LATEX[character]
    if character.isspace():
        return " "
    if character == "-" and text[i + 1 : i + 2] == "-":
        return "-{}"  # two hyphens would become a dash
    base, *accents = list(unicodedata.normalize("NFD", character))
    is_latin = base.isascii() and ord(character) < 0x180 and set(accents) <= _ACCENTS
    if character.isprintable() and (is_latin or character in "ßæÆøØœŒłŁ"):
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"


#: The start of a text that a spreadsheet would run as a formula, after any apostrophes.
_FORMULA_START = re.compile(r"'*(\s*[-=+@]|[\t\r])")


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and _FORMULA_START.match(value):
        return f"'{value}"
    return value


def spreadsheet_csv(frame: pd.DataFrame) -> str:
    """CSV in which all text is `inert`."""
    return str(_map_text(frame, inert).to_csv(index=False, lineterminator="\n"))


def read_spreadsheet_csv(path: Path) -> pd.DataFrame:
    """Read what `spreadsheet_csv` wrote. A term stays text even if it is named 2019 or NA."""

    def original(value: object) -> object:
        if isinstance(value, str) and value.startswith("'") and _FORMULA_START.match(value):
            return value[1:]
        return value

    frame = pd.read_csv(
        path,
        dtype={"term": str},
        keep_default_na=False,
        na_values=[""],
    )
    return _map_text(frame, original)


def _map_text(frame: pd.DataFrame, change: Callable[[object], object]) -> pd.DataFrame:
    text_columns = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    return frame.assign(**{name: frame[name].map(change) for name in text_columns})
