"""The `qdsl fit` command from start to exit; `compiling` gives it an empty cache each time."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import qdsl
from benchmarks.speed.adapters import Job
from benchmarks.speed.workload import Workload

VERSION = f"qdsl {qdsl.__version__}"


def prepare(work: Workload, setting: str, folder: Path) -> Job:
    table = folder / "data.csv"
    work.frame.to_csv(table, index=False)
    command = [sys.executable, "-m", "qdsl", "fit", work.formula, str(table)]

    def compiling() -> None:
        with tempfile.TemporaryDirectory(dir=folder) as cache:
            subprocess.run(command, check=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})

    if setting == "compiling":
        return Job(compiling, None)
    subprocess.run(command, check=True)
    return Job(lambda: subprocess.run(command, check=True), None)
