"""The wage samples of the application. To add one, write a `Source` and list it here.

The Snakefile imports this package, so pandas and the downloaders load only when a sample does.
"""

from collections.abc import Mapping
from pathlib import Path

from endocf.errors import InputError
from replication.samples import authors, march1988, morg1988, morg8385
from replication.samples.base import Settings, Source, WageSample, no_files
from replication.samples.download import fetched

__all__ = [
    "PUBLIC",
    "SOURCES",
    "Source",
    "check_settings",
    "download_public_files",
    "input_files",
    "is_available",
    "load",
]

SOURCES: dict[str, Source] = {
    "march1988": march1988.SOURCE,
    "morg1988": morg1988.SOURCE,
    "authors": authors.SOURCE,
    "morg8385": morg8385.SOURCE,
}
#: The samples whose file can be downloaded.
PUBLIC = ("morg8385", "morg1988")


def _source(name: str) -> Source:
    if name not in SOURCES:
        raise InputError(f"There is no sample {name!r}. Choose from {', '.join(SOURCES)}.")
    return SOURCES[name]


def load(name: str, settings: Settings | None, raw_dir: Path) -> WageSample:
    """Fetch, check and clean a sample. It never falls back to another one.

    Parameters
    ----------
    name : str
        A key of `SOURCES`.
    settings : mapping
        The config's ``samples.<name>``.
    raw_dir : pathlib.Path
        The folder for downloaded and user-supplied files.
    """
    return _source(name).load(settings or {}, Path(raw_dir))


def input_files(name: str, settings: Settings | None, raw_dir: Path) -> list[Path]:
    """The files that `load` reads, including one that it has yet to download."""
    return _source(name).input_files(settings or {}, Path(raw_dir))


def download_public_files(settings: Mapping[str, Settings], raw_dir: Path) -> list[str]:
    """Download each public file that is absent. Return a message for each download that fails."""
    failures = []
    for name in PUBLIC:
        try:
            fetched(settings[name], raw_dir, f"samples.{name}")
        except InputError as exception:
            failures.append(f"The file of the sample {name} is not available. {exception}")
    return failures


def is_available(name: str, settings: Settings | None, raw_dir: Path) -> bool:
    """Whether a sample comes with the installed packages, or one of its files is present."""
    if _source(name).input_files is no_files:
        return True
    return any(path.exists() for path in input_files(name, settings, raw_dir))


def check_settings(name: str, settings: Settings | None, raw_dir: Path) -> None:
    """Raise `InputError` for a fault that shows without reading a file."""
    _source(name).check_settings(settings or {}, Path(raw_dir))
