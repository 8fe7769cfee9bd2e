"""Data frames in R's files. Other objects in a file are not converted, so they do no harm."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from endocf.errors import EndocfWarning, InputError
from endocf.readers.decoding import decode_strings, is_valid
from endocf.readers.typed_formats import finish

#: An R object as rdata's parser returns it. The type of its `value` depends on its R type.
Node = Any

_LATIN1_FLAG, _UTF8_FLAG = 4, 8  # the flags with which a string declares its encoding
_ATOMIC_TYPES = ("LGL", "INT", "REAL", "CPLX", "STR")


def read_r(data: bytes, name: str, wanted: str | None, encoding: str | None) -> pd.DataFrame:
    """Read the data frame in an .rds file, or one of those in an .RData file or a list."""
    from endocf.readers.r_parser import parse

    try:
        parsed = parse(data)
    except NotImplementedError as exception:
        raise InputError(
            f"{name} contains a kind of R object that cannot be read here ({exception}). Save the "
            "data frame by itself, with saveRDS()."
        ) from None
    reader = _Reader(parsed.object, name, encoding, parsed.extra.encoding)
    frames = reader.data_frames()
    listed = ", ".join(map(repr, frames))
    if not frames:
        raise InputError(f"{name} contains no data frame. In R, save as.data.frame() of the data.")
    if wanted is None:
        if len(frames) > 1:
            raise InputError(
                f"{name} contains several data frames: {listed}. Choose one with --sheet."
            )
        wanted = next(iter(frames))
    elif wanted not in frames:
        raise InputError(f"{name} has no data frame {wanted!r}. It has {listed}.")

    columns = list(reader.columns(frames[wanted], prefix=""))
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"The columns of the data frame in {name} differ in length.")
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    return finish(frame, name)


def _r_type(node: Node) -> str:
    return str(node.info.type.name)


def _string_nodes(root: Node) -> Iterator[Node]:
    """Yield every string in the vectors, lists, names and attributes of an object."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if node is None:
            continue
        waiting += [node.attributes, node.tag]
        r_type = _r_type(node)
        if r_type == "CHAR" and node.value is not None:
            yield node
        elif r_type == "SYM":
            waiting.append(node.value)
        elif r_type in ("STR", "VEC", "LIST"):
            waiting.extend(reversed(node.value))


