"""Compile the kernels while the package is built, so that a first fit need not wait for that.

Numba does the work, so no C compiler is needed. If it fails, the package works all the same.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUILT = "src/endocf/kernels/built"


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        # pip's isolated build environment is on PYTHONPATH too.
        path = os.pathsep.join([str(root / "src"), *filter(None, [os.environ.get("PYTHONPATH")])])
        with tempfile.TemporaryDirectory() as cache:
            done = subprocess.run(
                [sys.executable, "-m", "endocf.kernels.ahead", str(root / BUILT)],
                env=os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": cache},
                capture_output=True,
                text=True,
                check=False,
            )
        if done.returncode:
            self.app.display_warning(f"The kernels will be compiled on first use:\n{done.stderr}")
        elif version != "editable":
            build_data["artifacts"].append(f"/{BUILT}")
