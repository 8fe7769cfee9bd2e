"""From a path to bytes, and from bytes to text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path

from endocf.errors import EndocfWarning, InputError

_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
_MARKS = {  # UTF-32 first, because its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TABLES = {
    r"\s*<(!doctype|html|head|body|table|\?xml)": "a web page or XML",
    r'\s*(\{\s*"|\[\s*[{\[])': "JSON",
    r"%PDF": "a PDF document",
    r"\$FL[23]": "an SPSS file",
    r"version https://git-lfs": "a Git LFS pointer",
}
FORMATS = "Save the data as CSV, Excel, Stata, Parquet or R data."


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a data file.")
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    for start, decompress in _COMPRESSIONS.items():
        while re.match(start, data):  # R data are compressed even before a user gzips them
            try:
                data = decompress(data)
            except (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(
                    f"{path.name} is cut short or damaged ({error}). Copy or download it again."
                ) from None
    if not data:
        raise InputError(f"{path.name} is empty.")
    return data


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """The text of a delimited file, with every line ended by a line feed."""
    encoding = encoding or _marked_encoding(data)
    _refuse_other_formats(data[:4096], name, encoding or "utf-8")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = _as_code_page(data, name, encoding, error.start)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _refuse_other_formats(start: bytes, name: str, encoding: str) -> None:
    try:
        text = start.removeprefix(codecs.BOM_UTF8).decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise InputError(f"Unknown --encoding {encoding!r}. Try utf-8 or cp1252.") from None
    for pattern, kind in _NOT_TABLES.items():
        if re.match(pattern, text, re.IGNORECASE):
            raise InputError(f"{name} is {kind}, not a table. {FORMATS}")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text)) > len(text) / 100:
        raise InputError(f"{name} is neither text nor in a known format. {FORMATS}")


def _as_code_page(data: bytes, name: str, encoding: str | None, position: int) -> str:
    """Read text that failed to decode as Windows-1252, unless that could change a result."""
    before = data[:position].decode(encoding or "utf-8", "replace")
    line = len(re.findall(r"\r\n?|\n", before)) + 1
    if encoding:
        raise InputError(
            f"{name}, line {line}: byte 0x{data[position]:02x} is not valid {encoding}. "
            "The file is damaged, or it needs another --encoding."
        )
    lead = re.split(r"[\r\n,;\t]", before[-20:])[-1]
    rest = re.split(rb"[\r\n,;\t]", data[position : position + 20])[0]
    mixed = not data.decode("utf-8", "ignore").isascii()
    tail = rest[1:].decode("utf-8" if mixed else "cp1252", "replace")
    value = lead + rest[:1].decode("cp1252", "replace") + tail
    problem = f"{name}, line {line}: {value!r} is not UTF-8"
    # In a mixed file one category would be read in two spellings.
    if mixed:
        raise InputError(
            f"{problem}, though other text in the file is. Retype the value and save the file "
            "as UTF-8, or name the file's encoding with --encoding."
        )
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{problem}. Name the encoding, as in --encoding cp1250.") from None
    warnings.warn(
        f"{problem}, so the file was read as Windows-1252. If the value looks wrong, name the "
        "encoding, as in --encoding cp1251. Numbers are not affected.",
        EndocfWarning,
        stacklevel=4,
    )
    return text
