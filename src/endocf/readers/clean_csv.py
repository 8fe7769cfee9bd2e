"""The fast path for a long, clean text file: pyarrow's typed reader, block by block.

The first rows decide how each column is read. Measurements are parsed as floats, and ids as
integers. Any other column is read as its distinct texts, which the careful path's own code then
converts. The result equals that of the careful path, to which any file that might differ is left.
"""

from __future__ import annotations

import codecs
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from endocf.errors import InputError
from endocf.readers.columns import Column, convert_columns
from endocf.readers.decoding import decodes
from endocf.readers.delimited import HEAD, plain_layout, regular_rows
from endocf.readers.fields import (
    MISSING_NUMBER,
    IrregularError,
    TextGrid,
    among,
    clean_column,
    fast_path,
    has_leading_zeros,
    is_number,
    matches,
)
from endocf.readers.header import find_table
from endocf.readers.totals import LAST_ROWS, ends_with_sum, may_have_total, may_label_a_summary

_BLOCK = 2**22  # bytes; up to eight times this if the columns are many, as each has a fixed cost
_MOST_THREADS = 4
# The three ways to read a column. Ids are text at first, to check that no zero is lost.
_MEASUREMENTS, _IDS = pa.float64(), pa.string()
_DISTINCT_TEXTS = pa.dictionary(pa.int32(), pa.string())
#: What `decoding.decode` treats specially: control characters, and the start of another format.
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_OTHER_FORMAT = re.compile(r"\s*[<{\[%*\ufeff]|version http")


def read_clean(
    file: BinaryIO,
    name: str,
    delimiter: str | None,
    decimal: str | None,
    texts: Sequence[str],
    wanted: Callable[[str], bool] | None,
) -> pd.DataFrame | None:
    """The `wanted` columns of a clean UTF-8 file, or None if the file needs the careful path."""
    try:
        with fast_path():
            return _CleanFile(file, name, delimiter).read(decimal, texts, wanted)
    except (IrregularError, InputError):
        return None


def _require(condition: object) -> None:
    if not condition:
        raise IrregularError


