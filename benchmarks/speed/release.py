"""The first release of qdsl, as a peer."""

from __future__ import annotations

import subprocess
from pathlib import Path

COMMIT = "e9a7f2b"
ROOT = Path(__file__).parents[2]
_PARTS = ("qdsl", "grammar")


def place_release(folder: Path, source: Path | None) -> None:
    """Put its package alone in `folder`, from a checkout at `source` or from this repository."""
    if source is not None:
        for part in _PARTS:
            (folder / part).symlink_to(source.resolve() / part)
        return
    packed = subprocess.run(["git", "archive", COMMIT, *_PARTS], cwd=ROOT, capture_output=True)
    if packed.returncode == 0:
        subprocess.run(["tar", "-x"], input=packed.stdout, cwd=folder, check=True)
