"""The careful path's first step: split delimited text into fields.

The standard library's parser defines the rules, because it is strict about quotes and knows the
line of every row. If all rows below the top of the file are regular, Arrow's faster parser reads
those rows.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from endocf.errors import EndocfWarning, InputError
from endocf.readers.descriptions import IMPORT_ID
from endocf.readers.fields import TextGrid, are_years, clean, clean_column, is_number, matches

_DELIMITERS = "\t;,|"  # in order of preference, because a comma may be a decimal mark
HEAD = 1000  # rows that decide the delimiter
_TOP = 2**16  # characters at the top, where titles may be, that Arrow's parser never reads
_CHUNK = 2**26  # bytes that Arrow parses at a time
_BATCH = 512  # rows kept as Python strings at a time
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # a line meant for Excel
_EUROSTAT = re.compile(r"[^\t\n]*\\\w+\t")  # a first heading such as "geo\time"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_FIELD_SIZE_LOCK = threading.Lock()


def split_text(text: str, name: str, delimiter: str | None) -> TextGrid:
    """The fields of a CSV or TSV file. The grid records how many fields each row really had."""
    hint = _HINT.match(text)
    if hint:
        delimiter = delimiter or hint[1]
        text = text[hint.end() - 1 :]  # the line end stays, so that the line numbers are right
    delimiter = _detect(text) if delimiter is None else _checked(delimiter)
    text = _from_eurostat(text, name)
    text, has_row_names = _from_r(text, delimiter)
    width = max(map(len, _head(text, delimiter)), default=1)

    end_of_top = text.find("\n", _TOP) + 1
    rest = None
    if 0 < end_of_top < len(text):
        rest = regular_rows(text[end_of_top:].encode(), delimiter, width)
    top = text if rest is None else text[:end_of_top]

    lines: list[int] = []
    widths: list[int] = []
    chunks_by_column: list[list[pa.Array]] = [[] for _ in range(width)]
    rows = _rows(top, name, delimiter, width, lines, widths)
    with _without_field_size_limit():
        while batch := list(islice(rows, _BATCH)):
            for chunks, fields in zip(chunks_by_column, zip(*batch, strict=True), strict=True):
                chunks.append(pa.array(fields, pa.large_string()))
    if rest is not None:
        first_line = top.count("\n") + 1  # a row above may take several lines
        lines.extend(range(first_line, first_line + len(rest)))
        widths.extend([width] * len(rest))
        for chunks, column in zip(chunks_by_column, rest.columns, strict=True):
            chunks.extend(column.cast(pa.large_string()).chunks)
    if not lines:
        raise InputError(f"{name} is empty.")

    columns = [clean_column(pa.concat_arrays(chunks)) for chunks in chunks_by_column]
    row_widths = np.array(widths)
    if has_row_names:
        columns = columns[1:]
        row_widths -= 1
    return TextGrid(name, "line", columns, np.array(lines), delimiter, row_widths)


def _from_r(text: str, delimiter: str) -> tuple[str, bool]:
    """Adjust what R's write.table wrote, and say whether it has row names.

    write.table gives the row names no heading, and escapes a quotation mark with a backslash.
    """
    top = "".join(_top_lines(text))
    first_rows = _head(top.replace('\\"', '""'), delimiter)
    if len(first_rows) < 2:
        return text, False
    header, *rows = first_rows
    separator_ends_each_line = not any(row[-1] for row in first_rows)
    if separator_ends_each_line:
        header = header[:-1]
        rows = [row[:-1] for row in rows]

    if len(header) < 2 or any(len(row) != len(header) + 1 for row in rows):
        return text, False
    first_fields_are_quoted = re.match(r'"[^\n]*\n"', text) is not None
    if not (first_fields_are_quoted or _starts_with_row_names(rows, delimiter)):
        return text, False
    last_column_has_values = any(row[-1] for row in rows)
    first_fields_are_distinct = len({row[0] for row in rows}) == len(rows)
    if not (last_column_has_values and first_fields_are_distinct):
        return text, False
    return f'""{delimiter}' + text.replace('\\"', '""'), True


def _starts_with_row_names(rows: list[list[str]], delimiter: str) -> bool:
    """Whether the extra first field is a row's name, and not part of a split name or number."""
    if delimiter not in " ,":
        return True
    if not all(row[0].isdecimal() for row in rows):
        return False
    if len(rows) >= 10 and (np.diff([int(row[0]) for row in rows]) == 1).all():
        return True  # the first field counts the rows
    if all(len(row[0]) < 4 and re.fullmatch(r"\d{3}(\..*)?", row[1]) for row in rows):
        return False  # the first two fields may be one number, such as 12,345
    if delimiter == " ":
        return True
    # If other numbers have a decimal point, the first comma is not a decimal comma.
    return any("." in field and is_number(field) for field in chain.from_iterable(rows))


def _from_eurostat(text: str, name: str) -> str:
    """Remove Eurostat's flags, as in '12.5 p' for provisional and ': c' for confidential."""
    if not _EUROSTAT.match(text):
        return text
    text, flags = re.subn(r"(?m)(\t(?:-?[\d.]+|:)) [a-z@CN]{1,5} *(?=\t|$)", r"\1", text)
    if flags:
        message = f"{name}: left out the flags, such as p for provisional, of {flags:,} values."
        warnings.warn(message, EndocfWarning, 5)
    return text


def plain_layout(top: str, delimiter: str | None) -> tuple[str, int] | None:
    """The delimiter and number of columns of a text that starts with `top`, if it is regular."""
    if _HINT.match(top) or _EUROSTAT.match(top):
        return None
    delimiter = _checked(delimiter) if delimiter is not None else _detect(top)
    rows = _head(top, delimiter)
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
        return None
    return delimiter, len(rows[0])


