"""The virtual environment that the scripts share. This file needs only Python itself."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def install(requirements: str) -> None:
    """Does nothing if these pinned versions are installed already."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"Pointdesk needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    wanted = b"".join((ROOT / name).read_bytes() for name in (requirements, "pyproject.toml"))
    stamp = VENV / f"installed-{hashlib.sha256(wanted + bytes(ROOT)).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing {requirements} into .venv…", file=sys.stderr)
    if not any(BIN.glob("pip*")):
        venv.create(VENV, with_pip=True)
    pip = [BIN / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "-r", ROOT / requirements, "-e", ROOT]):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def become(program: str, *arguments: str) -> None:
    """Replaces this process, so that signals reach the program itself."""
    command = [str(BIN / program), *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)
