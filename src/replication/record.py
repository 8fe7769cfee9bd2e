"""results/run.json: what a run was made with."""

import platform
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from replication.fingerprints import SourceFile, file_checksum


def run_record(
    config: Mapping[str, Any], sample_checksums: Mapping[str, str], sources: Iterable[SourceFile]
) -> dict[str, Any]:
    """The seed, the config, the checksums of the data, and the versions of the software."""
    versions = {}
    for package in distributions():
        name = re.sub(r"[-_.]+", "-", package.name).lower()  # as in requirements.lock
        versions[name] = package.version
    paths = {_relative_if_possible(source.path) for source in sources}
    return {
        "seed": config["seed"],
        "config": dict(config),
        "checksums": _checksums(sample_checksums, paths),
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": dict(sorted(versions.items())),
    }


def _relative_if_possible(path: Path) -> Path:
    if path.is_relative_to(Path.cwd()):
        return path.relative_to(Path.cwd())
    return path


def _checksums(of_sample: Mapping[str, str], paths: set[Path]) -> dict[str, str]:
    """The SHA-256 of each file by its path, and also by its name if no other file has that name."""
    name_counts = Counter(path.name for path in paths)
    by_name = {}
    by_path = {}
    for path in sorted(paths):
        checksum = file_checksum(path)
        by_path[path.as_posix()] = checksum
        if name_counts[path.name] == 1:
            by_name[path.name] = checksum
    return {**by_name, **of_sample, **by_path}
