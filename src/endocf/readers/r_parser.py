"""rdata's parser, extended to skip objects that it does not know, such as parts of a glm fit."""

import sys
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

# R's codes for the types that rdata does not know, from serialize.c in R's source.
_WEAK_REFERENCE = 23
_RAW_VECTOR = 24
_NAMED_ENVIRONMENTS = (247, 248)  # a persistent reference and a package
_BASE_ENVIRONMENTS = (250, 252)  # markers without any content
_SKIPPED_TYPES = (_WEAK_REFERENCE, _RAW_VECTOR, *_NAMED_ENVIRONMENTS, *_BASE_ENVIRONMENTS)
_HAS_ATTRIBUTES = 1 << 9
#: In byte code, these types are not followed by the usual flags.
_BYTECODE_TYPES = {
    RObjectType.LIST.value,
    RObjectType.LANG.value,
    *(kind.value for kind in RObjectType if kind.name.startswith(("BC", "ATTR"))),
}
_RECURSION_LIMIT = 50_000  # the parser recurses once for each object in a workspace
_WORKSPACE_HEADER = 5  # the bytes of a first line such as "RDX3"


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
    values = np.arange(start, start + length * step, step, dtype=np.int32)
    return _node(RObjectType.INT).info, values


#: The functions that expand R's compact vectors, which R calls ALTREP.
_ALTREP = {
    **DEFAULT_ALTREP_MAP,
    b"deferred_string": _deferred_strings,
    b"compact_intseq": _sequence,
}


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        start = self.file.tell()
        flags = 0 if info_int in _BYTECODE_TYPES else int.from_bytes(self.file.read(4))
        kind = flags & 255
        if kind not in _SKIPPED_TYPES:
            self.file.seek(start)
            return super().parse_R_object(references, bytecode_rep_list, info_int)

        # Read past the object's content, and return NULL in its place.
        skipped = _node(RObjectType.NILVALUE)
        if kind == _RAW_VECTOR:
            self.parse_string(self.parse_int())
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            references.append(skipped)  # later objects refer to earlier ones by their position
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return skipped


def parse(data: bytes) -> RData:
    """Parse the uncompressed content of an .rds or .RData file."""
    is_workspace = data.startswith(b"RD")
    start = _WORKSPACE_HEADER if is_workspace else 0
    previous_limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(previous_limit, _RECURSION_LIMIT))
    try:
        if data[start : start + 2] != b"X\n":  # R writes another format only if it is asked to
            extension = ".rda" if is_workspace else ".rds"
            return parse_data(data, altrep_constructor_dict=_ALTREP, extension=extension)
        body = memoryview(data)[start + 2 :]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=_ALTREP)
        return parser.parse_all()
    finally:
        sys.setrecursionlimit(previous_limit)
