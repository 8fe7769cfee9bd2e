"""Turn bytes into text. charset-normalizer finds the encoding, unless the user has named it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

from endocf.errors import EndocfWarning, InputError

# With more code pages, the library would take some UTF-8 files for one of them. With "ascii" in
# the list, it stops as soon as it finds that UTF-8 gives plausible text.
_STRING_ENCODINGS = ["ascii", "utf_8", "cp1252"]  # R and Stata cannot store UTF-16 or UTF-32
_FILE_ENCODINGS = [*_STRING_ENCODINGS, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# The library rejects an encoding if its text scores above this limit for implausible characters.
# The default of 0.2 rejects Finnish and French text with many accents. A limit of 1 accepts many
# files that mix two encodings or use another script.
_IMPLAUSIBILITY_LIMIT = 0.5
_NAME_THE_ENCODING = (
    "encoding= (--encoding), such as utf-8, cp1252 (Western European), cp1250 (Central European), "
    "cp1251 (Cyrillic), cp932 (Japanese), cp949 (Korean), or gb18030 or big5 (Chinese)"
)


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """The text of the file called `name`, whose content is `data`."""
    if encoding:
        return _decode_as(data, name, encoding, has_lines=True)
    found, text = _detect(data, name, _FILE_ENCODINGS)
    if found == "cp1252":
        _warn_of_windows_1252(text, name, has_lines=True)
    return text


def decode_strings(strings: Sequence[bytes], name: str, encoding: str | None) -> dict[bytes, str]:
    """The text of each string of an R or Stata file. All the strings share one encoding."""
    if not encoding:
        encoding, text = _detect(b"\n".join(strings), name, _STRING_ENCODINGS)
        if encoding == "cp1252":
            _warn_of_windows_1252(text, name, has_lines=False)
    distinct = dict.fromkeys(strings)  # in order, so that an error is about the first bad string
    return {string: _decode_as(string, name, encoding, has_lines=False) for string in distinct}


def is_valid(data: bytes, encoding: str) -> bool:
    """Whether the bytes are text in this encoding."""
    try:
        data.decode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _detect(data: bytes, name: str, candidates: list[str]) -> tuple[str, str]:
    """The most plausible of the candidate encodings, and the text that it gives."""
    import charset_normalizer  # not at the top, because a large clean file does not need it

    # Preemptive behaviour would take a value such as "charset=latin1" for a declaration.
    match = charset_normalizer.from_bytes(
        data, threshold=_IMPLAUSIBILITY_LIMIT, cp_isolation=candidates, preemptive_behaviour=False
    ).best()
    if match is None:
        raise InputError(
            f"The text in {name} was not recognised as Unicode or Windows-1252. Name its encoding "
            f"with {_NAME_THE_ENCODING}. If none fits, the file mixes encodings, is damaged or is "
            "not in a known format."
        )
    return match.encoding, str(match)


def _decode_as(data: bytes, name: str, encoding: str, *, has_lines: bool) -> str:
    """Decode with a given encoding, and explain a failure."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as failure:
        place = name
        if has_lines:
            place = _line_after(data[: failure.start].decode(encoding, "replace"), name)
        raise InputError(
            f"{place}: byte 0x{data[failure.start]:02x} is not valid {encoding}. The file is "
            "damaged, or it needs another encoding= (--encoding)."
        ) from None
    except (LookupError, UnicodeError):
        raise InputError(
            f"Unknown encoding {encoding!r}. Name the file's {_NAME_THE_ENCODING}."
        ) from None


def _warn_of_windows_1252(text: str, name: str, *, has_lines: bool) -> None:
    """Show the first value that depends on the encoding, so that the user can check it."""
    character = re.search(r"[^\x00-\x7f]", text)
    if character is None:
        return
    position = character.start()
    separator = r"[\r\n,;\t]"
    start_of_value = re.split(separator, text[max(position - 20, 0) : position])[-1]
    end_of_value = re.split(separator, text[position : position + 20])[0]
    place = _line_after(text[:position], name) if has_lines else name
    warnings.warn(
        f"{place}: {start_of_value + end_of_value!r} was read as Windows-1252, because the file "
        "was not recognised as Unicode. If the value looks wrong, the file mixes encodings or "
        f"needs {_NAME_THE_ENCODING}. Numeric columns are not affected.",
        EndocfWarning,
        stacklevel=6,
    )


def _line_after(preceding_text: str, name: str) -> str:
    """The file and the line on which `preceding_text` ends, for a message."""
    line_ends = len(re.findall(r"\r\n?|\n", preceding_text))
    return f"{name}, line {line_ends + 1}"
