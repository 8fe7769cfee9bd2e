"""Where each table and figure stands in the article and its supplement, and its number there."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from replication.registry import Entry

_COMMANDS = {"table": "exhibit", "figure": "plot"}
_ARTICLE = "article.tex"
_SUPPLEMENT = "supplement.tex"


class Exhibit(NamedTuple):
    kind: str  # "table" or "figure"
    name: str

    @property
    def command(self) -> str:
        return rf"\{_COMMANDS[self.kind]}{{{self.name}}}"


#: The library's own output, which only results/report.html shows.
_NOT_PRINTED = Exhibit("table", "diagnostics")
_CLEANING = Exhibit("table", "cleaning")


def exhibits_of(entry: Entry) -> list[Exhibit]:
    tables = [Exhibit("table", name) for name in entry.tables]
    return tables + [Exhibit("figure", name) for name in entry.figures]


def _placed(source: Path) -> list[Exhibit]:
    kinds = {command: kind for kind, command in _COMMANDS.items()}
    found = re.findall(r"^\\(exhibit|plot)\{(\w+)\}", source.read_text("utf-8"), re.M)
    return [Exhibit(kinds[command], name) for command, name in found]


def remaining(entries: Sequence[Entry], folder: Path, *, cleaning: bool) -> list[Exhibit]:
    """The exhibits that no source places, which go at the end of the supplement.

    The table of cleaning steps comes last, so that it changes no other exhibit's number.
    """
    taken = {*_placed(folder / _ARTICLE), *_placed(folder / _SUPPLEMENT), _NOT_PRINTED, _CLEANING}
    rest = []
    for entry in entries:
        rest += [exhibit for exhibit in exhibits_of(entry) if exhibit not in taken]
    if cleaning:
        rest.append(_CLEANING)
    return rest


def numbers(folder: Path, last: Sequence[Exhibit]) -> dict[Exhibit, str]:
    """The number that LaTeX gives each exhibit: R1 in the article, and S1 in the supplement."""
    found = {}
    documents = {"R": _placed(folder / _ARTICLE), "S": [*_placed(folder / _SUPPLEMENT), *last]}
    for prefix, placed in documents.items():
        counts = Counter[str]()
        for exhibit in placed:
            counts[exhibit.kind] += 1
            found[exhibit] = f"{prefix}{counts[exhibit.kind]}"
    return found
