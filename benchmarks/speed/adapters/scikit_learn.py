"""scikit-learn's QuantileRegressor. The setting is its solver."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import sklearn
from sklearn.linear_model import QuantileRegressor

from benchmarks.speed.adapters import Job
from benchmarks.speed.workload import Workload
from qdsl.arrays import Floats

VERSION = f"scikit-learn {sklearn.__version__}"


def prepare(work: Workload, setting: str, folder: Path) -> Job:
    X, y = work.arrays()

    def solve(rows: slice, tau: float, lambda_: float) -> Floats:
        model = QuantileRegressor(quantile=tau, alpha=lambda_, solver=setting)
        model.fit(X[rows], y[rows])
        return np.r_[model.intercept_, model.coef_]

    return Job(lambda: [solve(*program) for program in work.programs()])
