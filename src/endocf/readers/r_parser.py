"""rdata's parser, taught to step over the objects that it does not know, such as a fitted glm's."""

import sys
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

# R's codes for them, from its serialize.c
_WEAK, _RAW, _NAMED, _BARE = 23, 24, (247, 248), (250, 252)
_HAS_ATTRIBUTES = 1 << 9
_BYTECODE = {kind.value for kind in RObjectType if kind.name.startswith(("BC", "ATTR"))} | {2, 6}
_DEPTH = 50_000  # it recurses once for each object in a workspace


def _node(kind: RObjectType, value: Any = None) -> RObject:
    return RObject(RObjectInfo(kind, False, False, False, 0, 0), value, None)


def _deferred_strings(state: RObject) -> tuple[RObjectInfo, Any]:
    """Expand as.character() of numbers. rdata's own code turns a missing one into "nan"."""
    numbers = np.ma.filled(state.value[0].value.astype(float), np.nan)
    texts = [None if np.isnan(number) else f"{number:.15g}".encode() for number in numbers]
    return _node(RObjectType.STR).info, [_node(RObjectType.CHAR, text) for text in texts]


def _sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """Expand R's a:b. rdata's own code loses the end of a decreasing one."""
    length, start, step = map(int, state.value)
    return _node(RObjectType.INT).info, np.arange(
        start, start + length * step, step, dtype=np.int32
    )


_ALTREP = {
    **DEFAULT_ALTREP_MAP,
    b"deferred_string": _deferred_strings,
    b"compact_intseq": _sequence,
}


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        known = [] if reference_list is None else reference_list
        start = self.file.tell()
        flags = 0 if info_int in _BYTECODE else int.from_bytes(self.file.read(4))
        if (kind := flags & 255) not in (_WEAK, _RAW, *_NAMED, *_BARE):
            self.file.seek(start)
            return super().parse_R_object(known, bytecode_rep_list, info_int)
        skipped = _node(RObjectType.NILVALUE)
        if kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind in _NAMED:
            self.parse_int()
            self._parse_vector_value(known)
        if kind in (_WEAK, *_NAMED):
            known.append(skipped)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(known)
        return skipped


def parse(data: bytes) -> Any:
    start, before = 5 * data.startswith(b"RD"), sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _DEPTH))
    try:
        if data[start : start + 2] != b"X\n":  # R writes another format only if it is asked to
            extension = ".rda" if start else ".rds"
            return parse_data(data, altrep_constructor_dict=_ALTREP, extension=extension)
        body = memoryview(data)[start + 2 :]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=_ALTREP)
        return parser.parse_all()
    finally:
        sys.setrecursionlimit(before)
