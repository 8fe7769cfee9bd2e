"""The quick way through a large text file in which nothing is odd.

Arrow's parser splits the file block by block, so its bytes are never all in memory. The fields are
those that `delimited.split_text` would give, and at the first irregularity the file is left to it.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from endocf.readers.delimited import HEAD, plain_layout, regular_rows
from endocf.readers.fields import TextGrid, clean, clean_column, is_number
from endocf.readers.table import SUMMARY_WORDS

_BLOCK = 2**22
#: What `content.decode` would treat specially: control characters, and the start of another format.
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_OTHER_FORMAT = re.compile(r"\s*[<{\[%*\ufeff]|version http")
_LETTERS = bytes(range(ord("a"), ord("z") + 1))


class _IrregularError(Exception):
    """The file needs the careful reader, or all of its columns."""


class Split(NamedTuple):
    """A file's fields, with its first line as the first row."""

    grid: TextGrid
    whole: bool  # whether it has every column


def split_regular(
    file: BinaryIO, name: str, delimiter: str | None, wanted: Callable[[str], bool] | None = None
) -> Split | None:
    """The fields of a UTF-8 file whose lines all have the same number of them; otherwise None.

    Given `wanted`, a test of a column's name, it keeps only those columns. It then also gives None
    if any row might be a total, since the label that says so could be in another column.
    """
    try:
        return _split(file, name, delimiter, wanted)
    except (_IrregularError, UnicodeDecodeError):
        return None


def _split(
    file: BinaryIO, name: str, delimiter: str | None, wanted: Callable[[str], bool] | None
) -> Split:
    file.seek(0)
    start = len(codecs.BOM_UTF8) * (file.read(3) == codecs.BOM_UTF8)
    file.seek(start)
    lines = islice(iter(lambda: file.readline(_BLOCK), b""), 2 * HEAD)
    top = b"".join(lines).decode().replace("\r\n", "\n")
    filled = sum(bool(line.strip()) for line in top.split("\n"))
    if filled <= HEAD or "\r" in top or _CONTROL.search(top) or _OTHER_FORMAT.match(top):
        raise _IrregularError
    if (layout := plain_layout(top, delimiter)) is None:
        raise _IrregularError
    delimiter, header = layout[0], [clean(field) for field in layout[1]]
    kept = [j for j, head in enumerate(header) if wanted is None or wanted(head)]
    whole = len(kept) == len(header)
    if not whole and (len(kept) < 2 or not _are_names(header)):
        raise _IrregularError

    file.seek(start)
    chunks: list[list[pa.Array]] = [[] for _ in kept]
    for number, block in enumerate(_blocks(file)):
        if not block.isascii():
            block.decode()  # which checks it
        if not whole and _may_have_total(block if number else block.partition(b"\n")[2]):
            raise _IrregularError
        if b"\x1a" in block or (rows := regular_rows(block, delimiter, len(header), kept)) is None:
            raise _IrregularError
        for chunk, column in zip(chunks, rows.columns, strict=True):
            chunk += column.chunks
    columns = []
    while chunks:  # each column's chunks are freed before the next is joined
        columns.append(clean_column(_joined(chunks.pop(0))))
        pa.default_memory_pool().release_unused()
    count = len(columns[0])
    widths = np.full(count, len(columns), np.int32)
    return Split(TextGrid(name, "line", columns, np.arange(1, count + 1), delimiter, widths), whole)


def _joined(chunks: list[pa.Array]) -> pa.Array:
    if sum(chunk.nbytes for chunk in chunks) >= 2**30:  # too long for offsets of 32 bits
        chunks = [chunk.cast(pa.large_string()) for chunk in chunks]
    return pa.concat_arrays(chunks)


def _are_names(header: list[str]) -> bool:
    """Whether a first row is surely the header, with names that need no mending."""
    plain = all(head and not is_number(head) and not head.startswith("#") for head in header)
    return plain and len(set(header)) == len(header)


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Yield the file in blocks of whole lines."""
    while block := file.read(_BLOCK):
        yield block + file.readline()


def _may_have_total(block: bytes) -> bool:
    """Whether a word that labels a total or a mean ends anywhere in the block."""
    lowered = block.lower()
    return any(
        word in lowered and re.search(word + b"(?![%s])" % _LETTERS, lowered)
        for word in map(str.encode, SUMMARY_WORDS)
    )
