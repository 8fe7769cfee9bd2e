"""What a run was made with."""

import platform
import re
from collections.abc import Iterable, Mapping
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from endocf.study.samples.base import file_checksum


def run_record(
    config: Mapping[str, Any], checksums: Mapping[str, str], inputs: Iterable[str]
) -> dict[str, Any]:
    versions = {
        re.sub(r"[-_.]+", "-", found.name).lower(): found.version for found in distributions()
    }
    return {
        "seed": config["seed"],
        "config": dict(config),
        "checksums": {**checksums, **{Path(p).name: file_checksum(Path(p)) for p in inputs}},
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": dict(sorted(versions.items())),
    }
