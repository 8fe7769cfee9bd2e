"""Install the pinned environment, unless it is up to date. `make` runs this before every target.

    python3 workflow/install.py .venv

The file `installed` in the environment records the checkout's location and the checksum of all
that the install depends on. So a moved or copied checkout installs itself again, and modification
times do not matter.
"""

import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def wanted_record() -> str:
    # The install compiles the kernels, so an edit of one needs another install.
    paths = [ROOT / "requirements.lock", ROOT / "pyproject.toml"]
    paths += sorted(ROOT.glob("src/endocf/kernels/[!.]*.py"))
    checksum = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
    return f"{ROOT.as_uri()}\n{checksum}\n"


def is_ours(venv: Path) -> bool:
    """Whether this is a virtual environment inside the checkout. No other folder is deleted."""
    return (venv / "pyvenv.cfg").is_file() and ROOT in venv.resolve().parents


def is_complete(venv: Path) -> bool:
    """Whether the environment was created in full.

    An interruption, or a Python without ensurepip, leaves an interpreter that has no pip. The
    script `activate` is written last.
    """
    python = venv.absolute() / "bin/python"
    if not python.exists():
        return False
    if is_ours(venv) and not (venv / "bin/activate").is_file():
        return False
    command = [python, "-m", "pip", "--version"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def was_moved(venv: Path) -> bool:
    """Whether the environment is inside this checkout, but was created somewhere else.

    Its commands would then still start the original's interpreter.
    """
    if not is_ours(venv):
        return False
    lines = (venv / "pyvenv.cfg").read_text("utf-8").splitlines()
    here = f" {venv.absolute()}", f" {venv.resolve()}"
    return any(line.startswith("command = ") and not line.endswith(here) for line in lines)


def run(*command: object) -> None:
    finished = subprocess.run([str(part) for part in command], cwd=ROOT, check=False)
    if finished.returncode != 0:
        sys.exit("The install failed. Correct the cause above, and run make again.")


def install(venv: Path) -> None:
    record = venv / "installed"
    python = venv.absolute() / "bin/python"
    wanted = wanted_record()
    # This may run from the environment that is about to be removed.
    base_python = Path(sys.executable).resolve()
    if was_moved(venv):
        print(f"This checkout was moved or copied, so {venv} is created again.", flush=True)
        shutil.rmtree(venv.resolve())
    if python.exists() and record.is_file() and record.read_text("utf-8") == wanted:
        return
    print(f"Installing the pinned packages in {venv}. This can take a few minutes.", flush=True)
    record.unlink(missing_ok=True)
    if not is_complete(venv):
        if is_ours(venv):
            shutil.rmtree(venv.resolve())
        run(base_python, "-m", "venv", venv.resolve())
    pip = python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
    run(*pip, "-r", "requirements.lock")
    run(*pip, "--no-deps", "--no-build-isolation", "--editable", ".")
    record.write_text(wanted, "utf-8")


if __name__ == "__main__":
    install(Path(sys.argv[1]))
