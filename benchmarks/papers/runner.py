"""Running replications, on seeds from 0."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed, parallel_config

import qdsl

Row = dict[str, Any]
Trial = Callable[..., Iterable[Row]]  # (seed, *arguments) -> a row of figures per method
_BATCH = 50


@dataclass(frozen=True)
class Runner:
    replications: int | None
    jobs: int
    eye: Path
    keep: Path | None

    def repeat(self, name: str, trial: Trial, *arguments: Any, times: int = 200) -> pd.DataFrame:
        """The rows of `trial(seed, *arguments)` for every seed. Kept seeds are not run again."""
        count, results = self.replications or times, self.recall(name)
        done = results.seed.max() + 1 if len(results) else 0
        for first in range(done, count, _BATCH):
            seeds = range(first, min(first + _BATCH, count))
            with parallel_config("loky", inner_max_num_threads=1):
                batch = Parallel(self.jobs)(delayed(_rows)(trial, s, arguments) for s in seeds)
            fresh = pd.DataFrame([row for rows in batch for row in rows])
            results = pd.concat([results, fresh], ignore_index=True) if first else fresh
            self.store(name, results)
        return results[results.seed < count]

    def recall(self, name: str) -> pd.DataFrame:
        file = self.keep and self.keep / f"{name}.csv"
        return pd.read_csv(file) if file and file.exists() else pd.DataFrame()

    def store(self, name: str, results: pd.DataFrame) -> None:
        if self.keep:
            self.keep.mkdir(parents=True, exist_ok=True)
            results.to_csv(self.keep / f"{name}.csv", index=False)

    def eye_data(self) -> pd.DataFrame | None:
        return pd.read_csv(self.eye) if self.eye.exists() else None


def _rows(trial: Trial, seed: int, arguments: tuple[Any, ...]) -> list[Row]:
    with warnings.catch_warnings(action="ignore", category=qdsl.QdslWarning):
        return [{"seed": seed, **row} for row in trial(seed, *arguments)]


def fit(formula: str, data: pd.DataFrame) -> Any:
    """On one thread. A fit that warns, of unidentified levels say, counts like any other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qdsl.QdslWarning)
        return qdsl.fit(formula, data, n_jobs=1, progress=False)
