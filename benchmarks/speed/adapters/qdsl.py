"""qdsl through its public functions. Settings: `highs`, `two threads` and `design`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

import qdsl
from benchmarks.speed.adapters import Job
from benchmarks.speed.workload import Workload
from qdsl.arrays import Floats

VERSION = f"qdsl {qdsl.__version__}"


def prepare(work: Workload, setting: str, folder: Path) -> Job:
    _load_kernels(work)
    if setting == "design":
        return Job(lambda: qdsl.explain(work.formula, work.frame, **work.options), None)
    options = work.options | {"n_jobs": 2 if setting == "two threads" else 1, "progress": False}
    if setting == "highs":
        options["solver"] = "highs"
    if work.task == "save":
        fit = qdsl.fit(work.formula, work.frame, **options)
        return Job(lambda: fit.save(folder / "saved.qfit"), None)
    if work.task == "validate":
        return Job(lambda: qdsl.validate(work.formula, work.frame, **options), None)
    if work.task == "script":
        work.frame.to_csv(folder / "data.csv", index=False)
        (folder / "script.R").write_text(f'd <- read.csv("data.csv")\n{work.formula}\n')
        return Job(lambda: qdsl.run(folder / "script.R", n_jobs=1), None)
    if work.draws:
        return Job(lambda: _bootstrap(work, options), None)
    frames = [work.frame.iloc[rows] for rows in work.row_ranges()]
    return Job(
        lambda: [qdsl.fit(work.formula, frame, **options) for frame in frames],
        lambda fits: np.vstack([_coefficients(work, fit) for fit in fits]),
        _note,
    )


def _load_kernels(work: Workload) -> None:
    """So that not even a job that is timed once pays for compiling or loading them."""
    qdsl.fit("y ~ x1", qdsl.datasets.zheng2015(n=20_000, p=16).data)
    qdsl.fit("Surv(time, event) ~ global(.)", qdsl.datasets.zheng2018(n=60, p=80).data)
    qdsl.fit("y ~ .", qdsl.datasets.zheng2015(n=600, p=200).data)
    if "enet" in work.formula or "ridge" in work.formula:
        qdsl.fit("y ~ . | penalty=enet, lambda=0.1", qdsl.datasets.zheng2015(n=60, p=16).data)


def _bootstrap(work: Workload, options: dict[str, Any]) -> object:
    fit = qdsl.fit(work.formula, work.frame, **options)
    return fit.tidy(se="boot", draws=work.draws, n_jobs=options["n_jobs"])


def _coefficients(work: Workload, fit: qdsl.Fit) -> Floats:
    return np.vstack([fit.coef(lambda_=each).to_numpy().T for each in work.lambdas or [None]])


def _note(fits: list[qdsl.Fit]) -> str:
    gap = max(fit.gap for fit in fits)
    notes = ["no duality gap" if np.isnan(gap) else f"gap {gap:.0e}"]
    if fits[0].lambda_ is not None or fits[0].selected:
        notes.append(f"{len(fits[0].selected)} selected")
    return ", ".join(notes)
