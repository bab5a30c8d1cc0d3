"""statsmodels' `quantreg`, through its formula interface."""

from __future__ import annotations

from pathlib import Path

import statsmodels
from statsmodels.formula.api import quantreg

from benchmarks.speed.adapters import Job
from benchmarks.speed.workload import Workload

VERSION = f"statsmodels {statsmodels.__version__}"


def prepare(work: Workload, setting: str, folder: Path) -> Job:
    jobs = [(work.frame.iloc[rows], tau) for rows, tau, _ in work.programs()]
    return Job(lambda: [quantreg(work.formula, frame).fit(q=tau).params for frame, tau in jobs])
