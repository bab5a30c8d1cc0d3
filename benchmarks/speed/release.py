"""The last release of qdsl, which `--against-release` runs beside this checkout."""

from __future__ import annotations

import subprocess
from pathlib import Path

COMMIT = "a777988"
ROOT = Path(__file__).parents[2]
_PARTS = ("qdsl", "grammar")


def place_release(folder: Path, source: Path | None) -> None:
    """Put its package alone in `folder`, from a checkout at `source` or from this repository."""
    if source is not None:
        for part in _PARTS:
            (folder / part).symlink_to(source.resolve() / part, target_is_directory=True)
        return
    command = ["git", "archive", COMMIT, *_PARTS]
    packed = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x"], input=packed.stdout, cwd=folder, check=True)
