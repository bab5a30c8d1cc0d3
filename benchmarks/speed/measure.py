"""Running one adapter in a process of its own, so that the peak memory is its own."""

from __future__ import annotations

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.speed.case import Run
from benchmarks.speed.release import ROOT
from benchmarks.speed.workload import Workload
from qdsl.arrays import Floats

HERE = Path(__file__).parent
MISSING = 3  # the exit status of an adapter whose library is not installed
_R_ADAPTERS = ("quantreg", "conquer", "glmnet")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_STARTUP = 300  # seconds allowed before the timed work begins, which may include compiling


@dataclass(frozen=True)
class Result:
    setting: str
    seconds: float
    megabytes: float
    objectives: Floats | None
    note: str
    version: str
    processor_seconds: float = np.nan  # of a Python adapter


class NoResult(Exception):
    """The message is what the table says in place of numbers."""


class TooSlow(NoResult):
    def __init__(self, limit: float) -> None:
        super().__init__(f"stopped after {limit:.3g} s")
        self.limit = limit


class Bench:
    """A workload in a folder. Adapters leave `started`, `result.json` and `answer.bin` there."""

    def __init__(
        self, workload: Workload, folder: Path, judged: bool, repeat_for: float, release: Path
    ) -> None:
        self._workload, self._folder, self._judged = workload, folder, judged
        self._repeat_for, self._release = repeat_for, release
        with (folder / "workload.pickle").open("wb") as stream:
            pickle.dump(workload, stream, protocol=5)

    def measure(self, run: Run, setting: str, limit: float) -> Result:
        """Raises NoResult if the adapter is missing, fails, or needs over `limit` seconds."""
        folder, workload = self._folder, self._workload
        for name in ("started", "finished", "result.json", "answer.bin"):
            (folder / name).unlink(missing_ok=True)
        command = [*self._command(run.adapter), run.adapter, setting, str(folder)]
        # Python looks in the working folder first, which decides whose qdsl is imported.
        self._run([*command, str(self._repeat_for)], self._release if run.released else ROOT, limit)
        objectives = None
        if self._judged:
            answer = np.fromfile(folder / "answer.bin").reshape(len(list(workload.programs())), -1)
            objectives = workload.objectives(answer)
            if not np.isfinite(objectives).all():
                raise NoResult("failed: its coefficients are not finite")
        reported = json.loads((folder / "result.json").read_text())
        return Result(setting, objectives=objectives, **reported)

    def _command(self, adapter: str) -> list[str]:
        if adapter not in _R_ADAPTERS:
            return [sys.executable, "-m", "benchmarks.speed.worker"]
        if not shutil.which("Rscript"):
            raise NoResult("missing")
        if not (self._folder / "workload.json").exists():
            self._write_for_r()
        return ["Rscript", str(HERE / "worker.R"), str(HERE / "adapters")]

    def _write_for_r(self) -> None:
        workload, folder = self._workload, self._folder
        X, y = workload.arrays()
        np.ascontiguousarray(X.T).tofile(folder / "X.bin")
        y.tofile(folder / "y.bin")
        spec = {name: getattr(workload, name) for name in ("taus", "lambdas", "l1", "draws")}
        (folder / "workload.json").write_text(json.dumps({"n": len(y), "p": X.shape[1], **spec}))

    def _run(self, command: list[str], where: Path, limit: float) -> None:
        log = self._folder / "log"
        with log.open("w") as stream:
            process = subprocess.Popen(
                command,
                stdout=stream,
                stderr=stream,
                cwd=where,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": str(ROOT)},
                start_new_session=True,
            )
        try:
            self._wait(process, limit)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        if process.returncode == MISSING:
            raise NoResult("missing")
        if process.returncode:
            last = log.read_text().strip().splitlines()[-1:] or [f"status {process.returncode}"]
            raise NoResult(f"failed: {last[0][:100]}")

    def _wait(self, process: subprocess.Popen[bytes], limit: float) -> None:
        """The limit applies to the first timed call alone: from `started` until `finished`."""
        deadline, started = time.monotonic() + _STARTUP, False
        while process.poll() is None:
            if (self._folder / "finished").exists():
                process.wait()
            elif not started and (self._folder / "started").exists():
                deadline, started = time.monotonic() + limit, True
            elif time.monotonic() > deadline:
                raise TooSlow(limit) if started else NoResult("did not start")
            else:
                time.sleep(0.05)