class _CleanFile:
    """A file whose first line is the header, and whose other lines are all observations."""

    def __init__(self, file: BinaryIO, name: str, delimiter: str | None) -> None:
        self.file, self.name = file, name
        file.seek(0)
        file.seek(len(codecs.BOM_UTF8) * (file.read(3) == codecs.BOM_UTF8))
        lines = list(islice(iter(lambda: file.readline(_BLOCK), b""), 2 * HEAD))
        self.top = b"".join(lines)
        _require(len(lines) > HEAD and decodes(self.top, "utf-8"))
        self.body_start = file.tell() - len(self.top) + len(lines[0])
        text = self.top.decode().replace("\r\n", "\n")
        _require(not ("\r" in text or _CONTROL.search(text) or _OTHER_FORMAT.match(text)))
        if (layout := plain_layout(text, delimiter)) is None:
            raise IrregularError
        self.delimiter, self.width = layout
        self.last_lines: list[bytes] = []
        self.expected_rows = file.seek(0, os.SEEK_END) * len(lines) // len(self.top)

    def read(
        self, decimal: str | None, texts: Sequence[str], wanted: Callable[[str], bool] | None
    ) -> pd.DataFrame:
        top = self._grid(self.top.rstrip(b"\r\n"))
        header = top.row(0)
        names = [head or f"column_{j + 1}" for j, head in enumerate(header)]
        _require(len(set(names)) == len(names) and set(texts) <= set(names))
        kept = [j for j, name in enumerate(names) if wanted is None or wanted(name)]
        kept = kept if len(kept) > 1 else [*range(self.width)]
        whole = len(kept) == self.width

        types = dict.fromkeys(kept, _DISTINCT_TEXTS)
        if decimal != ",":
            types |= {j: _type_of(top.columns[j][1:]) for j in kept if names[j] not in texts}
        found = self._columns(types, whole)
        self._check_first_and_last_rows(header)

        typed = {names[j]: each for j, each in found.items() if isinstance(each, pd.Series)}
        columns = [self._column(names[j], found.pop(j)) for j in kept if names[j] not in typed]
        _require(not any(map(may_label_a_summary, columns)))
        # A column that was not read could show another decimal mark, or contain a decimal comma.
        _require(whole or decimal or not any(column.ambiguous for column in columns))
        _require(whole or decimal or not any(column.may_list_answers for column in columns))
        shown = {"."} if _MEASUREMENTS in types.values() else set()
        series, attrs = convert_columns(columns, decimal, texts, self.delimiter == ",", shown)
        series |= typed
        frame = pd.DataFrame({names[j]: series[names[j]] for j in kept}, copy=False)
        _check_rows(frame, [header[j] for j in kept])
        frame.attrs = attrs
        return frame

    def _parse(self, block: bytes, types: dict[int, pa.DataType]) -> pa.Table:
        _require((block.isascii() or decodes(block, "utf-8")) and b"\x1a" not in block)
        rows = regular_rows(block, self.delimiter, self.width, types, MISSING_NUMBER)
        _require(rows is not None)
        return rows

    def _convert(self, block: bytes, types: dict[int, pa.DataType]) -> list[pa.Array]:
        """The columns of one block, with the measurements and ids as numbers."""
        columns = (
            c.chunk(0) if c.num_chunks == 1 else c.combine_chunks()
            for c in self._parse(block, types).columns
        )
        return [_checked(column) for column in columns]

    def _grid(self, lines: bytes) -> TextGrid:
        """A few lines with all their columns, as the careful path would split them."""
        rows = self._parse(lines, dict.fromkeys(range(self.width), pa.string()))
        columns = [clean_column(column.combine_chunks()) for column in rows.columns]
        numbers, widths = np.arange(1, len(rows) + 1), np.full(len(rows), self.width)
        return TextGrid(self.name, "line", columns, numbers, self.delimiter, widths)

    def _check_first_and_last_rows(self, header: list[str]) -> None:
        """Make sure that no title is above the header, and no note is below the table."""
        grid = self._grid(self.top.rstrip(b"\r\n") + b"\n" + b"\n".join(self.last_lines))
        found, body = find_table(grid)
        _require(found == header and len(body) == len(grid) - 1)

    def _blocks(self, types: dict[int, pa.DataType], whole: bool) -> Iterator[list[pa.Array]]:
        """Parse the blocks on several threads, with only a few blocks in memory at a time."""
        size, threads = _BLOCK * min(1 + len(types) // 50, 8), min(pa.cpu_count(), _MOST_THREADS)
        running: deque[Future[list[pa.Array]]] = deque()
        self.file.seek(self.body_start)
        with ThreadPoolExecutor(threads) as pool:
            while block := self.file.read(size):
                block += self.file.readline()
                if len(block) < size:  # the last block, after which empty lines do no harm
                    block = block.rstrip(b"\r\n")
                _require(block and (whole or not may_have_total(block)))
                ends = block[-_BLOCK // 4 :].rstrip(b"\r\n").rsplit(b"\n", LAST_ROWS)
                self.last_lines = [*self.last_lines, *ends[-LAST_ROWS:]][-LAST_ROWS:]
                running.append(pool.submit(self._convert, block, types))
                if len(running) > threads:
                    yield running.popleft().result()
            yield from (job.result() for job in running)

    def _columns(
        self, types: dict[int, pa.DataType], whole: bool
    ) -> dict[int, pd.Series | pa.DictionaryArray]:
        """Read these columns, each as numbers or as its distinct texts."""
        # Each block is copied into place, because joining them would need the memory twice.
        dtypes = {_MEASUREMENTS: np.float64, _IDS: np.int64}
        room, count = self.expected_rows, 0
        numbers = {j: np.empty(room, dtypes[kind]) for j, kind in types.items() if kind in dtypes}
        chunks: dict[int, list[pa.Array]] = {j: [] for j in types}
        for columns in self._blocks(types, whole):
            start, count = count, count + len(columns[0])
            for j, column in zip(types, columns, strict=True):
                chunks[j].append(column.is_null() if j in numbers else column)
                if j in numbers:
                    if count > len(numbers[j]):
                        numbers[j].resize(count + count // 4, refcheck=False)
                    present = column.fill_null(0) if column.null_count else column
                    numbers[j][start:count] = present.to_numpy()
        joined = {j: pa.chunked_array(chunks.pop(j)).combine_chunks() for j in types}
        return joined | {j: _series(numbers[j][:count], joined[j]) for j in numbers}

    def _column(self, name: str, coded: pa.DictionaryArray) -> Column:
        """The column by its distinct texts, or by its rows if it may need a message about them."""
        distinct, codes = clean_column(coded.dictionary), coded.indices.to_numpy()

        def line(row: int) -> str:
            return f"{self.name}, line {row + 2}"

        column = Column(name, distinct, lambda k: line(int((codes == k).argmax())), codes=codes)
        if not (column.ambiguous if column.marks else column.looks_numeric()):
            return column
        return Column(name, distinct.cast(pa.large_string()).take(coded.indices), line)


def _type_of(top: pa.Array) -> pa.DataType:
    """How to read a column that starts with these fields."""
    column = Column("", top, str)
    if not column.is_plain:
        return _DISTINCT_TEXTS
    if column.is_measurement and column.marks == {"."}:  # so the point separates no thousands
        return _MEASUREMENTS
    integers = matches(column.written.drop_null(), "0|-?[1-9][0-9]{0,18}").all()
    return _IDS if integers and 10 * len(column.levels) > len(top) else _DISTINCT_TEXTS


def _checked(column: pa.Array) -> pa.Array:
    """Refuse what Arrow accepts but the careful path reads differently, and convert ids."""
    if column.type == _MEASUREMENTS:  # our own codes for NaN have become null
        _require(not pc.any(pc.is_nan(column)).as_py())
    if column.type != _IDS:
        return column
    missing = among(column, MISSING_NUMBER)
    given = column.filter(~missing) if missing.any() else column
    try:
        integers = given.cast(pa.int64())
    except pa.ArrowInvalid:
        raise IrregularError from None
    _require(not has_leading_zeros(given))  # as in 007, and in the hexadecimal 0x1F
    return (
        integers.take(pa.array((~missing).cumsum() - 1, mask=missing))
        if missing.any()
        else integers
    )


def _series(values: np.ndarray, missing: pa.Array) -> pd.Series:
    if missing.true_count:
        mask = missing.to_numpy(zero_copy_only=False)
        if values.dtype == np.int64 and max(int(values.max()), -int(values.min())) >= 2**53:
            return pd.Series(pd.arrays.IntegerArray(values, mask))  # floats would merge long ids
        values = values.astype(np.float64, copy=False)
        values[mask] = np.nan
    return pd.Series(values, copy=False)


def _check_rows(frame: pd.DataFrame, header: list[str]) -> None:
    """Make sure that no row is a repeated header, a total or empty, and no column is padding."""
    columns = [column for _, column in frame.items()]
    # A repeated header would have put a word into a column of numbers.
    words = [head not in MISSING_NUMBER and not is_number(head) for head in header]
    _require(any(word and c.dtype.kind in "iuf" for word, c in zip(words, columns, strict=True)))
    _require(not ends_with_sum(frame))
    _require(not any(c.isna().all() for head, c in zip(header, columns, strict=True) if not head))
    if all(column.hasnans for column in columns):
        _require(not frame.isna().all(axis=1).any())
