"""A study on one file against separate fits in memory: `python -m benchmarks.study`."""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

import qdsl

FORMULA = "y ~ global(.)"
# Each makes its variants for a number of them. Fixed lambdas are the hard case: the fits are so
# quick that reading the file weighs most.
STUDIES: dict[str, Callable[[int], dict[str, list[object]]]] = {
    "tuned": lambda count: {
        "penalty": ["alasso", "scad"],
        "tau": np.linspace(0.2, 0.8, count // 2).round(3).tolist(),
    },
    "fixed": lambda count: {
        "penalty": ["lasso"],
        "lambda": [0.06, 0.08, 0.1, 0.12, 0.14],
        "tau": np.linspace(0.2, 0.8, count // 5).round(3).tolist(),
    },
}


def timed(work: Callable[[], list[qdsl.Fit]]) -> tuple[float, float, list[qdsl.Fit]]:
    start, used = time.perf_counter(), time.process_time()
    fits = work()
    return time.perf_counter() - start, time.process_time() - used, fits


def measure(name: str, vary: dict[str, list[object]], path: Path) -> None:
    table = qdsl.read_table(path).copy()  # in one block, on which a fit is quickest
    each = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
    for options in (each[0], each[-1]):  # loads the kernels
        qdsl.fit(FORMULA, table, **options)
    seconds, processor, alone = timed(lambda: [qdsl.fit(FORMULA, table, **x) for x in each])
    print(f"{name}: {len(each)} calls of fit take {seconds:.1f} s")
    for jobs in (1, 2):
        own, used, fits = timed(
            lambda n=jobs: [*qdsl.study(FORMULA, path, vary, n_jobs=n).values()]
        )
        assert all(np.allclose(a.coef(), b.coef()) for a, b in zip(fits, alone, strict=True))
        ratios = f"{own / seconds:.2f} of that time, {used / processor:.2f} of the processor time"
        print(f"  the study, with n_jobs={jobs}: {ratios}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    for name, size in {"rows": 300, "columns": 5000, "variants": 100}.items():
        parser.add_argument(f"--{name}", type=int, default=size)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wide.csv")
        data = qdsl.datasets.zheng2015("I", n=flags.rows, p=flags.columns).data
        data.to_csv(path, index=False, float_format="%.5f")
        for name in flags.studies or STUDIES:
            measure(name, STUDIES[name](flags.variants), path)


if __name__ == "__main__":
    main()
