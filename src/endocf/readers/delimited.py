"""The careful path's first step: split delimited text into fields.

The standard library's parser sets the rules, because it is strict about quotes and knows the line
of every row. Arrow's faster one takes over below the top of a file that is perfectly regular.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from endocf.errors import EndocfWarning, InputError
from endocf.readers.descriptions import IMPORT_ID
from endocf.readers.fields import TextGrid, are_years, clean, clean_column, is_number, matches

_DELIMITERS = "\t;,|"  # ties go to the first, as a comma may be a decimal mark
HEAD = 1000  # rows that decide the delimiter
_TOP = 2**16  # characters in which titles may stand without slowing the rest
_CHUNK = 2**26  # bytes that Arrow parses at a time
_BATCH = 512  # rows kept as Python strings at a time
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # a line meant for Excel
_EUROSTAT = re.compile(r"[^\t\n]*\\\w+\t")


def split_text(text: str, name: str, delimiter: str | None) -> TextGrid:
    """The fields of a CSV or TSV file. Rows of the wrong length are padded or joined, and noted."""
    if hint := _HINT.match(text):
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    delimiter = _checked(delimiter) if delimiter is not None else _detect(text)
    text, row_names = _from_r(_from_eurostat(text, name), delimiter)
    width = max(map(len, _head(text, delimiter)), default=1)
    lines: list[int] = []
    widths: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    cut = text.find("\n", _TOP) + 1
    rest = regular_rows(text[cut:].encode(), delimiter, width) if 0 < cut < len(text) else None
    rows = _rows(text if rest is None else text[:cut], name, delimiter, width, lines, widths)
    while batch := list(islice(rows, _BATCH)):
        for chunk, fields in zip(chunks, zip(*batch, strict=True), strict=True):
            chunk.append(pa.array(fields, pa.large_string()))
    if rest is not None:
        first_line = text.count("\n", 0, cut) + 1  # a row above may take several lines
        lines.extend(range(first_line, first_line + len(rest)))
        widths.extend([width] * len(rest))
        for chunk, column in zip(chunks, rest.columns, strict=True):
            chunk.extend(column.cast(pa.large_string()).chunks)
    if not lines:
        raise InputError(f"{name} is empty.")
    columns = [clean_column(pa.concat_arrays(chunk)) for chunk in chunks]
    return TextGrid(
        name, "line", columns[row_names:], np.array(lines), delimiter, np.array(widths) - row_names
    )


def _from_r(text: str, delimiter: str) -> tuple[str, bool]:
    """Adjust what R's write.table wrote, and say whether it has row names.

    It gives those no head, and escapes a quotation mark with a backslash.
    """
    top = "".join(_top_lines(text))
    header, *rows = _head(top.replace('\\"', '""'), delimiter) or [[]]
    if header and not header[-1] and not any(row[-1] for row in rows):  # a separator ends each line
        header, rows = header[:-1], [row[:-1] for row in rows]
    quoted = re.match(r'"[^\n]*\n"', text) is not None
    if (
        len(header) > 1
        and rows
        and all(len(row) == len(header) + 1 for row in rows)
        and (quoted or _starts_with_row_names(rows, delimiter))
        and any(row[-1] for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    ):
        return f'""{delimiter}' + text.replace('\\"', '""'), True
    return text, False


def _starts_with_row_names(rows: list[list[str]], delimiter: str) -> bool:
    """Whether the spare first field is a row's name, and no part of a split name or number."""
    if delimiter not in " ,":
        return True
    if not all(row[0].isdecimal() for row in rows):
        return False
    grouped = all(re.fullmatch(r"\d{3}(\..*)?", row[1]) and len(row[0]) < 4 for row in rows)
    points = any("." in field and is_number(field) for row in rows for field in row)
    counted = len(rows) >= 10 and (np.diff([int(row[0]) for row in rows]) == 1).all()
    return bool(counted or (not grouped and (delimiter == " " or points)))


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
    even = len(set(map(len, rows))) == 1 and len(rows[0]) > 1
    return (delimiter, len(rows[0])) if even else None


def regular_rows(
    data: bytes,
    delimiter: str,
    width: int,
    types: Mapping[int, pa.DataType] | None = None,
    missing: Sequence[str] = (),
) -> pa.Table | None:
    """The rows of UTF-8 text, if each is one line of `width` fields with faultless quotes.

    `types` has the type of each column to keep, by position; by default all are kept as text.
    `missing` lists the codes of a missing number.
    """
    if delimiter not in _DELIMITERS or data.startswith(codecs.BOM_UTF8):  # Arrow would drop it
        return None
    field = rf'(?:[^"{delimiter}\r\n]*|"(?:[^"\r\n]|"")*")'
    faultless = rf"(?:{field}[{delimiter}\r\n])*{field}"
    if b'"' in data and not matches(pa.array([data], pa.large_binary()), faultless).all():
        return None
    names = list(map(str, range(width)))
    kept = {
        names[j]: kind for j, kind in (types or dict.fromkeys(range(width), pa.string())).items()
    }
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


def _reader(lines: Iterator[str], delimiter: str, *, strict: bool) -> Any:
    """The standard library's parser, without its limit of 131,072 characters in a field."""
    # The limit is global. It is only ever raised, as another thread may be reading too.
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lines(text: str) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, _blocks(text)))


def _blocks(text: str) -> Iterator[str]:
    """Yield whole lines, a few at a time, since io.StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield text[start:end]
        start = end


def _rows(
    text: str, name: str, delimiter: str, width: int, lines: list[int], widths: list[int]
) -> Iterator[list[str]]:
    """Yield rows of `width` fields, and append each one's line and true length to the lists."""
    reader = _reader(_lines(text), delimiter, strict=True)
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
    return len(row) > 2 and any(
        "\n" in field and field.count(delimiter) == field.count("\n") * (len(row) - 1)
        for field in row
    )


def _checked(delimiter: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character or 'tab', not {delimiter!r}.")
    return delimiter


def _top_lines(text: str) -> Iterator[str]:
    return islice((line for line in _lines(text) if line.strip()), HEAD)


def _head(text: str, delimiter: str) -> list[list[str]]:
    try:
        return list(_reader(_top_lines(text), delimiter, strict=False))
    except csv.Error:
        return []


def _detect(text: str) -> str:
    """The delimiter that gives a header, then the most numbers, then the most even rows."""
    if re.match(r'"[^"\n]*"( "[^"\n]*")+\n', text):  # as write.table writes a header
        return " "
    top = "".join(_top_lines(text))
    present = [delimiter for delimiter in _DELIMITERS if delimiter in top]
    if len(present) == 1 and sum(len(row) > 1 for row in _head(top, present[0])) > 1:
        return present[0]
    merits = {}
    for delimiter in present:
        rows = [row for row in _head(text, delimiter) if len(row) > 1]
        numbers = [sum(is_number(clean(field)) for field in row) for row in rows]
        if len(rows) > 1:
            even = max(Counter(map(len, rows)).values())
            # A header has no numbers, or else years. A tab is never part of a value.
            headed = 0 in numbers or any(
                are_years(filter(is_number, map(clean, r))) for r in rows[:50]
            )
            whole = sum("\t" in field.strip() for row in rows for field in row) < len(rows) / 2
            merits[delimiter] = (whole, headed, sum(numbers), even)
    if merits:
        return max(merits, key=merits.__getitem__)
    spaced = _head(text, " ")
    if sum(len(row) > 1 and any(map(is_number, row)) for row in spaced) > len(spaced) / 2:
        return " "
    return ","