def regular_rows(
    data: bytes,
    delimiter: str,
    width: int,
    types: Mapping[int, pa.DataType] | None = None,
    missing: Sequence[str] = (),
) -> pa.Table | None:
    """The rows of UTF-8 text, if each is one line of `width` fields with correct quotes. Else None.

    `types` has the type of each column to keep, by position; by default all are kept as text.
    `missing` lists the codes of a missing number.
    """
    if delimiter not in _DELIMITERS or data.startswith(codecs.BOM_UTF8):  # Arrow would drop it
        return None
    field = rf'(?:[^"{delimiter}\r\n]*|"(?:[^"\r\n]|"")*")'
    correctly_quoted = rf"(?:{field}[{delimiter}\r\n])*{field}"
    if b'"' in data and not matches(pa.array([data], pa.large_binary()), correctly_quoted).all():
        return None
    names = list(map(str, range(width)))
    if not types:
        types = dict.fromkeys(range(width), pa.string())
    kept = {names[j]: column_type for j, column_type in types.items()}
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_CHUNK),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=kept, include_columns=[*kept], null_values=missing
            ),
        )
    except pa.ArrowInvalid:
        return None


@contextmanager
def _without_field_size_limit() -> Iterator[None]:
    """Lift the csv module's limit of 131,072 characters in a field, and restore it afterwards."""
    # The limit is global. Without the lock, one thread could restore it while another is reading.
    with _FIELD_SIZE_LOCK:
        previous_limit = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(previous_limit)


def _lines(text: str) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, _blocks(text)))


def _blocks(text: str) -> Iterator[str]:
    """Yield whole lines, a few at a time, because io.StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        line_end = text.find("\n", start + 2**16)
        end = len(text) if line_end == -1 else line_end + 1
        yield text[start:end]
        start = end


def _rows(
    text: str, name: str, delimiter: str, width: int, lines: list[int], widths: list[int]
) -> Iterator[list[str]]:
    """Yield rows of `width` fields, and append each one's line and true length to the lists.

    A short row is padded with empty fields. The extra fields of a long row are joined.
    """
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    questions_end = _last_line_of_questions(text)
    try:
        for row in reader:
            several_lines = reader.line_num > line
            if several_lines and line > questions_end and _contains_rows(row, delimiter):
                raise csv.Error(f"it closes only on line {reader.line_num}")
            lines.append(line)
            widths.append(len(row))
            line = reader.line_num + 1
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width:
                row[width - 1 :] = [" ".join(row[width - 1 :])]
            yield row
    except csv.Error as exception:
        raise InputError(
            f"{name}, line {line}: a quotation mark is not closed at the end of its field "
            f'({exception}). Remove it, or quote the whole field and write "" for a mark inside it.'
        ) from None


def _last_line_of_questions(text: str) -> int:
    """Where the questions of a Qualtrics export end, or 0. They may have any commas and breaks."""
    import_id = IMPORT_ID.search(text, 0, _TOP)
    if import_id is None:
        return 0
    return text.count("\n", 0, import_id.start())


def _contains_rows(row: list[str], delimiter: str) -> bool:
    """Whether two stray quotation marks in one column have swallowed the rows between them."""
    if len(row) <= 2:
        return False
    delimiters_per_row = len(row) - 1
    for field in row:
        line_ends = field.count("\n")
        if line_ends and field.count(delimiter) == line_ends * delimiters_per_row:
            return True
    return False


def _checked(delimiter: str) -> str:
    """The character that the user's `delimiter` stands for."""
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character or 'tab', not {delimiter!r}.")
    return delimiter


def _top_lines(text: str) -> Iterator[str]:
    return islice((line for line in _lines(text) if line.strip()), HEAD)


def _head(text: str, delimiter: str) -> list[list[str]]:
    """The fields of the first rows that are not blank."""
    try:
        with _without_field_size_limit():
            return list(csv.reader(_top_lines(text), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _detect(text: str) -> str:
    """The delimiter that splits the first rows most plausibly."""
    if re.match(r'"[^"\n]*"( "[^"\n]*")+\n', text):  # as write.table writes a header
        return " "
    top = "".join(_top_lines(text))
    candidates = [delimiter for delimiter in _DELIMITERS if delimiter in top]
    merits = {}
    for delimiter in candidates:
        split_rows = [row for row in _head(top, delimiter) if len(row) > 1]
        if len(split_rows) < 2:
            continue
        if len(candidates) == 1:
            return delimiter
        merits[delimiter] = _merits(split_rows)
    if merits:
        return max(merits, key=lambda delimiter: merits[delimiter])

    rows = _head(top, " ")
    rows_with_numbers = sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
    return " " if rows_with_numbers > len(rows) / 2 else ","


def _merits(rows: list[list[str]]) -> tuple[bool, bool, int, int]:
    """The signs that a delimiter has split these rows correctly, with the most important first."""
    fields_with_tabs = sum("\t" in field.strip() for field in chain.from_iterable(rows))
    has_few_tabs = fields_with_tabs < len(rows) / 2  # a tab is rarely part of a value
    numbers_by_row = [list(filter(is_number, map(clean, row))) for row in rows]
    counts = [len(numbers) for numbers in numbers_by_row]
    # A header has no numbers, or only years.
    has_header = 0 in counts or any(map(are_years, numbers_by_row[:50]))
    rows_of_equal_length = max(Counter(map(len, rows)).values())
    return has_few_tabs, has_header, sum(counts), rows_of_equal_length
