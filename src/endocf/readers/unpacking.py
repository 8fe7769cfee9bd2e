"""Open a file and decompress it, within a limit on its unpacked size."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from endocf.errors import InputError

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
# The default limit is LIMIT bytes, or RATIO times the size of the file if that is more.
LIMIT = 10**9
RATIO = 20
_CHUNK = 2**22  # bytes that are decompressed at a time
_KEPT = 2**27  # bytes that are kept in memory before the full size is known
_LAYERS = 4  # how many times a file may have been compressed


class Limit(NamedTuple):
    """The largest size, in bytes, to which the file called `name` may unpack."""

    name: str
    size: float

    def check(self, size: float) -> None:
        if size > self.size:
            raise InputError(
                f"{self.name} would unpack to over {self.size / 1e9:.3g} GB, which is the limit. "
                "If that is expected and memory allows, raise it with max_gb= (--max-gb)."
            )


@contextmanager
def opened(path: Path, max_gb: float | None) -> Iterator[tuple[BinaryIO, Limit]]:
    """Yield the decompressed content, and the limit for formats that are compressed inside."""
    if max_gb is not None:
        is_number = isinstance(max_gb, Real) and not isinstance(max_gb, bool)
        if not (is_number and max_gb > 0):
            raise InputError(f"max_gb (--max-gb) must be a number above 0, not {max_gb!r}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a data file.")
    try:
        size = path.stat().st_size
        limit = Limit(path.name, max(LIMIT, RATIO * size) if max_gb is None else 1e9 * max_gb)
        limit.check(size)
        with path.open("rb") as file:
            seekable = file if file.seekable() else io.BytesIO(file.read())  # a pipe is copied
            yield _content(seekable, limit), limit
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except OSError as exception:
        raise InputError(f"Cannot open {path}: {exception.strerror}.") from None


def first_bytes(file: BinaryIO, count: int = -1) -> bytes:
    """Read from the start of a file; by default all of it."""
    file.seek(0)
    return file.read(count)


def _content(file: BinaryIO, limit: Limit) -> BinaryIO:
    for _ in range(_LAYERS):  # R data are compressed even before a user gzips them
        for signature, opener in _COMPRESSIONS.items():
            if re.match(signature, first_bytes(file, 8)):
                file = io.BytesIO(_unpacked(first_bytes(file), opener, limit))
    if not first_bytes(file, 1):
        raise InputError(f"{limit.name} is empty.")
    return file


def _unpacked(data: bytes, opener: Callable[[io.BytesIO], Any], limit: Limit) -> bytes:
    """Decompress. A large content is measured first, so that a refusal takes little memory."""
    chunks = []
    size = 0
    packed = io.BytesIO(data)
    try:
        with opener(packed) as stream:
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                limit.check(size)
                if size <= _KEPT:
                    chunks.append(chunk)
                else:
                    # bzip2 would take too long to reach the limit. So stop early if the part read
                    # so far suggests a size of more than twice the limit.
                    expected_size = size * len(data) / packed.tell()
                    limit.check(expected_size / 2)
        if size <= _KEPT:
            return b"".join(chunks)
        chunks.clear()
        with opener(io.BytesIO(data)) as stream:
            return bytes(stream.read(size))
    except InputError:
        raise
    except (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError) as exception:
        raise InputError(
            f"{limit.name} is cut short or damaged ({exception}). Copy or download it again."
        ) from None
