"""Exact fits on rows that are read in partitions, against one pass that only reads and sums.

    python -m benchmarks.partitions FOLDER [--rows 30000000]

Writes Parquet files of 20 normal columns to FOLDER (170 bytes a row) unless they are there. Fits
three levels, with `nid` errors, on a tenth of the rows and on all. Two local worker processes are
limited to 1.5 GB each.
"""

import argparse
import re
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster, get_client

import qdsl

FILE_ROWS, COLUMNS = 250_000, 20
FORMULA = "y ~ . | tau=c(0.1, 0.5, 0.9)"


def write_files(folder, count):
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"part-{number:05}.parquet" for number in range(count)]
    for number, file in enumerate(files):
        if not file.exists():
            rng = np.random.default_rng(number)
            X = rng.normal(size=(FILE_ROWS, COLUMNS))
            y = X @ np.linspace(-1, 1, COLUMNS) + rng.standard_t(3, FILE_ROWS) * np.exp(X[:, 0] / 4)
            frame = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(COLUMNS)]).assign(y=y)
            frame.to_parquet(file.with_suffix(".tmp"), use_dictionary=False)
            file.with_suffix(".tmp").rename(file)
    return [str(file) for file in files]


def measured(call, processes):
    """The result, the seconds, and the most resident memory of each process in GB."""
    peaks, done = np.zeros(len(processes)), threading.Event()

    def watch():
        while not done.wait(0.05):
            np.maximum(peaks, [each.memory_info().rss / 1e9 for each in processes], out=peaks)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    try:
        return call(), time.perf_counter() - start, peaks
    finally:
        done.set()


def seconds_to_sum(data, processes):
    # Until the scheduler has forgotten the last sum, it would answer with that.
    while get_client().run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
        time.sleep(0.1)
    return measured(data.sum().compute, processes)[1]


def row(files, processes):
    data = dd.read_parquet(files)
    reading = min(seconds_to_sum(data, processes) for _ in range(2))
    fit, seconds, peaks = measured(lambda: qdsl.fit(FORMULA, data, progress=False), processes)
    note = " ".join(str(fit.summary()).split())
    counts = re.search(r"(\d+) passes, and held (\S+) sampled rows and (\S+)", note).groups()
    cells = [f"{fit.n_obs:,}", f"{reading:.1f} s", f"{seconds:.1f} s", f"{seconds / reading:.1f}"]
    cells += [*counts, f"{peaks[0]:.2f} GB", f"{peaks[1:].max():.2f} GB", f"{fit.gap:.0e}"]
    return "| " + " | ".join(cells) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=30_000_000)
    flags = parser.parse_args()
    files = write_files(flags.folder, max(1, flags.rows // FILE_ROWS))
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1.5GB"}
    with (
        LocalCluster(**workers, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        pids = client.run(lambda: psutil.Process().pid).values()
        processes = [psutil.Process(), *map(psutil.Process, pids)]
        qdsl.fit(FORMULA, dd.read_parquet(files[:2]), progress=False)  # imports and compiles
        print(
            "| Rows | Read and sum | Fit | Ratio | Passes | Sample | Near | Caller | Worker | Gap |"
        )
        print("| --- " * 10 + "|")
        for count in (max(1, len(files) // 10), len(files)):
            print(row(files[:count], processes), flush=True)


if __name__ == "__main__":
    main()