class _Reader:
    """Converts the objects of one file.

    `encoding` is the user's choice. `session_encoding` is that of the R session that wrote the
    file, which files of version 2 do not record.
    """

    def __init__(
        self, root: Node, name: str, encoding: str | None, session_encoding: str | None
    ) -> None:
        self.root = root
        self.name = name
        self.encoding = encoding
        self.session_encoding = session_encoding

    def text(self, node: Node) -> str | None:
        """The text of a string, or None for NA."""
        if node.value is None:
            return None
        encoding = self._declared_encoding(node)
        if encoding is not None:
            return str(node.value.decode(encoding))
        undeclared = self._undeclared_texts
        if node.value not in undeclared:  # a symbol that first occurs in a function or a model
            undeclared.update(decode_strings([node.value], self.name, self.encoding))
        return undeclared[node.value]

    def _declared_encoding(self, node: Node) -> str | None:
        """The encoding that the file declares for a string, or None if it declares no valid one."""
        declared: str | None
        if node.info.gp & _UTF8_FLAG:
            declared = "utf-8"
        elif node.info.gp & _LATIN1_FLAG:
            declared = "cp1252"  # R itself reads "latin1" as Windows-1252
        elif self.encoding:
            declared = self.encoding
        elif node.value.isascii():
            return "ascii"
        else:
            declared = self.session_encoding
        # R does not check the declaration when it reads text from a file in another encoding.
        if declared and is_valid(node.value, declared):
            return declared
        return None

    @cached_property
    def _undeclared_texts(self) -> dict[bytes, str]:
        """The text of the strings without a declared encoding, which are decoded together."""
        strings = [
            node.value
            for node in _string_nodes(self.root)
            if node.value.isascii() or self._declared_encoding(node) is None
        ]
        return decode_strings(strings, self.name, self.encoding)

    def data_frames(self) -> dict[str, Node]:
        """The data frames in the file, by name."""
        root = self.root
        if _r_type(root) == "LIST":  # a workspace
            objects = self.pairs(root)
        elif _r_type(root) == "VEC" and not self.is_data_frame(root):
            objects = dict(zip(self.names(root), root.value, strict=True))
        else:
            objects = {self.name: root}
        return {label: node for label, node in objects.items() if self.is_data_frame(node)}

    def is_data_frame(self, node: Node) -> bool:
        return "data.frame" in self.attribute(node, "class")

    def pairs(self, node: Node) -> dict[str, Node]:
        """The items of a pairlist, the linked list in which R stores attributes and workspaces."""
        items = {}
        while node is not None and _r_type(node) == "LIST":
            label = None
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                label = self.text(symbol.value)
            item, rest = node.value
            items[str(label)] = item
            node = rest
        return items

    def vector(self, node: Node) -> Any:
        """The elements of a vector: a list for strings and lists, and otherwise an array."""
        if _r_type(node) == "STR":
            return [self.text(item) for item in node.value]
        return node.value

    def attribute(self, node: Node, name: str) -> Any:
        """The elements of an attribute, or an empty list if the object does not have it."""
        found = self.pairs(node.attributes).get(name)
        return [] if found is None else self.vector(found)

    def names(self, node: Node) -> list[str]:
        """The names of a list's items, or their positions if they have no names."""
        return self.attribute(node, "names") or [str(j + 1) for j in range(len(node.value))]

    def columns(self, frame: Node, prefix: str) -> Iterator[pd.Series]:
        """Yield the columns of a data frame, and those of any matrix or data frame inside it."""
        for own_name, node in zip(self.names(frame), frame.value, strict=True):
            label = prefix + (own_name or "")
            shape = self.attribute(node, "dim")
            n_columns = int(np.prod(shape[1:]))
            if self.is_data_frame(node):
                yield from self.columns(node, prefix=f"{label}.")
            elif _r_type(node) not in _ATOMIC_TYPES:
                message = (
                    f"{self.name}: left out the column {label!r}, which is a list or the like."
                )
                warnings.warn(message, EndocfWarning, 3)
            elif n_columns > 1:
                yield from self._matrix_columns(node, label, shape[0], n_columns)
            else:
                yield self.values(node).rename(label)

    def _matrix_columns(
        self, matrix: Node, label: str, n_rows: int, n_columns: int
    ) -> Iterator[pd.Series]:
        values = self.values(matrix)  # R stores a matrix column by column
        dimnames = self.attribute(matrix, "dimnames")
        headings = self.vector(dimnames[1]) if len(dimnames) == 2 else None
        for j, heading in enumerate(headings or range(1, n_columns + 1)):
            column = values[j * n_rows : (j + 1) * n_rows]
            yield column.reset_index(drop=True).rename(f"{label}.{heading}")

    def values(self, node: Node) -> pd.Series:
        """Convert an atomic vector."""
        classes = self.attribute(node, "class")
        stored = self.vector(node)
        if "factor" in classes:
            return _factor(stored, self.attribute(node, "levels"), ordered="ordered" in classes)
        if "integer64" in classes:  # its bits are stored as those of a double
            integers = np.ascontiguousarray(stored, np.float64).view(np.int64)
            is_missing = integers == np.iinfo(np.int64).min
            return pd.Series(pd.arrays.IntegerArray(integers, is_missing))
        if np.ma.is_masked(stored):
            if stored.dtype.kind in "fc":
                stored = stored.filled(np.nan)
            elif _r_type(node) == "LGL":
                stored = pd.arrays.BooleanArray(stored.data, stored.mask)
            else:
                stored = pd.arrays.IntegerArray(stored.data, stored.mask)
        values = pd.Series(stored)

        # The package haven keeps the declared missing values of SPSS in these two attributes.
        declared_missing = values.isin(list(self.attribute(node, "na_values")))
        missing_range = self.attribute(node, "na_range")
        if len(missing_range) == 2:
            declared_missing |= values.between(*missing_range).fillna(False)
        return values.mask(declared_missing) if declared_missing.any() else values


def _factor(r_codes: np.ndarray, levels: list[str | None], *, ordered: bool) -> pd.Series:
    """Convert a factor. R's codes start at 1, and two levels may have the same text."""
    name_of_na = "<NA>" if "NA" in levels else "NA"  # addNA() makes NA a level on purpose
    named_levels = [name_of_na if level is None else level for level in levels]
    code_of_level, categories = pd.factorize(np.array(named_levels, object))
    codes = np.append(-1, code_of_level)[np.ma.filled(r_codes, 0)]  # pandas' code for NA is -1
    return pd.Series(pd.Categorical.from_codes(codes, list(categories), ordered))
