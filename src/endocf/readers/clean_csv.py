"""The fast path for a long, clean text file: pyarrow's typed reader, block by block.

The first rows decide how each column is read. Measurements are parsed as floats, and ids as
integers. Any other column is read as its distinct texts, which the careful path's own code then
converts. The result always equals that of the careful path: wherever the two might differ, this
module raises `IrregularError` and the careful path reads the file.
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
from endocf.readers.decoding import is_valid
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
_MEASUREMENTS = pa.float64()
_IDS = pa.string()
_DISTINCT_TEXTS = pa.dictionary(pa.int32(), pa.string())
#: What the careful path must examine: control characters, and the start of another format.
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
    """Leave the file to the careful path unless the condition is true."""
    if not condition:
        raise IrregularError


class _CleanFile:
    """A file whose first line is the header, and whose other lines are all observations."""

    def __init__(self, file: BinaryIO, name: str, delimiter: str | None) -> None:
        self.file = file
        self.name = name
        file.seek(0)
        if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            file.seek(0)
        lines = list(islice(iter(lambda: file.readline(_BLOCK), b""), 2 * HEAD))
        self.top = b"".join(lines)
        _require(len(lines) > HEAD and is_valid(self.top, "utf-8"))
        self.body_start = file.tell() - len(self.top) + len(lines[0])
        text = self.top.decode().replace("\r\n", "\n")
        _require(not ("\r" in text or _CONTROL.search(text) or _OTHER_FORMAT.match(text)))
        layout = plain_layout(text, delimiter)
        if layout is None:
            raise IrregularError
        self.delimiter, self.width = layout
        self.last_lines: list[bytes] = []
        file_size = file.seek(0, os.SEEK_END)
        self.expected_rows = file_size * len(lines) // len(self.top)

    def read(
        self, decimal: str | None, texts: Sequence[str], wanted: Callable[[str], bool] | None
    ) -> pd.DataFrame:
        top = self._grid(self.top.rstrip(b"\r\n"))
        header = top.row(0)
        names = [heading or f"column_{j + 1}" for j, heading in enumerate(header)]
        _require(len(set(names)) == len(names))
        _require(set(texts) <= set(names))
        kept = [j for j, name in enumerate(names) if wanted is None or wanted(name)]
        if len(kept) < 2:
            kept = list(range(self.width))

        types = dict.fromkeys(kept, _DISTINCT_TEXTS)
        if decimal != ",":
            types |= {j: _type_of(top.columns[j][1:]) for j in kept if names[j] not in texts}
        parsed = self._columns(types)
        self._check_first_and_last_rows(header)

        numeric = {names[j]: parsed[j] for j in kept if isinstance(parsed[j], pd.Series)}
        columns = [self._column(names[j], parsed.pop(j)) for j in kept if names[j] not in numeric]
        _require(not any(map(may_label_a_summary, columns)))
        if len(kept) < self.width and decimal is None:
            # A column that was not read could show which decimal mark the file uses.
            _require(not any(column.ambiguous or column.may_list_answers for column in columns))
        known_marks = {"."} if _MEASUREMENTS in types.values() else set()
        series, attrs = convert_columns(
            columns, decimal, texts, comma_separated=self.delimiter == ",", known_marks=known_marks
        )
        series |= numeric
        frame = pd.DataFrame({names[j]: series[names[j]] for j in kept}, copy=False)
        _check_rows(frame, [header[j] for j in kept])
        frame.attrs = attrs
        return frame

    def _parse(self, block: bytes, types: dict[int, pa.DataType]) -> pa.Table:
        _require(block.isascii() or is_valid(block, "utf-8"))
        _require(b"\x1a" not in block)  # Ctrl-Z, which ends a DOS file
        rows = regular_rows(block, self.delimiter, self.width, types, MISSING_NUMBER)
        _require(rows is not None)
        return rows

    def _convert(self, block: bytes, types: dict[int, pa.DataType]) -> list[pa.Array]:
        """The columns of one block, with the measurements and ids as numbers."""
        columns = []
        for chunked in self._parse(block, types).columns:
            column = chunked.chunk(0) if chunked.num_chunks == 1 else chunked.combine_chunks()
            columns.append(_checked(column))
        return columns

    def _grid(self, lines: bytes) -> TextGrid:
        """A few lines with all their columns, as the careful path would split them."""
        rows = self._parse(lines, dict.fromkeys(range(self.width), pa.string()))
        columns = [clean_column(column.combine_chunks()) for column in rows.columns]
        line_numbers = np.arange(1, len(rows) + 1)
        widths = np.full(len(rows), self.width)
        return TextGrid(self.name, "line", columns, line_numbers, self.delimiter, widths)

    def _check_first_and_last_rows(self, header: list[str]) -> None:
        """Make sure that no title is above the header, and no note is below the table."""
        grid = self._grid(self.top.rstrip(b"\r\n") + b"\n" + b"\n".join(self.last_lines))
        found, body = find_table(grid)
        _require(found == header and len(body) == len(grid) - 1)

    def _blocks(self, types: dict[int, pa.DataType]) -> Iterator[list[pa.Array]]:
        """Parse the blocks on several threads, with only a few blocks in memory at a time."""
        size = _BLOCK * min(1 + len(types) // 50, 8)
        threads = min(pa.cpu_count(), _MOST_THREADS)
        skips_columns = len(types) < self.width
        running: deque[Future[list[pa.Array]]] = deque()
        self.file.seek(self.body_start)
        with ThreadPoolExecutor(threads) as pool:
            while block := self.file.read(size):
                block += self.file.readline()
                if len(block) < size:  # the last block, after which empty lines do no harm
                    block = block.rstrip(b"\r\n")
                _require(block)
                if skips_columns:  # the label of a total could be in a column that is not read
                    _require(not may_have_total(block))
                ends = block[-_BLOCK // 4 :].rstrip(b"\r\n").rsplit(b"\n", LAST_ROWS)
                self.last_lines = [*self.last_lines, *ends[-LAST_ROWS:]][-LAST_ROWS:]
                running.append(pool.submit(self._convert, block, types))
                if len(running) > threads:
                    yield running.popleft().result()
            yield from (job.result() for job in running)

    def _columns(self, types: dict[int, pa.DataType]) -> dict[int, pd.Series | pa.DictionaryArray]:
        """Read these columns, each as numbers or as its distinct texts."""
        # The numbers of each block are copied into place, as joining them would double the memory.
        dtypes = {_MEASUREMENTS: np.float64, _IDS: np.int64}
        numbers = {
            j: np.empty(self.expected_rows, dtypes[column_type])
            for j, column_type in types.items()
            if column_type in dtypes
        }
        # For a column of numbers, the chunks only mark the missing values.
        chunks: dict[int, list[pa.Array]] = {j: [] for j in types}
        n_rows = 0
        for columns in self._blocks(types):
            start = n_rows
            n_rows += len(columns[0])
            for j, column in zip(types, columns, strict=True):
                if j not in numbers:
                    chunks[j].append(column)
                    continue
                chunks[j].append(column.is_null())
                if n_rows > len(numbers[j]):
                    numbers[j].resize(n_rows + n_rows // 4, refcheck=False)
                filled = column.fill_null(0) if column.null_count else column
                numbers[j][start:n_rows] = filled.to_numpy()
        joined = {j: pa.chunked_array(chunks.pop(j)).combine_chunks() for j in types}
        return joined | {j: _series(numbers[j][:n_rows], joined[j]) for j in numbers}

    def _column(self, name: str, coded: pa.DictionaryArray) -> Column:
        """The column by its distinct texts, or by its rows if it may need a message about them."""
        distinct = clean_column(coded.dictionary)
        codes = coded.indices.to_numpy()

        def line(row: int) -> str:
            return f"{self.name}, line {row + 2}"

        def first_line_with(code: int) -> str:
            return line(int((codes == code).argmax()))

        column = Column(name, distinct, first_line_with, codes=codes)
        may_need_message = column.ambiguous if column.marks else column.looks_numeric()
        if not may_need_message:
            return column
        return Column(name, distinct.cast(pa.large_string()).take(coded.indices), line)


def _type_of(top: pa.Array) -> pa.DataType:
    """How to read a column that starts with these fields."""
    column = Column("", top, str)
    if not column.is_plain:
        return _DISTINCT_TEXTS
    if column.is_measurement and column.marks == {"."}:  # so the point separates no thousands
        return _MEASUREMENTS
    are_integers = matches(column.written.drop_null(), "0|-?[1-9][0-9]{0,18}").all()
    has_many_values = 10 * len(column.levels) > len(top)
    return _IDS if are_integers and has_many_values else _DISTINCT_TEXTS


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
    if not missing.any():
        return integers
    position_among_given = (~missing).cumsum() - 1
    return integers.take(pa.array(position_among_given, mask=missing))


def _series(values: np.ndarray, missing: pa.Array) -> pd.Series:
    """A column of numbers, from its values and the mask of the missing ones."""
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
    has_numbers_under_a_word = False
    for heading, column in zip(header, columns, strict=True):
        is_word = heading not in MISSING_NUMBER and not is_number(heading)
        if is_word and column.dtype.kind in "iuf":
            has_numbers_under_a_word = True
        if not heading:
            _require(not column.isna().all())
    _require(has_numbers_under_a_word)
    _require(not ends_with_sum(frame))
    if all(column.hasnans for column in columns):
        _require(not frame.isna().all(axis=1).any())
