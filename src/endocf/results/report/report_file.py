"""Write the report as a web page or for Word."""

import os
from importlib.util import find_spec
from pathlib import Path

from endocf.display.document import Document
from endocf.display.files import replacing
from endocf.display.html_page import as_html, page
from endocf.errors import InputError

_WORD = ".docx"


def checked_report_path(path: str | os.PathLike[str]) -> Path:
    """Check the report's path first, so that a mistake wastes no work and overwrites no data."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The report needs the path of a file, not {type(path).__name__}.")
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm", _WORD) or target.is_dir():
        raise InputError(f"The report needs a file name that ends in .html or .docx, not {path}.")
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent} for the report.")
    if target.suffix.lower() == _WORD and find_spec("docx") is None:
        raise InputError(
            "A report for Word needs the package python-docx, which is part of endocf's extra "
            "`tables`. Install it with: pip install python-docx"
        )
    return target


def write_report(document: Document, target: Path) -> None:
    try:
        with replacing(target) as partial:
            if target.suffix.lower() == _WORD:
                from endocf.display.word import write_word

                write_word(document, partial)
            else:
                text = page(document.title, as_html(document.parts))
                partial.write_text(text, "utf-8", "backslashreplace", newline="\n")
    except OSError as exception:
        raise InputError(f"Cannot write {target}: {exception.strerror}.") from None
