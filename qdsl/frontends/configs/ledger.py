"""`run.json`: what a run was made from, and what became of each model."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from qdsl.files.provenance import Source
from qdsl.frontends.configs.jobs import Job
from qdsl.presentation.report import versions
from qdsl.runtime.atomic import write_atomically

FILE = "run.json"


class Ledger:
    """A model's entry has the hash of each of its files, so a kill at any point misleads no one."""

    def __init__(self, output: Path, config: Source, jobs: Sequence[Job]) -> None:
        self._output, self._earlier = output, _read(output / FILE)
        self.models = {job.name: _entry(job, "not run") for job in jobs}
        self._document = _heading(config, [source for job in jobs for source in _read_by(job)])
        self._document |= {"models": self.models, "warnings": [], "files": {}}

    @property
    def earlier_files(self) -> list[str]:
        """Those of the whole study that the last run wrote."""
        files = self._earlier.get("files")
        return (
            [name for name in files if Path(name).name == name] if isinstance(files, dict) else []
        )

    def carry_over(self, job: Job) -> bool:
        """Keep the last run's entry, if its data, settings, version and files are all unchanged."""
        with suppress(LookupError, TypeError, AttributeError):
            entry, key = self._earlier["models"][job.name], job.fingerprint
            files = [f"{job.name}/{Path(name).name}" for name in entry["files"]]
            found = {name: Source.of_file(self._output / name).sha256 for name in files}
            is_whole = entry["status"] == "finished" and found == entry["files"] and found
            if key and entry["fingerprint"] == key and is_whole:
                self.models[job.name] = _entry(job, "finished", entry["warnings"], found)
                return True
        return False

    def note(
        self, job: Job, warnings: Sequence[str], files: Mapping[str, bytes], errors: Sequence[str]
    ) -> None:
        entry = _entry(job, "failed" if errors else "finished", warnings, self._hashes(files))
        self.models[job.name] = entry | ({"error": "; ".join(errors)} if errors else {})

    def note_study(self, warnings: Sequence[str], files: Mapping[str, bytes]) -> None:
        self._document |= {"warnings": list(warnings), "files": self._hashes(files)}

    def write(self) -> None:
        _write(self._document, self._output)

    def _hashes(self, files: Mapping[str, bytes]) -> dict[str, str]:
        return {
            Path(path).relative_to(self._output).as_posix(): hashlib.sha256(content).hexdigest()
            for path, content in sorted(files.items())
        }


def write_scoring_record(
    folder: Path, config: Source, fit: Source, data: Sequence[Source], warnings: Sequence[str]
) -> None:
    """For a saved fit, which is applied anew in every run."""
    _write(_heading(config, data) | {"fit": asdict(fit), "warnings": list(warnings)}, folder)


def _heading(config: Source, data: Sequence[Source]) -> dict[str, Any]:
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "config": asdict(config),
        "data": [asdict(source) for source in dict.fromkeys(data)],
    }


def _read_by(job: Job) -> list[Source]:
    new_rows = [source for step in job.applied for source in step.sources]
    return list(dict.fromkeys(job.sources + new_rows))


def _write(document: Mapping[str, Any], folder: Path) -> None:
    text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    write_atomically(folder / FILE, text.encode(errors="backslashreplace"))


def _entry(
    job: Job, status: str, warnings: Sequence[str] = (), files: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    return {
        "formula": str(job.model),
        "data": [source.name for source in _read_by(job)],
        "fingerprint": job.fingerprint,
        "status": status,
        "warnings": [str(warning) for warning in warnings],
        "files": dict(files or {}),
    }


def _read(path: Path) -> dict[str, Any]:
    """Without a sound record, nothing counts as done."""
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and isinstance(document := json.loads(path.read_bytes()), dict):
            return document
    return {}
